PYTHON ?= python3
BIN := .venv/bin
FLOOR_TESTS := tests/readers tests/files tests/link tests/test_docs.py tests/codec/test_codec.py \
	tests/models/test_fixtures.py tests/models/test_citizen.py \
	tests/exporting/test_command.py tests/evaluation/test_plots.py

.PHONY: train test quick lint docs benchmark decoders floors

train: .venv/.installed
	$(BIN)/python train/run.py --arch lg_rfpi $(ARGS)

test: .venv/.installed
	$(BIN)/python -m pytest -n 2 $(ARGS)

quick: .venv/.installed
	$(BIN)/python -m pytest -n 2 -m "not slow" $(ARGS)

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy keras_onebit

# The manual, as build/docs/index.html. This runs every example, which takes a quarter of an hour.
# ONEBIT_QUICK=1 runs them on a small setting, and ARGS="-D plot_gallery=0" not at all.
docs: .venv/.installed
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --conf-dir docs $(ARGS) . build/docs

benchmark: .venv/.installed
	$(BIN)/python benchmarks/speed.py $(ARGS)

# After a shipped model is added, or what its decoder computes has changed.
decoders: .venv/.installed
	$(BIN)/python -m keras_onebit.exporting.shipped

# The oldest versions that pyproject.toml allows, in an environment of their own.
floors:
	$(PYTHON) -m venv --clear build/floors
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | tr -d '"' | sed 's/>=/==/' > build/floors/pins.txt
	build/floors/bin/python -m pip install --quiet --disable-pip-version-check \
		-c build/floors/pins.txt -e ".[all]" pytest pytest-xdist hypothesis
	build/floors/bin/python -m pytest $(FLOOR_TESTS) $(ARGS)

# The install also compiles the SAR sensor's core.
.venv/.installed: pyproject.toml setup.py constraints.txt $(wildcard keras_onebit/models/sar/core/*.[ch])
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[all,dev,docs]"
	touch $@
