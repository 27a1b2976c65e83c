PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: install demo test lint clean

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.developer: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet -e '.[dev,dask,mosek]'
	touch $@

demo: install
	mkdir -p demo
	$(BIN)/funnel synth problems/unicycle.yaml -o demo/unicycle.h5
	$(BIN)/funnel validate demo/unicycle.h5

test: $(VENV)/.developer
	$(BIN)/python -m pytest -q -n auto --dist worksteal

lint: $(VENV)/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) build dist demo
