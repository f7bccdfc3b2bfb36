"""Starting from an earlier run."""

import re
import sys

import numpy as np
import private_problems
import pytest
from launching import ROOT, dffp, launch, summary

from dffp_mpi import Agent, InputError, operators, solve

DIM = 8


def affine(index, change=0.0, skew=1.0):
    random = np.random.default_rng(index)
    root, turn = random.standard_normal((2, DIM, DIM))
    offset, noise = random.standard_normal((2, DIM))
    return root @ root.T / DIM + skew * (turn - turn.T), 3 * offset * (1 + change * noise)


def make_agent(index, count, change=0.0, skew=1.0, l1=0.0):
    matrix, offset = affine(index, change, skew)
    penalty = operators.l1(l1) if l1 else None
    return Agent(DIM, lambda x: matrix @ x + offset, np.linalg.norm(matrix, 2), penalty, gradient=not skew)


def exact(count, **arguments):
    matrix, offset = (
        np.sum(parts, axis=0) for parts in zip(*(affine(i, **arguments) for i in range(count)), strict=True)
    )
    return np.linalg.solve(matrix, -offset)


@pytest.mark.parametrize(
    "problem, settings",
    [
        (make_agent, {}),
        (make_agent, {"arguments": {"skew": 0.0, "l1": 0.5}}),
        (make_agent, {"arguments": {"skew": 0.0, "l1": 0.5}, "method": "pg-extra"}),
        (private_problems.make_agent, {"arguments": {"boxed": True, "units": 1e4}}),
        ("matrix-game", {"keys": {"size": 12}}),
        ("vpp", {}),
        (ROOT / "problems/learning/classifier.toml", {"parameters": {"metric": "full"}}),
        (ROOT / "problems/learning/lasso.toml", {}),
    ],
)
def test_from_its_own_solution_a_run_ends_at_once(problem, settings):
    first = solve(problem, reference=False, **settings)
    again = solve(problem, reference=False, start=first, **settings)
    assert (again.status, first.rounds > 30 >= again.rounds) == ("converged", True)
    assert again.x == pytest.approx(first.x, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("skew", [0.0, 1.0])
@pytest.mark.parametrize("graph", ["cycle", "barbell"])
def test_a_small_change_takes_fewer_rounds(graph, skew):
    first = solve(make_agent, graph, 15, arguments={"skew": skew})
    changed = {"skew": skew, "change": 0.01}
    cold, warm = (solve(make_agent, graph, 15, arguments=changed, tol=1e-4, start=start) for start in (None, first))
    assert warm.rounds <= 0.7 * cold.rounds
    assert warm.x == pytest.approx(exact(15, **changed), abs=1e-3)


def test_the_multipliers_of_an_unfinished_run_leave_the_problem_as_it_is():
    rough = solve(make_agent, agents=6, rounds=3, tol=0, arguments={"change": 5.0})
    assert solve(make_agent, "star", 6, start=rough).x == pytest.approx(exact(6), abs=1e-6)


def test_other_agents_start_from_the_point_and_another_shape_is_refused():
    first = solve(make_agent, agents=4)
    more = solve(make_agent, agents=6, start=first)
    assert more.x == pytest.approx(exact(6), abs=1e-6)
    assert "x alone" in more.summary["notes"][0]
    with pytest.raises(InputError, match="earlier run's x has 8 numbers, but x has 2"):
        solve(lambda index, count: Agent(2), start=first)


def test_a_run_with_no_answer_is_refused():
    apart = solve(lambda index, count: Agent(1, resolvent=operators.box(2 * index, 2 * index + 1)), agents=2)
    with pytest.raises(InputError, match="ended infeasible"):
        solve(lambda index, count: Agent(1), agents=2, start=apart)


def test_a_warm_run_resumes_as_it_would_have_gone_on(tmp_path):
    first, changed = solve(make_agent, agents=5), {"agents": 5, "arguments": {"change": 0.1}, "tol": 0}
    whole = solve(make_agent, start=first, rounds=60, **changed)
    solve(make_agent, start=first, rounds=30, out=tmp_path, checkpoint_every=30, **changed)
    assert np.array_equal(solve(make_agent, rounds=60, out=tmp_path, resume=True, **changed).local, whole.local)


def test_a_folder_serves_on_any_ranks_and_may_be_replaced(tmp_path, ceiling):
    solve("matrix-game", agents=6, keys={"size": 12}, out=tmp_path)
    words = "matrix-game", "--agents", 6, "--set", "size=12", "--start", tmp_path, "--out", tmp_path, "--overwrite"
    dffp("run", *words, ranks=3)
    assert summary(tmp_path)["rounds"] <= ceiling
    assert solve("matrix-game", agents=6, keys={"size": 12}, start=tmp_path).rounds <= ceiling


def test_a_damaged_state_is_named_and_the_points_serve_without_it(tmp_path):
    first = solve(make_agent, agents=4, out=tmp_path)
    (tmp_path / "state.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"state\.npz is damaged"):
        solve(make_agent, agents=4, start=tmp_path)
    (tmp_path / "state.npz").unlink()
    assert solve(make_agent, agents=4, start=tmp_path, rounds=0).x == pytest.approx(first.x)


@pytest.mark.long
def test_the_example_saves_rounds_over_a_day():
    printed = launch([sys.executable, ROOT / "problems/plant_day.py"])
    warm, cold = map(int, re.match(r"(\d+) rounds warm and (\d+) cold", printed.stdout).groups())
    assert warm <= 0.7 * cold
