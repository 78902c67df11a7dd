PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: run test test-slow lint figures bench

run: $(READY)
	$(BIN)/python examples/cs2cucl4_spectrum.py

test: $(READY)
	$(BIN)/python -m pytest

test-slow: $(READY)
	$(BIN)/python -m pytest -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

FIGURES ?= output/figures
figures: $(READY)
	$(BIN)/python examples/paper_figures.py $(FIGURES) $(if $(DATA),--data $(DATA))

bench: $(READY)
	$(BIN)/python -m pytest bench --benchmark-quiet

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
