PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint floors windows arm docs kernels benchmark

demo: $(VENV)/.installed
	$(BIN)/vidfilt demo

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist loadfile $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The main job, the compiler and the picture formats, with the oldest version of each library that pyproject.toml allows.
floors: $(VENV)/.dev
	$(BIN)/uv venv -q --clear --python $(BIN)/python .venv-floors
	$(BIN)/uv pip compile -q --python .venv-floors --resolution lowest-direct --only-binary :all: --extra cluster \
		-o .venv-floors/versions.txt pyproject.toml >/dev/null
	$(BIN)/uv pip install -q --python .venv-floors -r .venv-floors/versions.txt -e . hypothesis pytest pytest-xdist
	NUMBA_CACHE_DIR=.venv-floors/numba .venv-floors/bin/pytest -q -n auto --dist loadfile --no-loadscope-reorder \
		tests/project/test_main_job.py tests/native/test_bare.py -k 'not later_runs' \
		$(addprefix tests/media/test_media_,pictures.py pixels.py stacks.py streams.py)

# The wheel under Wine and under QEMU. They are slow, and no part of CI.
windows arm: $(VENV)/.dev
	UV=$(BIN)/uv .ci/$@ $(TESTS)

# Rewrites the pages that are generated from the code.
docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

# Rewrites the list of kernels that a first run compiles on other cores.
kernels: $(VENV)/.installed
	for samples in uint8 float32; do $(BIN)/python tests/native/list_kernels.py $$samples; done >pipelines/kernels.new
	mv pipelines/kernels.new pipelines/kernels.txt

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
