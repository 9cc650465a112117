PYTHON ?= python3
BIN := .venv/bin

.PHONY: train test lint benchmark

train: .venv/.installed
	$(BIN)/python train/run.py --arch lg_rfpi $(ARGS)

test: .venv/.installed
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy keras_onebit

benchmark: .venv/.installed
	$(BIN)/python benchmarks/speed.py $(ARGS)

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[all,dev]"
	touch $@
