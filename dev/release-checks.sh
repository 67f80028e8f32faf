# Sourced by dev/release: what must hold before anything is pushed.
# shellcheck shell=bash disable=SC2154,SC2034

check_registry_name() {
  [[ $registry != *://* ]] || die "give the registry without a scheme, as ${registry#*://}. If it has no TLS, add --plain-http."
  local name='[a-z0-9]([a-z0-9.-]*[a-z0-9])?' path='(/[a-z0-9]+(([._]|__|-+)[a-z0-9]+)*)*' host='[.:]|^localhost$'
  # buildx would take a host with neither dot nor port for an account on Docker Hub, and Helm would not.
  [[ $registry =~ ^$name(:[0-9]+)?$path$ && ${registry%%/*} =~ $host ]] ||
    die "$registry is not a registry. Give HOST[:PORT][/PATH] in lower case, such as registry.example.com/acme."
}

# Sets $buildx, which is a plug-in of Docker's or a program by itself.
find_tools() {
  local tool
  for tool in git helm node; do
    command -v $tool >/dev/null || die "$tool is missing. Install it: a release needs git, Node.js, Helm and buildx."
  done
  if docker buildx version >/dev/null 2>&1; then
    buildx=(docker buildx)
  elif command -v buildx >/dev/null; then
    buildx=(buildx)
  else
    die "buildx is missing. Install it, as a plug-in of Docker's or by itself."
  fi
}

check_commit() {
  [[ $version != *+* ]] || die "the version $version cannot be an image's tag. Choose one without a +."
  [[ $(git rev-parse --show-toplevel 2>/dev/null) == "$checkout" ]] ||
    die "$checkout is not a git checkout. Release from a clone, so that the provenance can name the commit."

  local changes tag tagged
  changes=$(git status --porcelain --untracked-files=normal)
  [[ -z $changes ]] || die "the provenance would name a commit that lacks these changes. Commit or stash them:"$'\n'"$changes"
  for tag in $(git tag --points-at HEAD --list 'v[0-9]*'); do
    [[ $tag == "v$version" ]] || die "this commit has the tag $tag, but is version $version. Delete the tag, and use: npm version"
  done
  tagged=$(git rev-parse --quiet --verify "refs/tags/v$version^{commit}") || return 0
  [[ $tagged == "$(git rev-parse HEAD)" ]] ||
    die "the tag v$version is on another commit. Check that out, or give this one a version with: npm version"
}

# Only "not found" proves it: a registry that is down, or wants a login, may well have the version.
check_unpublished() {
  local answer denied='status code 40[13]|unauthorized|denied|credential not found'
  if answer=$(helm show chart "oci://$chart" --version "$version" "--plain-http=$plain_http" 2>&1); then
    die "$version is already published, as oci://$chart. A release is never replaced: make another with npm version."
  elif [[ $answer == *"$version: not found"* ]]; then
    return
  elif [[ $answer =~ $denied ]]; then
    $first || die "the registry does not say whether it has $version. Log in, or add --first if it has no such chart yet. $answer"
  elif [[ $answer == *'HTTP response to HTTPS client'* ]]; then
    die "${registry%%/*} has no TLS. If that is as it should be, add --plain-http."
  else
    die "cannot tell whether $version is already published. $answer"
  fi
}

# BuildKit would label a base of one architecture as the other. Its own check looks only at a build's first platform.
check_base_image() {
  [[ -n $base_image ]] || return 0
  local platform answer
  for platform in ${platforms//,/ }; do
    answer=$("${buildx[@]}" build --pull --platform "$platform" --output type=cacheonly \
      --build-arg BUILDKIT_DOCKERFILE_CHECK=error=true - <<<"FROM $base_image" 2>&1) ||
      die "$base_image cannot be the base for $platform. Name an image that exists for amd64 and arm64."$'\n'"$answer"
  done
}
