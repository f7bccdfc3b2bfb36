"""launch/slurm.sbatch under a real Slurm on three hosts."""

import time

import numpy as np
import pytest
from launching import ROOT, solution, summary
from slurm import Slurm, why_no_slurm
from watching import ENDLESS, wait_for

from dffp_mpi import solve
from dffp_mpi.results.checkpoint_file import checkpoints_in, round_of


@pytest.fixture
def slurm(cluster, run):
    if reason := why_no_slurm(cluster.env["PATH"]):
        pytest.skip(reason)
    return Slurm(cluster, run.folder)


def submit(slurm, *flags, rounds):
    words = ROOT / "launch/slurm.sbatch", "out", *ENDLESS[:3], "--rounds", rounds, "--checkpoint-every", 50
    return slurm.call("sbatch", "--parsable", "--nodes=3", "--ntasks=3", "--output=job.log", *flags, *words)


def wait_until_ended(slurm, job, seconds):
    """Returns its state and exit code."""
    while_it_lasts = ("PENDING", "RUNNING", "COMPLETING", "REQUEUED")
    wait_for(lambda: time.sleep(0.5) or slurm.job(job)["JobState"] not in while_it_lasts, seconds)
    return slurm.job(job)["JobState"], slurm.job(job)["ExitCode"]


def test_a_job_stops_before_its_time_limit_and_goes_on(slurm, run, monkeypatch):
    out, rounds = run.folder / "out", 3000
    job = submit(slurm, "--time=2", "--signal=B:USR1@45", rounds=rounds)
    wait_for(lambda: checkpoints_in(out))
    run.cause("dawdle")
    wait_for((out / "summary.json").exists)
    first = summary(out)
    wait_for(lambda: summary(out) != first, 400)  # a requeued job must be warned again
    stopped = summary(out)
    assert stopped["resumed_from"] == first["rounds"]
    assert stopped["status"] == "interrupted" and stopped["rounds"] == round_of(checkpoints_in(out)[0])
    (run.folder / "trouble").unlink()
    ending = wait_until_ended(slurm, job, 300)
    print((run.folder / "job.log").read_text())
    assert ending == ("COMPLETED", "0:0") and slurm.job(job)["Restarts"] == "2"
    found = summary(out)
    assert (found["status"], found["resumed_from"]) == ("completed", stopped["rounds"])
    assert found["network"]["hosts"] == ["node0", "node1", "node2"]
    monkeypatch.chdir(run.folder)
    np.testing.assert_array_equal(solution(out), solve("problem.toml", tol=0, rounds=rounds).local)


def test_a_cancelled_job_keeps_its_work_and_stays_cancelled(slurm, run):
    job = submit(slurm, rounds=10**12)
    wait_for(lambda: checkpoints_in(run.folder / "out"))
    slurm.call("scancel", job)
    state, _ = wait_until_ended(slurm, job, 60)
    print((run.folder / "job.log").read_text())
    assert state == "CANCELLED" and summary(run.folder / "out")["status"] == "interrupted"
    run.goes_on()


def test_a_killed_rank_ends_the_job(slurm, run):
    job = submit(slurm, rounds=10**12)
    wait_for(lambda: checkpoints_in(run.folder / "out"))
    run.rank_of(2).kill()
    state, _ = wait_until_ended(slurm, job, 60)
    print((run.folder / "job.log").read_text())
    assert state == "FAILED" and "a rank was killed" in (run.folder / "job.log").read_text()
    run.goes_on()


@pytest.mark.parametrize(("tasks", "plugin"), [(1, "pmi2"), (2, "none"), (2, "pmi2"), (2, "pmix")])
def test_an_interactive_shell_is_no_rank_but_an_srun_inside_it_starts_ranks(slurm, run, installation, tasks, plugin):
    small = "dffp run matrix-game --set size=3 --tol 1e-2 --out"
    inner = f"srun --overlap --mpi={'pmix' if installation.is_open_mpi else 'pmi2'}"
    (run.folder / "typed").write_text(
        "[ -t 0 ] || exit 0\n"  # as do the shells of the other tasks, which have no input
        f"{small} here --ranks 3\n"
        f"sbatch --wait --nodes=1 --ntasks=1 --wrap '{small} batch --ranks 2'\n"
        f"{inner} sh -c 'timeout 100 {small} inner; true' < /dev/null\n"
    )
    shell = f"srun --nodes={tasks} --ntasks={tasks} --mpi={plugin} --pty bash --norc -i typed"
    print(slurm.call("sh", "-c", f"mkfifo keys; script -qec '{shell}' /dev/null 0<> keys"))
    here, batch, inner = (summary(run.folder / name) for name in ("here", "batch", "inner"))
    assert (here["agents"], here["network"]["hosts"]) == (10, ["node0"] * 3)
    assert (batch["agents"], batch["ranks"]) == (10, 2)
    assert tasks == 1 or (inner["agents"], inner["network"]["hosts"]) == (2, ["node0", "node1"])
