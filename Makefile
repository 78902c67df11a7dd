PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
DEV := $(VENV)/.installed-dev

.PHONY: run test test-slow lint figures bench

run: $(READY)
	$(BIN)/python examples/cs2cucl4_spectrum.py

test: $(DEV)
	$(BIN)/python -m pytest

test-slow: $(DEV)
	$(BIN)/python -m pytest -m slow

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

FIGURES ?= output/figures
figures: $(READY)
	$(BIN)/python examples/paper_figures.py $(FIGURES) $(if $(DATA),--data $(DATA))

bench: $(DEV)
	$(BIN)/python -m pytest bench --benchmark-quiet

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(DEV): $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
