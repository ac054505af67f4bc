#!/usr/bin/env bash
# The steps of .github/workflows/release.yml. CONTRIBUTING.md describes them. Each can be run again.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

version=${GITHUB_REF_NAME#v}
# A registry takes lower case only.
image=${IMAGE_REGISTRY:-ghcr.io}/$(tr '[:upper:]' '[:lower:]' <<<"$GITHUB_REPOSITORY")
repository=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY
channel=latest
[[ $version != *-* ]] || channel=next

field() {
  node -p "require('./$1').$2"
}

check_versions() {
  local file stated
  for file in package.json package-lock.json libs/client/package.json; do
    stated=$(field "$file" version)
    if [[ $stated != "$version" ]]; then
      echo "The tag $GITHUB_REF_NAME does not match version $stated in $file: change one of them." >&2
      exit 1
    fi
  done
}

push_image() {
  local tag=$image:$version-$1
  docker build --tag "$tag" \
    --label "org.opencontainers.image.source=$repository" \
    --label "org.opencontainers.image.version=$version" \
    --label "org.opencontainers.image.revision=$GITHUB_SHA" .
  docker run --rm "$tag" osc-broker --version | grep -Fx "$version"
  docker push "$tag"
}

# Gives the images of all architectures one name.
join_images() {
  local tag
  for tag in "$version" "$channel"; do
    docker manifest create --amend "$image:$tag" "${@/#/$image:$version-}"
    docker manifest push --purge "$image:$tag"
  done
}

publish_package() (
  name=$(field "$1/package.json" name)
  cd "$1"
  if [[ -n $(npm view "$name@$version" version 2>/dev/null) ]]; then
    echo "$name@$version is published already."
    exit
  fi
  # npm accepts a provenance statement only from the repository that the package names.
  npm pkg set repository.type=git "repository.url=git+$repository.git"
  [[ $1 == . ]] || npm pkg set "repository.directory=$1"
  npm publish --access public --tag "$channel"
)

case ${1:-} in
  check) check_versions ;;
  image) push_image "$2" ;;
  join) join_images "${@:2}" ;;
  packages)
    publish_package .
    publish_package libs/client
    ;;
  *)
    echo 'Usage: release.sh check | image ARCHITECTURE | join ARCHITECTURE... | packages' >&2
    exit 2
    ;;
esac
