name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    # Ubuntu ships Chromium only as a snap, and the tests are written against Debian's packages.
    container:
      image: rust:bookworm
      options: --init --hostname localhost
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run
