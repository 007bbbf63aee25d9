PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint wheel

run: .venv/gfi.installed
	$(BIN)/gfi demo --out out

test: .venv/dev.installed
	$(BIN)/pytest -q -n 2

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Builds the wheel, and runs the demo from it, away from the sources.
wheel: .venv/gfi.installed
	rm -rf build dist
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .
	$(BIN)/pip install --quiet --no-deps --target build/installed dist/*.whl
	cd build/installed && "$(CURDIR)/$(BIN)/python" -m gfi demo

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/gfi.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/gfi.installed
