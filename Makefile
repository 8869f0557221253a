# Every target makes its own environment in $(VENV) first. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# QUICK=--quick makes `figures`, `paper` and `test-lowest` small. Figures then go to build/quick.
QUICK ?=
# Extra arguments for pytest.
TESTS ?=
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
PARALLEL = -n auto --maxprocesses 4 --dist worksteal
# Between them, these call the public API, the commands, and every library that mcbe requires.
BROAD_TESTS = tests/project/test_compatibility.py tests/project/test_kernels.py tests/storage

.PHONY: demo kernels test test-long test-all test-plain test-lowest lint docs figures paper benchmarks

demo: $(VENV)/.base
	$(BIN)/mcbe demo

# Compiling first spares every test process from doing it again.
kernels: $(VENV)/.test
	$(BIN)/mcbe compile

test: kernels
	$(PYTEST) $(PARALLEL) $(TESTS)

test-long: kernels
	$(PYTEST) $(PARALLEL) -m long $(TESTS)

# Both of those, and the tests that need Pythia. Its import is tried first, or they would skip.
test-all: kernels $(VENV)/.pythia
	$(BIN)/python -c 'import pythia8mc'
	$(PYTEST) $(PARALLEL) -m 'not plain' $(TESTS)

# Every estimator and command on Numba's plain path, against its usual result.
test-plain: $(VENV)/.test
	$(PYTEST) -m plain $(TESTS)

test-lowest: build/lowest/.ready
	NUMBA_CACHE_DIR=$(CURDIR)/build/lowest/kernels OPENBLAS_NUM_THREADS=1 build/lowest/bin/pytest \
		-p no:cacheprovider $(if $(QUICK),$(BROAD_TESTS),$(PARALLEL)) $(TESTS)

build/lowest/.ready: pyproject.toml
	$(PYTHON) -m venv --clear build/lowest
	build/lowest/bin/python -m pip install --quiet uv
	build/lowest/bin/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable '.[test]'
	touch $@

docs: $(VENV)/.docs
	$(BIN)/mcbe compile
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
