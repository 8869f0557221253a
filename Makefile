# Every target makes its own environment in $(VENV) first. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# QUICK=--quick makes `figures` and `paper` small, and writes them to build/quick.
QUICK ?=
# Extra arguments for pytest.
TESTS ?=

.PHONY: demo test lint figures paper benchmarks

demo: $(VENV)/.base
	$(BIN)/mcbe demo

test: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 $(TESTS)

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: $(VENV)/.base
	for script in experiments/fig_*.py; do $(BIN)/python $$script $(QUICK) || exit 1; done

paper: $(VENV)/.base
	$(BIN)/python paper_repro/reproduce.py $(QUICK)

benchmarks: $(VENV)/.bench
	for script in experiments/bench_*.py experiments/check_*.py; do \
		echo "## $$script"; $(BIN)/python $$script $(QUICK) || exit 1; done

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mcbe needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable '.[$(subst .,,$(notdir $@))]'
	touch $@
