# Goes into .github/workflows/. The BUILDKIT_* secrets are the three files of a BuildkitClient's Secret.
name: Image
on:
  push:
    branches: [main]
permissions:
  contents: read
  packages: write
jobs:
  image:
    # Any runner that can reach the pool.
    runs-on: ubuntu-latest
    env:
      IMAGE: ghcr.io/acme/shop
    steps:
      - uses: actions/checkout@v4
      - uses: docker/login-action@v3
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ secrets.GITHUB_TOKEN }}
      - uses: docker/setup-buildx-action@v3
        with:
          driver: remote
          endpoint: tcp://buildkit.example.com:1234
        env:
          BUILDER_NODE_0_AUTH_TLS_CACERT: ${{ secrets.BUILDKIT_CA }}
          BUILDER_NODE_0_AUTH_TLS_CERT: ${{ secrets.BUILDKIT_CERT }}
          BUILDER_NODE_0_AUTH_TLS_KEY: ${{ secrets.BUILDKIT_KEY }}
      # The checkout's git remote names the repo. There is no cache to configure.
      - run: docker buildx build --push --tag "$IMAGE:$GITHUB_SHA" .
