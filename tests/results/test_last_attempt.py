"""A run that fails never replaces an answer."""

import os
import signal
from contextlib import suppress

import numpy as np
import pytest
from launching import dffp

from dffp_mpi import Agent, AgentError, load, solve
from dffp_mpi.operators import box


def centred(at, fault=None):
    """`fault` gives the operator's value from the 200th call on."""

    def make_agent(i, n):
        calls = iter(range(200))
        return Agent(1, lambda x: x - at if fault is None or next(calls, None) is not None else fault(x - at))

    return make_agent


def once_interrupted():
    signals = [signal.SIGTERM]
    return lambda value: (signals and os.kill(os.getpid(), signals.pop())) or value


def run(make_agent, folder, **settings):
    return solve(make_agent, "path", 2, out=folder, **{"tol": 0, "rounds": 400, "checkpoint_every": 50} | settings)


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


FAILURES = {
    "failed": lambda: (centred(10, lambda value: value * np.nan), {}),
    "interrupted": lambda: (centred(10, once_interrupted()), {}),
    "diverged": lambda: (lambda i, n: Agent(1, lambda x: -x - 1, lipschitz=1), {"rounds": 5000, "method": "ni-dffp"}),
    "infeasible": lambda: (lambda i, n: Agent(1, resolvent=box(3 * i, 3 * i + 1)), {"rounds": 5000, "tol": 1e-8}),
}


@pytest.mark.parametrize("status", FAILURES)
def test_the_answer_and_its_checkpoints_stay_until_a_run_succeeds(tmp_path, capfd, status):
    run(centred(1), tmp_path, tol=1e-8)
    before, (make_agent, settings) = files(tmp_path), FAILURES[status]()
    with suppress(AgentError, KeyboardInterrupt):
        run(make_agent, tmp_path, start=tmp_path, overwrite=True, **settings)
    assert files(tmp_path) == before and load(tmp_path / "last-attempt").status == status
    assert "keeps its earlier answer" in capfd.readouterr().err
    assert load(tmp_path).x == pytest.approx([1]) and "holds an earlier answer" in capfd.readouterr().err
    run(centred(10), tmp_path, start=tmp_path, overwrite=True, rounds=333)
    assert load(tmp_path).x == pytest.approx([10]) and not (tmp_path / "last-attempt").exists()
    assert sorted(path.name for path in tmp_path.glob("check*")) == [f"checkpoint-000000{k}.npz" for k in (300, 333)]


@pytest.mark.parametrize("status", ["failed", "interrupted"])
def test_the_attempt_is_what_resumes(tmp_path, status):
    run(centred(1), tmp_path, rounds=1000)
    with suppress(AgentError, KeyboardInterrupt):
        run(FAILURES[status]()[0], tmp_path, overwrite=True)
    assert 0 < run(centred(10), tmp_path, resume=True).summary["resumed_from"] < 400
    assert load(tmp_path).x == pytest.approx([10]) and not (tmp_path / "last-attempt").exists()
    assert run(centred(10), tmp_path, resume=True, rounds=410).summary["resumed_from"] == 400


@pytest.mark.parametrize(
    ("tol", "status", "left"),
    [(0, "failed", "completed"), (1e-3, "interrupted", "converged"), (0, "interrupted", "interrupted")],
)
def test_a_resumed_run_replaces_only_what_it_improves(tmp_path, tol, status, left):
    run(centred(10), tmp_path, rounds=300, tol=tol)
    with suppress(AgentError, KeyboardInterrupt):
        run(FAILURES[status]()[0], tmp_path, resume=True, rounds=1000)
    assert load(tmp_path).status == left
    assert run(centred(10), tmp_path, resume=True, rounds=1000).rounds == load(tmp_path).rounds == 1000


def test_a_failure_replaces_a_failure(tmp_path):
    run(FAILURES["diverged"]()[0], tmp_path, **FAILURES["diverged"]()[1])
    with pytest.raises(AgentError):
        run(FAILURES["failed"]()[0], tmp_path, overwrite=True)
    assert load(tmp_path).status == "failed" and not (tmp_path / "last-attempt").exists()


@pytest.mark.long
def test_on_the_command_line_with_two_ranks(tmp_path):
    (tmp_path / "agents.py").write_text(
        "from dffp_mpi import Agent\nfrom dffp_mpi.operators import box\n"
        "def make_agent(i, n):\n    return Agent(1, resolvent=box(3 * i, 3 * i + 1))\n"
    )
    out = tmp_path / "out"
    dffp("run", "affine", "--agents", 2, "--out", out, ranks=2)
    before = files(out)
    words = "python", "--set", f"agent={tmp_path}/agents.py:make_agent", "--agents", 2, "--out", out, "--overwrite"
    ended = dffp("run", *words, ranks=2, code=1)
    assert files(out) == before and f"dffp report {out}/last-attempt" in ended.stdout
    assert "holds an earlier answer" in dffp("report", out).stderr
