PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest

.PHONY: run test lint docs wheel lowest

run: .venv/gfi.installed
	$(BIN)/gfi demo --out out

test: .venv/dev.installed
	$(BIN)/pytest -q -n 2

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the site from scratch. Any warning, such as for a broken link, is an error.
docs: .venv/docs.installed
	rm -rf build/html build/doctrees build/jupyter_execute
	$(BIN)/sphinx-build --fail-on-warning --quiet --conf-dir docs --doctree-dir build/doctrees \
		. build/html
	@echo "Open build/html/index.html in a browser."

# Builds the wheel, and runs the demo from it, away from the sources.
wheel: .venv/gfi.installed
	rm -rf build/lib build/bdist.* build/installed dist
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .
	$(BIN)/pip install --quiet --no-deps --target build/installed dist/*.whl
	cd build/installed && "$(CURDIR)/$(BIN)/python" -m gfi demo

# Runs the examples, the readers and a use of each dependency, at the lowest declared versions.
lowest: $(LOWEST)/dev.installed
	$(LOWEST)/bin/pytest -q -n 2 \
		tests/test_docs.py::test_the_examples_print_what_they_say \
		tests/io tests/plots tests/solvers \
		tests/classification/test_taps.py::test_logistic_taps_minimize_the_cross_entropy \
		tests/fit/test_fit.py::test_progress_shows_only_on_a_terminal_or_on_request \
		tests/fit/test_temporal.py::test_fits_that_overlap_leave_blas_as_it_was

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/gfi.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/gfi.installed

.venv/docs.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@ .venv/gfi.installed

# Prints name==version for each name>=version, and fails on a dependency without a lower bound.
PINS := import re, tomllib; \
	required = tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]; \
	print(*(re.match(r"(.+?)>=([^,]+)", each).expand(r"\1==\2") for each in required), sep="\n")

$(LOWEST)/dev.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -c '$(PINS)' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/pins.txt --editable ".[dev]"
	touch $@
