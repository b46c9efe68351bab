name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    container:
      image: debian:12  # scripts/test-kernel boots Debian's kernel package
      options: --privileged --init  # a lab makes namespaces and network devices
    timeout-minutes: 120
    steps:
      - name: Install git, without which the checkout has no history
        run: apt-get update && apt-get install -y --no-install-recommends git ca-certificates
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # some tests run an earlier release
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
