name: wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  # One machine builds for every platform, since LLVM emits code for any and Zig links it.
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: |
          for platform in linux-x86_64 linux-arm64 macos-x86_64 macos-arm64 windows-x86_64; do
            MMRANK_PLATFORM=$platform python -m pip wheel --no-deps --wheel-dir dist .
          done
      - uses: actions/upload-artifact@v4
        with:
          name: wheels
          path: dist

  rank:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-15-intel, macos-latest, windows-latest]
        python: ["3.10", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v4
        with:
          sparse-checkout: datasets
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v4
        with:
          name: wheels
          path: dist
      # The first takes only the wheel that was built, and the second adds its dependencies.
      - run: python -m pip install --no-index --no-deps --find-links dist mmrank
      - run: python -m pip install mmrank
      - run: mmrank compare datasets/stdlib-imports.csv --rankings pagerank,hub,katz,eigenvector,harmonic
