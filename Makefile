# Each target makes the environment that it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST_FLAGS ?=
MARKS ?= not long
# Tests side by side. With 0 they run in pytest's own process.
TEST_JOBS ?= 2
STRESS_FLAGS ?= --jobs 2
FUZZ_FLAGS ?=
BENCH_FLAGS ?=
PIP_FLAGS ?=
OLDEST := $(VENV)-oldest
# Between them, these call every dependency, those of the extras too.
CORE_TESTS := tests/files tests/kernels tests/network tests/operators tests/release tests/methods/test_every_method.py \
	tests/models/test_references.py tests/report/test_report_contents.py \
	tests/models/test_cvxpy*.py tests/models/test_opf.py tests/models/test_program.py \
	tests/run/test_on_ranks.py::test_ranks_give_the_result_of_one_process \
	tests/transport/test_ranks.py::test_the_command_starts_its_own_ranks

.PHONY: demo test test-long test-oldest fuzz lint docs bench stress

demo: $(VENV)/.installed
	$(BIN)/dffp run matrix-game --graph cycle --agents 10 --ranks 10

# The tests start hundreds of processes. Where Python may not keep bytecode, each would compile the package anew.
test: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q dffp_mpi
	$(BIN)/python -m pytest --numprocesses $(TEST_JOBS) --dist worksteal -m "$(MARKS)" $(PYTEST_FLAGS)

test-long:
	$(MAKE) test MARKS=long

# Of the libraries, only the modules that the tests import are compiled to bytecode.
test-oldest:
	mkdir -p $(OLDEST)
	$(PYTHON) .ci/lower_bounds.py > $(OLDEST)/constraints.txt
	PYTHONDONTWRITEBYTECODE= $(MAKE) test VENV=$(OLDEST) PYTEST_FLAGS="$(CORE_TESTS)" \
		PIP_FLAGS="--no-compile --constraint $(OLDEST)/constraints.txt"

fuzz: $(VENV)/.installed-test
	$(BIN)/python tests/fuzz $(FUZZ_FLAGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# It writes docs/benchmarks/data, as `make stress` does. DFFP_DATA must name the public data.
bench: $(VENV)/.installed-test $(VENV)/.installed-bench
	$(BIN)/python benchmarks/speed.py $(BENCH_FLAGS)
	$(BIN)/python benchmarks/convex_costs.py
	$(BIN)/python benchmarks/time_to_answer.py
	$(BIN)/python benchmarks/links_cost.py links
	$(BIN)/python benchmarks/rounds_cost.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/cost_model.py
	$(BIN)/python benchmarks/rounds.py
	$(BIN)/python benchmarks/games.py
	$(BIN)/python benchmarks/sampling.py
	$(BIN)/python benchmarks/rounds_accuracy.py
	$(BIN)/python benchmarks/raw_tables.py
	$(BIN)/python benchmarks/auto_on_links.py
	$(BIN)/python benchmarks/public_programs.py
	$(BIN)/python benchmarks/vpp.py
	$(BIN)/python -m benchmarks.convex
	$(BIN)/python -m benchmarks.live
	$(BIN)/python benchmarks/paper_study.py game --agents 10 20 50 100
	$(BIN)/python benchmarks/paper_study.py game --agents 500 --seeds 5
	$(BIN)/python benchmarks/paper_study.py plant --agents 20
	$(BIN)/python benchmarks/paper_study.py plant --agents 100 --graphs grid --seeds 1

stress: $(VENV)/.installed
	$(BIN)/python -m benchmarks.stress $(STRESS_FLAGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable ".[mpich]"
	$(BIN)/python -m compileall -q dffp_mpi
	touch $@

$(VENV)/.installed-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable ".[mpich,$*]"
	$(BIN)/python -m compileall -q dffp_mpi
	touch $@
