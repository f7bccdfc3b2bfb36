"""Through the command on several ranks: one message, one exit code, and nothing written on bad input."""

import pytest
from launching import dffp, summary

FAILING = """
import itertools
from dffp_mpi import Agent

def make_agent(index, count):
    calls = itertools.count()
    return Agent(2, lambda x: x - index if index != 3 or next(calls) < 500 else x * float("nan"), 1.0)
"""


def test_a_failing_agent_ends_all_ranks_with_one_message(tmp_path):
    (tmp_path / "agents.py").write_text(FAILING)
    flags = "--set", "agent=agents.py:make_agent", "--tol", 0, "--rounds", 10**9, "--out", "out"
    done = dffp("run", "python", *flags, ranks=4, cwd=tmp_path, code=1)
    assert done.stderr.count("error:") == done.stderr.count("agent 3 failed in round 4") == 1
    assert summary(tmp_path / "out")["status"] == "failed"


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--graph", "apart.txt"], "apart.txt is disconnected"),
        (["--agents", 2], "more ranks (3) than agents (2)"),
        (["--method", "ni-dffp", "--set", "method.r=2"], "method.r = 2 is out of range"),
        (["--set", "payoff=game{agent}.csv", "--agents", 3], "game2.csv has shape (1, 3)"),
        (["--round", 5], "Did you mean '--rounds'?"),
    ],
)
def test_bad_input_gets_one_message_from_all_ranks(tmp_path, flags, named):
    (tmp_path / "apart.txt").write_text("a b\nb c\nd e\n")
    for agent, text in enumerate(["1,2\n3,4\n", "1,2\n3,4\n", "1,2,3\n"]):
        (tmp_path / f"game{agent}.csv").write_text(text)
    done = dffp("run", "matrix-game", *flags, ranks=3, cwd=tmp_path, code=2)
    assert done.stderr.count("error:") == done.stderr.count(named) == 1
    assert not (tmp_path / "results").exists()
