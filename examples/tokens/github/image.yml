# Goes into .github/workflows/. It stores no secret: the variable BUILDKIT_CA holds the pool's public CA.
name: Image
on:
  push:
    branches: [main]
    tags: ['v*']
  pull_request:
permissions:
  contents: read
  id-token: write
  packages: write
jobs:
  image:
    # GitHub gives a fork's pull request no token.
    if: github.event_name == 'push' || github.event.pull_request.head.repo.full_name == github.repository
    runs-on: ubuntu-latest
    env:
      IMAGE: ghcr.io/acme/shop
      POOL: buildkit.example.com
      BUILDKIT_CA: ${{ vars.BUILDKIT_CA }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      # Where bkpool is installed, `bkpool login --addr "tcp://$POOL:1234" --tlscacert ca.crt` does all of this.
      - name: Log in to the pool
        run: |
          cd "$(mktemp -d "$RUNNER_TEMP/pool.XXXXXX")" || exit
          printf '%s\n' "$BUILDKIT_CA" >ca.crt
          token=$(curl -fsS -H "Authorization: Bearer $ACTIONS_ID_TOKEN_REQUEST_TOKEN" \
            "$ACTIONS_ID_TOKEN_REQUEST_URL&audience=$POOL" | jq -r .value)
          curl -sS --fail-with-body --retry 5 --cacert ca.crt -X POST -H "Authorization: Bearer $token" \
            -o job.pem "https://$POOL:1235/v1/certificate" || { cat job.pem; exit 1; }
          docker buildx create --use --driver remote \
            --driver-opt "cacert=$PWD/ca.crt,cert=$PWD/job.pem,key=$PWD/job.pem" "tcp://$POOL:1234"
      # A build lends its logins to its builder, so a pull request gets none.
      - if: github.event_name == 'push'
        uses: docker/login-action@v3
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ secrets.GITHUB_TOKEN }}
      - if: github.event_name == 'push'
        run: docker buildx build --push --tag "$IMAGE:$GITHUB_SHA" .
      - if: github.event_name == 'pull_request'
        run: docker buildx build .
