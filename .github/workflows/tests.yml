name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tox:
    name: ${{ matrix.tox }} on ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { tox: test, os: ubuntu-latest, python: "3.11" }
          - { tox: test, os: ubuntu-latest, python: "3.13" }
          - { tox: test, os: macos-latest, python: "3.13" }
          - { tox: test, os: windows-latest, python: "3.13" }
          - { tox: oldest, os: ubuntu-latest, python: "3.11" }
          - { tox: docs, os: ubuntu-latest, python: "3.11" }
          - { tox: style, os: ubuntu-latest, python: "3.11" }
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install tox
      - run: python -m tox -e ${{ matrix.tox }}
