#!/bin/sh
# Replaces the encryption key, by the four steps of docs/operating/backups.md#rotate-the-encryption-key. After a failure, run it again.
set -eu
cd "$(dirname "$0")/../.."

service=$(docker compose config --services | grep -x replica || echo broker)

# The brokers mount the keys read-only.
edit_keys_and_restart() {
  docker compose run --rm -T secrets node deploy/compose/edit-keys.js "$1"
  sh deploy/compose/restart.sh
}

docker compose exec -T "$service" node deploy/compose/edit-keys.js check
echo '1. Adding a new key'
edit_keys_and_restart add-last
echo '2. Sealing with it'
edit_keys_and_restart move-last-first
echo '3. Resealing what is stored'
docker compose exec -T "$service" osc-broker reseal
echo '4. Dropping the other keys'
edit_keys_and_restart keep-first
echo 'The key is replaced. Make a backup now: no earlier one has the new key.'
