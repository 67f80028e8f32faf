name: Checks
on:
  pull_request:
  push:
    branches: [main]
  # A release runs the long suite too.
  workflow_call:
    inputs:
      long: { type: boolean, default: false }
permissions:
  contents: read
jobs:
  quick:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@de0fac2e4500dabe0009e67214ff5f5447ce83dd # v6.0.2
        with: { persist-credentials: false }
      - uses: actions/setup-node@53b83947a5a98c8d113130e565377fae1a50d02f # v6.3.0
        with: { node-version: 24 }
      - run: npm ci --ignore-scripts
      - run: npm run build
      - run: npm run lint
      - run: npm run test:quick

  suite:
    runs-on: ubuntu-24.04
    timeout-minutes: 180
    # The tests need root on Debian, and make namespaces and cgroups.
    container:
      image: golang:1.26-bookworm
      options: --privileged --cgroupns host --init
      # Snapshots cannot be kept on the container's own overlay.
      volumes: [/var/lib/buildkit-pool, /tmp]
    steps:
      - uses: actions/checkout@de0fac2e4500dabe0009e67214ff5f5447ce83dd # v6.0.2
        # The upgrade test builds earlier releases from the history.
        with: { persist-credentials: false, fetch-depth: 0 }
      - uses: actions/setup-node@53b83947a5a98c8d113130e565377fae1a50d02f # v6.3.0
        with: { node-version: 20 }
      # The checkout belongs to the runner's user, not to root.
      - run: git config --system --add safe.directory '*'
      - run: npm test
      - if: inputs.long
        run: npm run test:long
