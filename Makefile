# Needs only Python 3.10 or later, and make. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n auto --dist worksteal
TESTS := -m "not slow"

# The tests start many Pythons, and each would compile mpcgen again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint bench generated release

demo: .venv/.product
	$(BIN)/mpcgen build examples/wood_berry.py
	$(BIN)/mpcgen simulate examples/wood_berry.py --plot generated/wood_berry.png

test: .venv/.development
	$(PYTEST) $(TESTS)

test-slow: .venv/.development
	$(PYTEST) -m slow

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.development
	$(BIN)/python -m benchmarks

generated: .venv/.product
	$(BIN)/mpcgen build examples/textbook.py
	$(BIN)/mpcgen build examples/small_mimo.py

release: .venv/.development
	$(BIN)/python tests/compatibility/record.py $(or $(COMMIT),$(error give COMMIT=<the released commit>))

$(BIN)/python:
	$(PYTHON) -m venv .venv

# ziglang is a C compiler from PyPI, for machines that have none.
.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".$(if $(shell command -v cc || command -v gcc || command -v clang),,[compiler])"
	touch $@

.venv/.development: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable ".[dev,embedded]"
	touch $@ .venv/.product
