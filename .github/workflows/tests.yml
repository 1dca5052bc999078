name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last is `python3`. Of the others, .ci/run takes the newest for which there are wheels.
          python-version: |
            3.x
            3.14
            3.11
      - run: bash .ci/run

  # The README's two commands, read from it so that they cannot differ.
  macos:
    runs-on: macos-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash -c "$(grep -m1 -E '^python3 -m venv .*sweep run' README.md)"
      - run: bash -c "$(grep -m1 -E '^python3 -m venv .*pytest' README.md)"

  windows:
    runs-on: windows-latest
    timeout-minutes: 90
    defaults:
      run:
        shell: cmd
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: findstr /r /c:"^python -m venv .*sweep run" README.md > map.cmd && call map.cmd
      - run: findstr /r /c:"^python -m venv .*pytest" README.md > tests.cmd && call tests.cmd
