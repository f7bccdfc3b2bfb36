"""A signal stops all ranks after the same round, with results and a checkpoint."""

import signal

import numpy as np
import pytest
from launching import DFFP, mpiexec, solution, summary

from dffp_mpi import solve
from dffp_mpi.results.checkpoint_file import checkpoints_in, round_of


def assert_stopped_in_order(run, monkeypatch):
    run.ends(130)
    found = summary(run.folder / "out")
    assert found["status"] == "interrupted" and "--resume" in run.stderr
    assert found["rounds"] == round_of(checkpoints_in(run.folder / "out")[0])
    monkeypatch.chdir(run.folder)
    unbroken = solve("problem.toml", tol=0, rounds=found["rounds"])
    np.testing.assert_array_equal(solution(run.folder / "out"), unbroken.local)
    run.goes_on()


@pytest.mark.parametrize(("name", "ranks"), [("SIGINT", 3), ("SIGTERM", 2), ("SIGUSR1", 2), ("SIGINT", 1)])
def test_a_signal_to_the_command(run, monkeypatch, name, ranks):
    run.start("--ranks", ranks)
    run.process.send_signal(signal.Signals[name])
    assert_stopped_in_order(run, monkeypatch)


def test_a_signal_to_one_rank_of_the_users_own_mpiexec(run, monkeypatch):
    run.start(command=[*mpiexec(3), *DFFP, "run"])
    assert any(path.exists() for path in run.files_of_mpi())  # this job is not ours to tidy
    run.rank_of(3).terminate()
    assert_stopped_in_order(run, monkeypatch)


def test_a_second_interrupt_ends_a_stuck_run(run):
    run.start("--ranks", 2)
    run.cause("stuck")
    run.wait_for((run.folder / "stuck").exists)
    run.process.send_signal(signal.SIGINT)
    run.wait_for(lambda: "press Ctrl-C again" in run.stderr)
    files = run.files_of_mpi()
    run.process.send_signal(signal.SIGINT)
    run.ends(130, 5)
    assert files and not any(path.exists() for path in files)
    run.goes_on()


def test_no_rank_or_file_outlives_a_killed_command(run, installation):
    run.start("--ranks", 2)
    files = run.files_of_mpi()
    run.process.kill()
    run.ends(-signal.SIGKILL)
    assert files and (installation.is_open_mpi or not any(path.exists() for path in files))
    run.goes_on()
