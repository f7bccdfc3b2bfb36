"""A run that is broken off and resumed ends like one that was not."""

import random
import shutil
import time
from contextlib import chdir, suppress

import numpy as np
import psutil
import pytest
from families import ALL_METHODS, EXAMPLES, boxed_gradient, needs_one_resolvent, rotating
from launching import DFFP, ROOT, TIME_LIMIT, dffp, history, mpiexec, solution, started, summary

from dffp_mpi import Agent, InputError, solve
from dffp_mpi.results.checkpoint_file import checkpoints_in, read_checkpoint, round_of

COUNTS = ("status", "rounds", "setup_exchanges", "reductions", "messages", "wire_bytes", "metrics", "warnings")


def assert_same_results(folder, other):
    assert (folder / "solution.csv").read_bytes() == (other / "solution.csv").read_bytes()
    for name in history(other).keys() - {"seconds"}:
        np.testing.assert_array_equal(history(folder)[name], history(other)[name], err_msg=name)
    assert [summary(folder)[key] for key in COUNTS] == [summary(other)[key] for key in COUNTS]


def check_resume(tmp_path, problem, **settings):
    settings |= {"agents": 4, "tol": 0, "checkpoint_every": 1000}
    solve(problem, rounds=400, out=tmp_path / "whole", **settings)
    for rounds in (7, 50, 133, 400):
        result = solve(problem, rounds=rounds, out=tmp_path / "broken", resume=rounds > 7, **settings)
    assert result.summary["resumed_from"] == 133
    assert_same_results(tmp_path / "broken", tmp_path / "whole")


@pytest.mark.parametrize("method", ALL_METHODS)
def test_every_method_resumes_bit_for_bit(tmp_path, method):
    if needs_one_resolvent(method):
        check_resume(tmp_path, ROOT / "problems/learning/lasso.toml", method=method)
    else:
        check_resume(tmp_path, boxed_gradient, method=method)


@pytest.mark.parametrize("example", EXAMPLES)
def test_every_kind_resumes_bit_for_bit(tmp_path, example):
    with chdir(ROOT):
        check_resume(tmp_path, EXAMPLES[example][0], keys=EXAMPLES[example][1])


@pytest.mark.parametrize("gradient", [False, True])
def test_raised_constants_are_resumed(tmp_path, gradient):
    check_resume(tmp_path, lambda index, count: Agent(1, lambda x: x**3 + 0.01 * x - index, gradient=gradient))


def kill_after_a_checkpoint(command, folder, delay):
    """Returns the newest checkpoint, and what the run said."""
    before = checkpoints_in(folder)[:1]
    with started(command) as process:
        deadline = time.monotonic() + TIME_LIMIT
        while checkpoints_in(folder)[:1] == before:
            assert process.poll() is None, process.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.002)
        victims = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        time.sleep(delay)
        assert process.poll() is None
        for victim in reversed(victims):
            with suppress(psutil.NoSuchProcess):
                victim.kill()
        while any(map(is_alive, victims)):
            assert time.monotonic() < deadline
            time.sleep(0.002)
        said = process.stderr.read()
    return read_checkpoint(checkpoints_in(folder)[0]), said


def is_alive(process):
    """A zombie with threads left still holds its files."""
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1


@pytest.mark.long
def test_twenty_kills_change_nothing(tmp_path):
    run = ["run", "matrix-game", "--agents", 40, "--set", "size=30", "--no-reference", "--tol", 0]
    broken, moments = tmp_path / "broken", random.Random(0)
    reached, restarts = 0, set()
    for kill in range(20):
        flags = ["--rounds", 10**7, "--checkpoint-every", 23, "--out", broken, *["--resume"] * bool(kill)]
        (record, arrays), said = kill_after_a_checkpoint(
            [*mpiexec(2), *DFFP, *run, *flags], broken, moments.uniform(0, 0.02)
        )
        assert record["driver"]["round"] > reached
        assert not kill or f"resumed from round {reached:,}\n" in said
        reached = record["driver"]["round"]
        restarts.add(int(arrays["method.began"][0]))
    print(f"the last kill came after round {reached}, and auto had restarted in rounds {sorted(restarts)}")
    assert len(restarts) > 2
    run += ["--rounds", reached + 100]
    (tmp_path / "other").mkdir()
    shutil.copy(checkpoints_in(broken)[0], tmp_path / "other")
    dffp(*run, "--out", broken, "--resume", ranks=2)
    dffp(*run, "--out", tmp_path / "whole", ranks=2)
    assert summary(broken)["resumed_from"] == reached
    assert_same_results(broken, tmp_path / "whole")
    dffp(*run, "--out", tmp_path / "other", "--resume", ranks=3)
    print("on 3 ranks it differs by", difference := np.abs(solution(tmp_path / "other") - solution(broken)).max())
    assert difference < 1e-9


@pytest.mark.parametrize("method", ALL_METHODS)
def test_every_method_survives_a_kill(tmp_path, method):
    problem, broken = ROOT / "problems/learning/lasso.toml", tmp_path / "broken"
    flags = "--method", method, "--ranks", 1, "--tol", 0, "--rounds", 10**9, "--checkpoint-every", 7, "--out", broken
    delay = random.Random(method).uniform(0, 0.02)
    (record, _), _ = kill_after_a_checkpoint([*DFFP, "run", problem, *flags], broken, delay)
    settings = {"method": method, "tol": 0, "rounds": record["driver"]["round"] + 100}
    assert solve(problem, out=broken, resume=True, **settings).summary["resumed_from"] == record["driver"]["round"]
    solve(problem, out=tmp_path / "whole", **settings)
    assert_same_results(broken, tmp_path / "whole")


@pytest.fixture
def stopped(tmp_path):
    """Settings that resume a run with checkpoints at rounds 20 and 30."""
    settings = {"agents": 4, "method": "ni-dffp", "out": tmp_path, "checkpoint_every": 10}
    solve(rotating, rounds=30, **settings)
    return settings | {"resume": True, "rounds": 40}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": boxed_gradient}, "another problem: the data of agent 0"),
        ({"problem": lambda index, count: rotating(min(index, 2), count)}, "the data of agent 3"),
        ({"graph": "path"}, "another graph"),
        ({"agents": 5}, "another graph"),
        ({"method": "nd-dffp"}, "another method"),
        ({"parameters": {"r": 5}}, "its r is 6.2, not 5"),
        ({"mixing": "metropolis"}, "another mixing matrix"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path, stopped, change, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        solve(**{"problem": rotating} | stopped | change)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize("damage", ["cut", "flipped", "edited"])
def test_a_damaged_checkpoint_falls_back(tmp_path, stopped, capsys, damage):
    newest, older = checkpoints_in(tmp_path)
    content = bytearray(newest.read_bytes())
    if damage == "edited":
        arrays = dict(np.load(newest))
        np.savez(newest, **arrays | {"method.x": arrays["method.x"] + 1})
    else:
        content[len(content) // 2 :: 97] = bytes(byte ^ 1 for byte in content[len(content) // 2 :: 97])
        newest.write_bytes(content[:100] if damage == "cut" else content)
    assert solve(rotating, **stopped).summary["resumed_from"] == round_of(older)
    assert f"{newest.name} is damaged" in capsys.readouterr().err
    assert [read_checkpoint(path)[0]["driver"]["round"] for path in checkpoints_in(tmp_path)] == [40, 30]


def test_resuming_a_finished_run_changes_nothing(tmp_path):
    first, again = (solve(rotating, out=tmp_path, checkpoint_every=50, resume=resume) for resume in (False, True))
    assert (again.status, again.rounds) == ("converged", first.rounds) and np.array_equal(first.local, again.local)


def test_earlier_results_are_replaced_only_on_request(tmp_path, stopped):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        solve(rotating, out=tmp_path)
    solve(rotating, out=tmp_path, overwrite=True)
    assert {path.name for path in tmp_path.iterdir()} - {"notes.txt"} == {
        "summary.json",
        "solution.csv",
        "history.csv",
        "state.npz",
    }
    assert (tmp_path / "notes.txt").read_text() == "mine"
    with pytest.raises(InputError, match="no checkpoint"):
        solve(rotating, **stopped)
    with pytest.raises(InputError, match="not a folder"):
        solve(rotating, out=tmp_path / "notes.txt" / "below")
