PYTHON ?= python3
BIN := .venv/bin
FLOOR_TESTS := tests/files tests/test_docs.py tests/codec/test_frozen.py tests/models/test_fixtures.py \
	tests/models/test_citizen.py tests/exporting/test_command.py tests/evaluation/test_plots.py

.PHONY: train test lint benchmark floors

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

# The oldest versions that pyproject.toml allows, in an environment of their own.
floors:
	$(PYTHON) -m venv --clear build/floors
	grep -oE '"[a-z0-9-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' > build/floors/pins.txt
	build/floors/bin/python -m pip install --quiet --disable-pip-version-check \
		-c build/floors/pins.txt -e ".[all]" pytest hypothesis
	build/floors/bin/python -m pytest $(FLOOR_TESTS) $(ARGS)

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[all,dev]"
	touch $@
