# One image for two architectures, each built natively. The pool needs a group of each: see examples/groups.yaml.
name: Image
on:
  push:
    branches: [main]
permissions:
  contents: read
  packages: write
jobs:
  image:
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
      # buildx wants another address for each node. The zero before the second port makes one.
      - uses: docker/setup-buildx-action@v3
        with:
          driver: remote
          endpoint: tcp://buildkit.example.com:1234
          platforms: linux/amd64
          append: |
            - endpoint: tcp://buildkit.example.com:01234
              platforms: linux/arm64
        env:
          BUILDER_NODE_0_AUTH_TLS_CACERT: ${{ secrets.BUILDKIT_CA }}
          BUILDER_NODE_0_AUTH_TLS_CERT: ${{ secrets.BUILDKIT_CERT }}
          BUILDER_NODE_0_AUTH_TLS_KEY: ${{ secrets.BUILDKIT_KEY }}
          BUILDER_NODE_1_AUTH_TLS_CACERT: ${{ secrets.BUILDKIT_CA }}
          BUILDER_NODE_1_AUTH_TLS_CERT: ${{ secrets.BUILDKIT_CERT }}
          BUILDER_NODE_1_AUTH_TLS_KEY: ${{ secrets.BUILDKIT_KEY }}
      - run: docker buildx build --platform linux/amd64,linux/arm64 --push --tag "$IMAGE:$GITHUB_SHA" .
