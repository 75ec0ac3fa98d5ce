PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick lint docs pictures paper bench

demo: .venv/base
	$(BIN)/dask-ccop run examples/clayton.toml --store out/clayton.zarr

# The tests' processes should find bytecode, even where Python is told to write none.
# Both cores are busy, so idle BLAS threads should sleep, and not spin.
# Memory that glibc hands back would only be faulted in again.
# Files run in their folders' order, which has the slow ones early.
define pytest
PYTHONDONTWRITEBYTECODE= OPENBLAS_THREAD_TIMEOUT=4 OMP_WAIT_POLICY=passive \
GLIBC_TUNABLES=glibc.malloc.trim_threshold=134217728:glibc.malloc.mmap_threshold=33554432 \
$(BIN)/pytest --dist loadfile --no-loadscope-reorder
endef

# A third worker computes while another waits for a timeout or for Slurm.
test: .venv/dev
	$(pytest) -n 3

quick: .venv/dev
	$(pytest) -n 2 --quick

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev
	$(BIN)/sphinx-build --fail-on-warning --quiet --fresh-env docs site

pictures: .venv/dev
	$(BIN)/python docs/pictures.py

paper: .venv/base
	$(BIN)/python examples/paper.py

bench: .venv/base
	$(BIN)/python benchmarks/speed.py

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: .venv/base
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
