#!/bin/sh
# Restarts the running brokers one at a time, and stops at the first that does not come back.
set -eu
cd "$(dirname "$0")/../.."

service=$(docker compose config --services | grep -x replica || echo broker)
containers=$(docker compose ps -q "$service")
if [ -z "$containers" ]; then
  echo "No container of the service $service is running: run docker compose up -d, or set COMPOSE_FILE for replicas." >&2
  exit 1
fi

becomes_healthy() {
  while :; do
    case $(docker inspect --format '{{.RestartCount}} {{.State.Status}} {{.State.Health.Status}}' "$1") in
      '0 running healthy') return 0 ;;
      '0 running starting') sleep 1 ;;
      *) return 1 ;;
    esac
  done
}

# Those that are not healthy go first, so that the last one that serves is not taken down before they are back.
# shellcheck disable=SC2086 # Each id is to be an argument.
ordered=$(docker inspect --format '{{eq .State.Health.Status "healthy"}} {{.Name}} {{.Id}}' $containers | sort | cut -d ' ' -f 3)

for container in $ordered; do
  name=$(docker inspect --format '{{slice .Name 1}}' "$container")
  echo "Restarting $name"
  docker restart "$container" >/dev/null
  if ! becomes_healthy "$container"; then
    docker logs --tail 10 "$container" >&2
    echo "$name did not become ready, so no other was restarted: mend what its log names, and run this again." >&2
    exit 1
  fi
  # HAProxy has to see this one ready before the next goes.
  [ "$service" = broker ] || sleep 3
done
