# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO_DIR ?= demo
REAL_DIR ?= real-data
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo example test test-real docs lint generated \
	ecosystem-check benchmark calibration container-check slurm-check lock

demo: $(VENV)/.runtime
	$(BIN)/bids-lateral-demo $(DEMO_DIR)

# One real resting scan, which comes already denoised.
example: $(VENV)/.runtime
	$(BIN)/python tools/real_data.py $(REAL_DIR) example
	$(BIN)/bids-lateral $(REAL_DIR)/example $(REAL_DIR)/example-results participant --denoise none
	@echo "Open $(REAL_DIR)/example-results/sub-01.html in a browser."

test: $(VENV)/.dev
	$(PYTEST)

test-real: $(VENV)/.dev
	$(BIN)/python tools/real_data.py $(REAL_DIR) rest-surface rest-volume
	BIDS_LATERAL_TEST_DATA=$(REAL_DIR) $(PYTEST) -m real_data

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -W --keep-going -q docs build/docs

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

ecosystem-check: $(VENV)/.runtime $(VENV)/checkers/.installed
	BIN=$(abspath $(BIN)) CHECKERS=$(abspath $(VENV))/checkers/bin tools/check_ecosystem.sh

benchmark: $(VENV)/.dev
	$(BIN)/python -m benchmarks --tsv docs/performance.tsv

calibration: $(VENV)/.dev
	$(BIN)/python -m benchmarks.calibration

generated: $(VENV)/.dev
	$(BIN)/python -m tools.options_page > docs/options.md
	$(BIN)/python -m tools.boutiques_descriptor > boutiques.json

container-check: $(VENV)/.runtime
	BIN=$(abspath $(BIN)) tools/check_container.sh

slurm-check: $(VENV)/.runtime
	BIN=$(abspath $(BIN)) tools/check_slurm.sh

lock: $(VENV)/.dev
	$(INSTALL) uv
	$(BIN)/uv pip compile $(LOCK_OPTIONS) --extra register -o requirements.lock
	$(BIN)/uv pip compile $(LOCK_OPTIONS) --extra register --extra dev --extra docs \
		-c requirements.lock -o requirements-dev.lock

LOCK_OPTIONS := pyproject.toml --quiet --universal --python-version 3.11 --no-annotate \
	--custom-compile-command "make lock"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: run make with PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.runtime: requirements.lock pyproject.toml | $(BIN)/python
	$(INSTALL) -r requirements.lock -e .
	touch $@

$(VENV)/.dev: requirements-dev.lock $(VENV)/.runtime
	$(INSTALL) -r requirements-dev.lock
	touch $@

# Apart from the rest, since their own requirements conflict with ours.
$(VENV)/checkers/.installed: tools/checkers.txt | $(BIN)/python
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	touch $@
