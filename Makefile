# Each target sets up what it needs in .venv. Choose another interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bounds soak slurm lint wheel docs benchmark

demo: .venv/.installed
	$(BIN)/koopstream demo
	@echo
	$(BIN)/koopstream analyze examples/swarm --top examples/swarm/peptide.pdb -o study

test: .venv/.developing
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

# The compiled loops check no bounds. This runs the decoders and the kernel with the checks on.
bounds: .venv/.developing
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -n auto --maxprocesses 3 --dist loadfile \
		tests/sources/md/test_xtc_codec.py tests/sources/tables/test_rows.py tests/moments/test_kernel.py \
		tests/moments/test_thin.py \
		tests/runtime/test_jit.py::test_bounds_are_checked

soak: .venv/.developing
	nice $(BIN)/python -m tests.engine.soak 1000

# It needs root, and Debian's slurm-wlm and iproute2.
slurm: .venv/.developing
	$(BIN)/python -m pip install --quiet dask-jobqueue
	PATH="$(CURDIR)/$(BIN):$$PATH" tests/slurm/queue.sh python -m pytest tests/slurm/real_queue.py

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: .venv/.developing
	.ci/check-wheel $(BIN)/python

docs: .venv/.documenting
	$(BIN)/mkdocs build
	@echo "The manual is in site/index.html. Its search needs a server: $(BIN)/mkdocs serve"

benchmark: .venv/.developing
	$(BIN)/python -m pip install --quiet openmm
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed

.venv/.documenting: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ .venv/.installed
