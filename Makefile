VENV := .venv
BIN := $(VENV)/bin
OUT ?= results/cape-aspm

.PHONY: run test check lint install bench clean

run: install
	$(BIN)/bayeshom fit cape-aspm --out "$(OUT)" --force $(ARGS)

check: lint
	$(BIN)/pytest --numprocesses auto --dist loadfile -m "not slow" $(ARGS)

test: lint
	$(BIN)/python -m compileall -q bayeshom
	$(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python benchmarks/speed.py $(ARGS)

install: $(VENV)/installed

$(BIN)/python:
	python="$$(sh scripts/find-python.sh)" && "$$python" -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/developer: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

clean:
	rm -rf $(VENV) build dist
