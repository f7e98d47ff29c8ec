PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
TESTS ?= -m "not slow"

.PHONY: demo test test-slow test-long test-lowest lint docs docs-update notebooks benchmarks papers

demo: $(VENV)/.installed
	$(BIN)/eivjax demo --report demo-report.html

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 --dist loadfile $(TESTS)

test-slow:
	$(MAKE) test TESTS="-m 'slow and not long'"

test-long:
	$(MAKE) test TESTS="-m 'slow and long'"

# Each ">=" in pyproject.toml becomes "==", so a minimum that cannot be installed fails too.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	sed '/^\[build-system\]/,/^$$/d' pyproject.toml | grep -oE '"[A-Za-z][^" ]*>=[^",;]+' \
		| sed 's/"//; s/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/uv pip install --quiet --compile-bytecode --python $(LOWEST)/bin/python \
		--constraint $(LOWEST)/pins.txt -e ".[test]"
	$(LOWEST)/bin/pytest -n 2 --dist loadfile -m quick

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/python -m manual

docs-update: $(VENV)/.installed-dev
	$(BIN)/python -m manual --update

notebooks: $(VENV)/.installed-dev
	$(BIN)/python -m manual notebooks/*.ipynb

benchmarks: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

papers: $(VENV)/.installed
	$(BIN)/python -m papers

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[$*]"
	touch $@
