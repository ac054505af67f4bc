# Installing Debian packages, for .ci/run and tools/engine. Source this file.
# shellcheck shell=bash

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

installed() {
  PATH="$PATH:/usr/sbin" command -v "$1" >/dev/null
}

# The Postgres, PgBouncer, Prometheus and Docker packages start their servers unless policy-rc.d forbids it.
install_without_starting() (
  policy=/usr/sbin/policy-rc.d
  if [[ ! -e $policy ]]; then
    trap 'as_root rm -f "$policy"' EXIT
    printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
    as_root chmod 755 "$policy"
  fi
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
)
