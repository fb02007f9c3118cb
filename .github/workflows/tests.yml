name: tests

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    # Weekly, since a new Numba can break the kernels while this repository stands still.
    - cron: "17 4 * * 1"

permissions:
  contents: read

env:
  PYTHONUTF8: "1"

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.10", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install -e ".[test]"
      - run: python -m pytest -n auto

  everything:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: .ci/run
      - run: .venv/bin/pytest -n auto -m exhaustive

  next-numba:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    continue-on-error: true
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.14"
      - run: python -m pip install -e ".[test]"
      # Past the caps in pyproject.toml, to learn whether they can be raised.
      - run: python -m pip install --upgrade --pre numba llvmlite
      - run: rm -r mmrank/native/built && mmrank compile
      - run: python -m pytest -n auto
