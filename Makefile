PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint paper bench

demo: .venv/base
	$(BIN)/dask-ccop run examples/clayton.toml --store out/clayton.zarr

test: .venv/dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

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
