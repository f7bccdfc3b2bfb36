# Each target makes the environment that it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST_FLAGS ?=
# Tests side by side. With 0 they run in pytest's own process.
TEST_JOBS ?= 2
STRESS_FLAGS ?= --jobs 2

.PHONY: demo test lint bench stress

demo: $(VENV)/.installed
	$(BIN)/dffp run matrix-game --graph cycle --agents 10 --ranks 10

# The tests start hundreds of processes. Where Python may not keep bytecode, each would compile the package anew.
test: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q dffp_mpi
	$(BIN)/python -m pytest --numprocesses $(TEST_JOBS) --dist worksteal $(PYTEST_FLAGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/cost_model.py

stress: $(VENV)/.installed
	$(BIN)/python -m benchmarks.stress $(STRESS_FLAGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[mpich]"
	$(BIN)/python -m compileall -q dffp_mpi
	touch $@

$(VENV)/.installed-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[mpich,$*]"
	$(BIN)/python -m compileall -q dffp_mpi
	touch $@
