#!/usr/bin/env bash
# Starts a Docker engine, gives it the stand-in images, and runs a command. with-engine.sh calls this in new namespaces.
set -euo pipefail
here=$(dirname "${BASH_SOURCE[0]}")
((BASHPID == 1)) || { echo 'Run tools/engine/with-engine.sh instead.' >&2 && exit 1; }

# An empty /run hides the sockets of this machine's own Docker and containerd.
mount -t tmpfs -o mode=755 tmpfs /run
ip link set lo up
unset "${!DOCKER_@}"
# BuildKit would ask the registry about each base image.
export DOCKER_HOST=unix:///run/docker.sock DOCKER_BUILDKIT=0

start_engine() {
  echo '{}' >/run/daemon.json
  dockerd --config-file /run/daemon.json --data-root "$ENGINE_HOME/docker" &>"$ENGINE_HOME/engine.log" &
  engine=$!
  until docker version &>/dev/null; do
    if ((SECONDS > 120)) || ! kill -0 "$engine" 2>/dev/null; then
      tail -n 20 "$ENGINE_HOME/engine.log" >&2
      echo 'The private Docker engine did not start: it needs the full rights of root, which a container lacks.' >&2
      exit 1
    fi
    sleep 0.3
  done
}

# Everything but the layers of the past week, which make the next run quick.
clear_engine() {
  docker ps --all --quiet | xargs -r docker rm --force --volumes
  docker volume ls --quiet | xargs -r docker volume rm
  docker network prune --force
  docker image prune --force --filter until=168h
} >/dev/null

# Builds a stage of stand-ins.Dockerfile under each name in the project's files that matches a pattern.
stand_in() {
  local name names
  mapfile -t names < <(grep -hoE "$2" Dockerfile docker-compose.yml docker-compose.replicas.yml | sort -u)
  for name in "${names[@]}"; do
    docker build --quiet --tag "$name" --target "$1" --build-arg "SYSTEM=$system" --file "$here/stand-ins.Dockerfile" "$here"
  done
}

make_images() {
  local cache
  system=stand-in-system:$(cat "$ENGINE_HOME/recipe")
  docker image inspect "$system" || tar -c -C "$ENGINE_HOME/system" . | docker import - "$system"
  stand_in node 'node:[0-9]+-alpine'
  stand_in postgres 'postgres:[0-9.]+-alpine'
  stand_in haproxy 'haproxy:[0-9.]+-alpine'

  # The image that builds is the one that runs, with an npm cache in place of the registry.
  cache=stand-in-builder:$({ echo "$system" && ls "$ENGINE_HOME/npm"; } | sha256sum | cut -c1-16)
  if ! docker image inspect "$cache"; then
    printf '%s\n' "FROM $system" 'COPY . /root/.npm/_cacache' \
      "ENV npm_config_offline=true npm_config_audit=false npm_config_registry=$(npm config get registry)" >/run/builder
    docker build --quiet --tag "$cache" --file /run/builder "$ENGINE_HOME/npm/_cacache"
  fi
  docker tag "$cache" "$(grep -m 1 -oE 'node:[0-9]+-slim' Dockerfile)"
}

start_engine
trap 'clear_engine || true; kill "$engine"; wait "$engine" || true' EXIT
trap 'exit 130' INT TERM
clear_engine
(
  trap '(($? == 0)) || cat "$ENGINE_HOME/images.log" >&3' EXIT
  make_images
) 3>&2 &>"$ENGINE_HOME/images.log"
"$@"
