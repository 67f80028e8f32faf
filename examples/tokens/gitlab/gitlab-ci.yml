# Goes into .gitlab-ci.yml. It stores no secret: BUILDKIT_CA is a variable of the type File with the pool's public CA.
.on-the-pool:
  image: docker:28-cli
  id_tokens:
    ID_TOKEN: { aud: buildkit.example.com }
  variables:
    POOL: buildkit.example.com
  before_script:
    - command -v curl >/dev/null || apk add --no-cache curl
    - DOCKER_CONFIG=$(mktemp -d) && export DOCKER_CONFIG && pem=$DOCKER_CONFIG/job.pem
    - |
      curl -sS --fail-with-body --retry 5 --cacert "$BUILDKIT_CA" -X POST -H "Authorization: Bearer $ID_TOKEN" \
        -o "$pem" "https://$POOL:1235/v1/certificate" || { cat "$pem"; exit 1; }
    - |
      docker buildx create --use --driver remote \
        --driver-opt "cacert=$BUILDKIT_CA,cert=$pem,key=$pem" "tcp://$POOL:1234"

# A build lends its logins to its builder, so a merge request gets none.
image-check:
  extends: .on-the-pool
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
  script:
    - docker buildx build .

image-release:
  extends: .on-the-pool
  rules:
    - if: $CI_PIPELINE_SOURCE == "push" && ($CI_COMMIT_BRANCH == "main" || $CI_COMMIT_TAG)
  script:
    - |
      login=$(printf '%s:%s' "$CI_REGISTRY_USER" "$CI_REGISTRY_PASSWORD" | base64 | tr -d '\n')
      printf '{"auths": {"%s": {"auth": "%s"}}}' "$CI_REGISTRY" "$login" >"$DOCKER_CONFIG/config.json"
    - docker buildx build --push --tag "$CI_REGISTRY_IMAGE:$CI_COMMIT_SHA" .
