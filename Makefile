# In an empty environment a shell has a search path of its own, but make has none.
export PATH ?= /usr/local/bin:/usr/bin:/bin
PYTHON ?= $(shell python3.11 -c '' 2>/dev/null && echo python3.11 || echo python3)
VENV ?= .venv
BIN := $(VENV)/bin
# The system's pip does the installing, since some systems ship venv without a pip of its own.
INSTALL := $(PYTHON) -m pip --python $(BIN)/python install --quiet

.PHONY: example test test-slow lint bench

example: $(VENV)/.mpeg
	$(BIN)/mpeg saturate examples/sessions.pi
	$(BIN)/mpeg ctmc examples/tandem.pi --out Q.npz

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not slow"

test-slow: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv --without-pip $(VENV)

$(VENV)/.mpeg: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch $@
