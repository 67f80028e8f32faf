# One image for two architectures, each built natively. The pool needs a group of each: see examples/groups.yaml.
# It takes buildx, which splits a build by platform. The variables are those of gitlab-ci.yml, and no Docker daemon runs.
image-build:
  image: docker:28-cli
  script:
    - DOCKER_CONFIG=$(mktemp -d) && export DOCKER_CONFIG
    - |
      login=$(printf '%s:%s' "$CI_REGISTRY_USER" "$CI_REGISTRY_PASSWORD" | base64 | tr -d '\n')
      printf '{"auths": {"%s": {"auth": "%s"}}}' "$CI_REGISTRY" "$login" >"$DOCKER_CONFIG/config.json"
    # buildx wants another address for each node. The zero before the second port makes one.
    - |
      tls="cacert=$BUILDKIT_CA,cert=$BUILDKIT_CERT,key=$BUILDKIT_KEY"
      docker buildx create --name pool --driver remote --driver-opt "$tls" --platform linux/amd64 tcp://web.builds.svc:1234
      docker buildx create --name pool --append --driver-opt "$tls" --platform linux/arm64 tcp://web.builds.svc:01234
    - |
      docker buildx build --builder pool --platform linux/amd64,linux/arm64 \
        --push --tag "$CI_REGISTRY_IMAGE:$CI_COMMIT_SHA" .
