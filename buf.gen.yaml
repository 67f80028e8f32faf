version: v2
inputs:
  - directory: src/buildkit
plugins:
  - local: protoc-gen-es
    out: src/buildkit/generated
    opt: [target=ts]
