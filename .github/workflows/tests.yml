name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      # The tests of real recordings skip here, since those data are not public.
      - run: scripts/test.sh
      - run: .venv/bin/ruff check .
      - run: .venv/bin/ruff format --check .
      - run: .venv/bin/deno fmt --check && .venv/bin/deno lint
      - run: .venv/bin/mypy
      - run: .venv/bin/lint-imports
      - run: scripts/docs.sh
