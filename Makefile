PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint docs benchmark

demo: $(VENV)/.installed
	$(BIN)/vidfilt demo

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist loadfile $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Rewrites the pages that are generated from the code.
docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

# The peers need Python 3.12 or later: make benchmark PYTHON=python3.12 VENV=.venv-peers CLIPS=folder
benchmark: $(VENV)/.installed
	$(BIN)/pip install -q -r benchmarks/peers.txt
	$(BIN)/python benchmarks/peers.py "$(CLIPS)" $(if $(PLOT),--plot "$(PLOT)")

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("vidfilt needs Python 3.11 or later: make PYTHON=python3.11 ..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --disable-pip-version-check -e .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --disable-pip-version-check -e '.[dev]'
	@touch $@ $(VENV)/.installed
