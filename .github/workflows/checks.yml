name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Lint, types and import layers
        run: make lint
      - name: The manual, with warnings as errors
        run: make docs
      - name: Other projects' validators
        run: make ecosystem-check

  test:
    runs-on: ubuntu-24.04
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install Workbench, the peer in some tests
        run: sudo apt-get update && sudo apt-get install --yes connectome-workbench
      - run: make test

  lowest-versions:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install the lowest versions that pyproject.toml allows
        run: |
          python -m venv .venv
          .venv/bin/pip install uv
          .venv/bin/uv pip compile pyproject.toml --extra register --resolution lowest-direct \
            --output-file lowest.txt
          .venv/bin/uv pip install --requirement lowest.txt --editable . \
            build playwright pytest pytest-xdist
      - run: OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -n auto --dist loadfile

  real-data:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: make test-real
      - run: make example
