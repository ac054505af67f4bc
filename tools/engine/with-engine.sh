#!/usr/bin/env bash
# Runs a command with a Docker engine that has the project's base images. CONTRIBUTING.md has the rules.
#   tools/engine/with-engine.sh docker images
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
cd "$here/../.."
source .ci/apt.sh

base_images() {
  awk '($1 == "FROM" || $1 == "image:") && $2 ~ /:/ { print $2 }' Dockerfile docker-compose.yml docker-compose.replicas.yml |
    sort -u
}

# An image that is there already is not pulled, since that would move a tag that is not ours.
engine_has_images() {
  docker info &>/dev/null || return 1
  local image
  for image in $(base_images); do
    docker image inspect "$image" &>/dev/null || docker pull --quiet "$image" || return 1
  done
}

install_engine() {
  local packages=()
  installed dockerd || packages+=(docker.io)
  docker compose version &>/dev/null || installed docker-compose || packages+=(docker-compose)
  installed iptables || packages+=(iptables)
  installed ip || packages+=(iproute2)
  ((${#packages[@]} > 0)) || return 0
  echo "Installing ${packages[*]}."
  apt-get update -qq
  # From Debian 13 on, the client is a package of its own.
  installed docker || [[ -z $(apt-cache search --names-only '^docker-cli$') ]] || packages+=(docker-cli)
  install_without_starting "${packages[@]}" >/dev/null
}

if [[ -z ${STAND_INS:-} ]] && engine_has_images; then
  echo "Using the running Docker engine, and its images of $(base_images | xargs)."
  exec "$@"
fi
if ((EUID != 0)) || ! installed apt-get; then
  echo 'No Docker engine with the base images was found: start one that can pull them, or run this as root on Debian.' >&2
  exit 1
fi

echo 'Using a private Docker engine, with stand-ins for the base images.'
export ENGINE_HOME=${ENGINE_HOME:-/var/cache/osc-auth-broker-engine} PATH=$PATH:/usr/sbin
mkdir -p "$ENGINE_HOME"
exec 9>"$ENGINE_HOME/lock"
flock --nonblock 9 || { echo "Waiting for another run that uses $ENGINE_HOME." && flock 9; }
install_engine
"$here/fetch-stand-ins.sh"
# With namespaces of its own the engine has no way out, takes none of this machine's ports, and leaves no process.
exec unshare --net --mount --pid --fork --kill-child --mount-proc "$here/private-engine.sh" "$@"
