PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TESTS ?= -m "not slow"

.PHONY: demo test test-slow lint notebooks benchmarks

demo: $(VENV)/.installed
	$(BIN)/eivjax demo --report demo-report.html

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 --dist loadfile $(TESTS)

test-slow:
	$(MAKE) test TESTS="-m slow"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest --nbmake -n 2 notebooks

benchmarks: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[$*]"
	touch $@
