#!/usr/bin/env bash
# Gathers in ENGINE_HOME what the stand-in images are made of: Debian's packages, this machine's Node, and npm.
# Each part is kept.
set -euo pipefail
umask 022
system=$ENGINE_HOME/system
scratch=$ENGINE_HOME/scratch
node=$(node -p process.execPath)
rm -rf "$scratch"
mkdir "$scratch"

# The programs, and of all that they depend on only the libraries. Postgres does without its JIT compiler.
debian_packages() {
  local server
  server=$(apt-cache depends postgresql | grep -oE 'postgresql-[0-9]+$' | sed -n 1p)
  apt-get install --simulate --no-install-recommends -o Dir::State::status=/dev/null \
    busybox findutils haproxy libatomic1 libstdc++6 "$server" |
    awk '$1 == "Inst" { print $2 }' |
    grep -E '^(busybox|findutils|haproxy|postgresql-(client-)?[0-9]+|tzdata|zlib1g|lib.*)$' |
    grep -vE 'llvm|libz3|perl'
}

unpack_debian() {
  local folder package
  for folder in bin sbin lib lib64; do
    mkdir -p "$system/usr/$folder"
    ln -s "usr/$folder" "$system/$folder"
  done
  apt-get update -qq
  debian_packages | (cd "$scratch" && xargs apt-get download -qq -o APT::Sandbox::User=root)
  for package in "$scratch"/*.deb; do
    dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$system"
  done
  rm -rf "$system"/usr/share/{doc,man,locale} "$system"/usr/lib/postgresql/*/lib/{llvmjit*,bitcode}
  chroot "$system" /bin/busybox --install -s /usr/bin
  ln -s "$(basename "$system"/usr/lib/postgresql/*)" "$system/usr/lib/postgresql/current"
}

# Debian 12's Node is too old for the project, and the copies in the npm registry are not from Node's makers.
add_node() {
  local tarball
  mkdir -p "$system"/usr/local/{bin,lib/npm}
  install -m 755 "$node" "$system/usr/local/bin/node"
  if ! chroot "$system" /usr/local/bin/node --version >/dev/null; then
    echo "$node does not run when copied alone: put a self-contained Node, such as the official build, first on PATH." >&2
    exit 1
  fi
  tarball=$(cd "$scratch" && npm pack --loglevel=error npm@11)
  tar -xzf "$scratch/$tarball" -C "$system/usr/local/lib/npm" --strip-components=1 --no-same-owner
  ln -s ../lib/npm/bin/npm-cli.js "$system/usr/local/bin/npm"
  chmod 755 "$system/usr/local/lib/npm/bin/npm-cli.js"
}

# The same users, by name and number, as in the real images.
add_users() {
  local user
  mkdir -p "$system"/{etc,root,run,var}
  ln -s ../run "$system/var/run"
  install -d -m 1777 "$system/tmp"
  install -d -m 1777 -o 70 -g 70 "$system/var/lib/postgresql"
  echo 'root:x:0:0::/root:/bin/sh' >"$system/etc/passwd"
  echo 'root:x:0:' >"$system/etc/group"
  for user in postgres:70 haproxy:99 node:1000; do
    echo "${user%:*}:x:${user#*:}:${user#*:}::/tmp:/bin/sh" >>"$system/etc/passwd"
    echo "${user%:*}:x:${user#*:}:" >>"$system/etc/group"
  done
}

# Builds cannot reach the registry, so an install out here first puts all that a lock file names into a cache.
cache_packages_of() {
  local project=$1 mark
  mark=$ENGINE_HOME/npm/$({ cat "$project/package-lock.json" && npm config get registry; } | sha256sum | cut -c1-16)
  [[ ! -e $mark ]] || return 0
  echo "Caching the npm packages of the $(basename "$project") version."
  npm ci --prefix "$project" --cache "$ENGINE_HOME/npm" --include=dev --include=optional \
    --prefer-offline --ignore-scripts --no-audit --no-fund --loglevel=error >/dev/null
  touch "$mark"
}

fetch_system() {
  local recipe
  recipe=$({ cat "${BASH_SOURCE[0]}" && "$node" --version; } | sha256sum | cut -c1-16)
  [[ $(cat "$ENGINE_HOME/recipe" 2>/dev/null) != "$recipe" ]] || return 0
  echo 'Fetching BusyBox, Postgres, HAProxy and npm.'
  rm -rf "$system" "$ENGINE_HOME/recipe"
  unpack_debian
  add_node
  add_users
  echo "$recipe" >"$ENGINE_HOME/recipe"
}

fetch_system &
fetching=$!
trap wait EXIT

mkdir "$scratch"/{current,released}
cp package.json package-lock.json "$scratch/current"
cache_packages_of "$scratch/current"
released=$(tail -n 1 test/releases/commits)
if git cat-file -e "$released^{commit}" 2>/dev/null; then
  git archive "$released" package.json package-lock.json | tar -x -C "$scratch/released"
  cache_packages_of "$scratch/released"
fi
wait "$fetching"
rm -rf "$scratch"
