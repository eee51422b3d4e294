PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS ?= day seasons homes nodal rounds choices scale start certify report series study live

DEMO_POLICIES := open_loop replan mpc

.PHONY: demo test test-fast test-slow test-all lint bench

# Two runs at a time, the slowest first.
demo: $(VENV)/.installed
	@echo "Simulating one real day under each of: $(DEMO_POLICIES)"
	@$(MAKE) --silent --jobs=2 $(addprefix demo-,mpc $(filter-out mpc,$(DEMO_POLICIES)))
	$(BIN)/testbed compare $(addprefix results/demo/,$(DEMO_POLICIES)) --out results/demo

# A run's own output is shown only if it fails.
demo-%:
	output=$$($(BIN)/testbed run belgium --policy $* --out results/demo/$* 2>&1) || { echo "$$output"; exit 1; }
	echo "$* is done"

PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=2 --dist=worksteal

# The linters use one core, so the tests start beside them.
test: $(VENV)/.installed-dev
	@$(MAKE) --no-print-directory --jobs=2 lint test-fast

test-fast: $(VENV)/.installed-dev
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

test-all: test test-slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name; done

# The pip that comes with Python 3.11 takes twice as long to install the libraries.
$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$@ -m pip install --quiet --upgrade pip

# The compat mode puts the source tree on the path, where a user's own `scenarios` folder cannot hide it.
INSTALL := $(BIN)/python -m pip install --quiet $(PIP_FLAGS) --config-settings editable_mode=compat --editable

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-dev: setup.cfg | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ $(VENV)/.installed
