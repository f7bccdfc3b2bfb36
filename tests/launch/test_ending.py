"""A user's program that fails on one rank, outside `solve`, ends the job."""

import sys

import pytest
from launching import launch, mpiexec

# Rank 0 sleeps where it would wait, since MPI waits by spinning.
PROGRAM = """
import os, sys, time
{imports}
rank = int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ["PMI_RANK"])
{before}
if rank == 1:
    {failure}
time.sleep({seconds})
print("rank", rank, "got through")
"""
SOLVE = "result = dffp_mpi.solve(lambda index, count: dffp_mpi.Agent(1, lambda x: x - index, 1.0), rounds=3, tol={})"


def run(folder, failure, imports="import dffp_mpi", before="", seconds=600, timeout=20):
    (folder / "program.py").write_text(PROGRAM.format(**locals()))
    return launch([*mpiexec(2), sys.executable, "program.py"], cwd=folder, timeout=timeout)


@pytest.mark.parametrize(
    "moment",
    [
        {"before": "sys.excepthook = sys.__excepthook__"},
        {"imports": "import dffp_mpi, mpi4py.MPI"},
        {"before": SOLVE.format(0), "timeout": 120},
    ],
    ids=["before MPI has started", "before solve", "after solve"],
)
def test_an_exception(tmp_path, moment):
    done = run(tmp_path, "raise ValueError('only here')", **moment)
    assert done.returncode == 1
    assert 'program.py", line 7' in done.stderr and "ValueError: only here" in done.stderr


@pytest.mark.parametrize(
    ("failure", "code"), [("sys.exit(7)", 7), ("raise SystemExit(1)", 1), ("exit('no such file')", 1)]
)
def test_a_failing_exit(tmp_path, failure, code):
    assert run(tmp_path, failure).returncode == code


@pytest.mark.parametrize(
    "harmless", ["try: sys.exit(7)\n    except SystemExit as caught: assert caught.code == 7", "raise SystemExit"]
)
def test_what_is_caught_or_no_failure_ends_nothing(tmp_path, harmless):
    done = run(tmp_path, harmless, seconds=0)
    assert (done.returncode, done.stderr) == (0, "")


def test_after_a_run_that_failed_the_root_may_take_its_time(tmp_path):
    done = run(tmp_path, "sys.exit(3)", before=SOLVE.format(1e-8), seconds=0, timeout=120)
    assert done.returncode == 3 and "rank 0 got through" in done.stdout and "error:" not in done.stderr
