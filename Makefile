# Every target makes its own environment in $(VENV) first. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# QUICK=--quick makes `figures` and `paper` small, and writes them to build/quick.
QUICK ?=
# Extra arguments for pytest.
TESTS ?=
PARALLEL = -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-long test-lowest lint docs figures paper benchmarks

demo: $(VENV)/.base
	$(BIN)/mcbe demo

# Compiling first spares every test process from doing it again.
test: $(VENV)/.test
	$(BIN)/mcbe compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(PARALLEL) $(TESTS)

test-long: $(VENV)/.test
	$(BIN)/pytest $(PARALLEL) -m long $(TESTS)

test-lowest: $(VENV)/.base
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable '.[test]'
	NUMBA_CACHE_DIR=$(CURDIR)/build/lowest/kernels build/lowest/bin/pytest $(PARALLEL) $(TESTS)

docs: $(VENV)/.docs
	TQDM_DISABLE=1 PATH="$(abspath $(BIN)):$$PATH" sphinx-build --quiet --fail-on-warning docs build/docs

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: $(VENV)/.base
	for script in experiments/fig_*.py; do $(BIN)/python $$script $(QUICK) || exit 1; done

paper: $(VENV)/.base
	$(BIN)/python paper_repro/reproduce.py $(QUICK)

benchmarks: test-long $(VENV)/.bench $(VENV)/.pythia
	for script in experiments/bench_*.py experiments/check_*.py experiments/tune_*.py; do \
		echo "## $$script"; $(BIN)/python $$script $(QUICK) || exit 1; done

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mcbe needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.bench $(VENV)/.pythia: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable '.[$(subst .,,$(notdir $@))]'
	touch $@
