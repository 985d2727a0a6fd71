# Each target sets up what it needs, in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SEED ?= 0

.PHONY: demo test test-browser lint bench fuzz

demo: $(VENV)/.plain
	$(BIN)/jitvm run --jit --stats examples/prime.asm
	$(BIN)/jitvm bench examples/prime.asm

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto

# Needs chromium on the PATH.
test-browser: $(VENV)/.dev $(VENV)/.browser
	$(BIN)/python -m pytest -q tests/tools/test_page.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.dev $(VENV)/.peers
	$(BIN)/python -m pytest -q bench $(ARGS)

fuzz: $(VENV)/.dev
	$(BIN)/python -m tests.fuzz.campaign core $(SEED) 40000
	$(BIN)/python -m tests.fuzz.campaign small $(SEED) 110000
	$(BIN)/python -m tests.fuzz.campaign accesses $(SEED) 8000
	$(BIN)/python -m tests.fuzz.campaign records $(SEED) 8000
	$(BIN)/python -m tests.fuzz.campaign classic $(SEED) 15000
	$(BIN)/python -m tests.fuzz.campaign script $(SEED) 1000
	$(BIN)/python -m tests.fuzz.campaign wasm $(SEED) 4000
	$(BIN)/python -m tests.fuzz.campaign readers $(SEED) 1000000

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plain: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# The stem names an extra of pyproject.toml.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
