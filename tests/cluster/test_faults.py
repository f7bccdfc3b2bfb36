"""On one host: each fault ends the run in time, with a message, no process left and a usable checkpoint."""

import signal

import pytest
from launching import DFFP, mpiexec, summary
from watching import ENDS_WITHIN, wait_for

from dffp_mpi.results.checkpoint_file import checkpoints_in


@pytest.mark.parametrize(
    ("trouble", "named"), [("nan", "non-finite"), ("shape", "shape (1,)"), ("exit", "called sys.exit(0)")]
)
def test_an_agent_that_fails(run, trouble, named):
    run.start("--ranks", 2)
    run.cause(trouble)
    run.ends(1)
    (error,) = run.errors()
    assert "agent 2 failed in round" in error and named in error
    assert summary(run.folder / "out")["status"] == "failed"
    run.goes_on()


def test_a_killed_rank_and_then_an_error_while_one_rank_sets_up(run):
    run.start("--ranks", 2)
    files = run.files_of_mpi()
    run.rank_of(2).kill()
    run.ends(1)
    assert files and not any(path.exists() for path in files)
    assert "A rank was killed or crashed" in run.errors()[-1]

    (run.folder / "pid2").unlink()
    run.cause("in set-up")
    run.start("--ranks", 2, "--resume", wait=False)
    wait_for(lambda: (run.folder / "pid2").exists() or run.errors())
    run.ends(1)
    (error,) = run.errors()
    assert "agent 2 failed in set-up" in error and "the data are offline" in error
    run.goes_on()


@pytest.mark.parametrize("own_mpiexec", [False, True])
def test_a_stopped_rank_is_named(run, own_mpiexec):
    command = [*mpiexec(4), *DFFP, "run"] if own_mpiexec else [*DFFP, "run", "--ranks", 4]
    run.start("--stall-limit", 3, command=command)
    run.rank_of(2).suspend()
    run.ends(1, 3 + ENDS_WITHIN)
    assert "warning: waiting for agent 2 on host" in run.stderr
    assert run.errors() and all("agent 2 on host" in error and "--stall-limit" in error for error in run.errors())
    run.goes_on()


def test_a_slow_agent_is_no_error(run):
    run.start("--ranks", 2, "--stall-limit", 6)
    run.cause("slow")
    run.wait_for(lambda: "waiting for agent" in run.stderr)
    before = checkpoints_in(run.folder / "out")[0]
    (run.folder / "trouble").unlink()
    run.wait_for(lambda: checkpoints_in(run.folder / "out")[0] != before)
    run.process.send_signal(signal.SIGTERM)
    run.ends(130)
    assert not run.errors()
