# Goes into .gitlab-ci.yml. BUILDKIT_CA, BUILDKIT_CERT and BUILDKIT_KEY are CI/CD variables of the type File,
# which hold the three files of a BuildkitClient's Secret.
image-build:
  image:
    name: moby/buildkit:v0.35.1-rootless
    entrypoint: ['']
  variables:
    BUILDKIT_HOST: tcp://web.builds.svc:1234
  script:
    - DOCKER_CONFIG=$(mktemp -d) && export DOCKER_CONFIG
    - |
      login=$(printf '%s:%s' "$CI_REGISTRY_USER" "$CI_REGISTRY_PASSWORD" | base64 | tr -d '\n')
      printf '{"auths": {"%s": {"auth": "%s"}}}' "$CI_REGISTRY" "$login" >"$DOCKER_CONFIG/config.json"
    - |
      buildctl --tlscacert "$BUILDKIT_CA" --tlscert "$BUILDKIT_CERT" --tlskey "$BUILDKIT_KEY" build \
        --frontend dockerfile.v0 --local context=. --local dockerfile=. \
        --opt "vcs:source=$CI_PROJECT_URL" \
        --output "type=image,name=$CI_REGISTRY_IMAGE:$CI_COMMIT_SHA,push=true"
