PYTHON ?= python3
BIN := .venv/bin

# The tests start Python many times, and without bytecode it would compile qscan anew for each.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-manual lint benchmark validate clean

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[simulate]'
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

.venv/installed-manual: .venv/installed-dev
	$(BIN)/python -m pip install --quiet --editable '.[dev,manual]'
	touch $@

demo: .venv/installed
	PATH="$(CURDIR)/$(BIN):$$PATH" examples/demo/run.sh

# numba checks no bounds, so the tests of the kernels that read outside data run again with checking on.
test: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal -m bounds --ignore tests/manual
	$(BIN)/python -m pytest -q -n 2 --dist worksteal --ignore tests/manual

test-manual: .venv/installed-manual
	$(BIN)/python -m pytest -q -n 2 tests/manual

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

validate: .venv/installed-dev
	$(BIN)/python -m validation $(ARGS)

clean:
	rm -rf .venv build dist
