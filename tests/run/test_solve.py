"""Agents as users write them, and what a run says of them."""

import math

import networkx as nx
import numpy as np
import pyproximal
import pytest
from families import ROTATION, boxed_gradient, rotating
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

from dffp_mpi import Agent, AgentError, InputError, solve, solve_central
from dffp_mpi.results.history import History

BUFFER = np.empty(2)


def overwriting(x, index):
    x -= index
    return x


@pytest.mark.parametrize(
    "spelling",
    [
        lambda x, index: list(x - index),
        lambda x, index: (x - index).astype(np.float32),
        lambda x, index: np.repeat(x - index, 2)[::2],
        lambda x, index: np.subtract(x, index, out=BUFFER),
        overwriting,
    ],
)
def test_a_function_may_return_anything_like_a_vector(spelling):
    result = solve(lambda index, count: Agent(2, lambda x: spelling(x, index), 1.0, lambda x, step: x), tol=1e-6)
    assert result.status == "converged" and not result.summary["warnings"]
    np.testing.assert_allclose(result.x, 4.5, rtol=1e-5)


@pytest.mark.parametrize("form", [np.array, np.matrix, csr_array, aslinearoperator])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_matrix_is_an_operator_and_pyproximal_a_resolvent(form):
    def make_agent(index, count):
        return Agent(2, form(np.eye(2) + ROTATION), resolvent=pyproximal.Box(np.array([1.0, -9]), 9.0))

    np.testing.assert_allclose(solve(make_agent, agents=3).x, [1, 1], atol=1e-6)


@pytest.mark.parametrize("gradient", [False, True])
@pytest.mark.parametrize("method", ["auto", "ni-dffp"])
def test_an_estimated_constant_is_raised_where_the_operator_steepens(method, gradient):
    def make_agent(index, count):
        return Agent(1, lambda x: x**3 + 0.01 * x - 10 * index, gradient=gradient)

    result = solve(make_agent, agents=5, method=method)
    assert result.status == "converged" and not result.summary["warnings"]
    assert result.x[0] == pytest.approx(brentq(lambda x: x**3 + 0.01 * x - 20, 0, 9), rel=1e-6)


# Agent i's operator, the start, and the zero of the sum over three agents.
FAR_FROM_LIPSCHITZ = {
    "flat at the start": (lambda x, i: x**7 - 128 * i, 0, 2),
    "steep at the start": (lambda x, i: x**3 - 8 * i, 1e4, 2),
    "a tiny scale": (lambda x, i: (1e6 * x) ** 3 - 8 * i, 0, 2e-6),
    "flat to round-off": (lambda x, i: np.exp(x) - 10 * i, -30, math.log(10)),
    "1e17 times too steep": (lambda x, i: np.exp(x) - 10 * i, 40, math.log(10)),
    "overflow to infinity": (lambda x, i: np.exp(x) - 1e4 * i, 0, math.log(1e4)),
    "OverflowError": (lambda x, i: math.exp(x[0]) - 1e4 * i, 0, math.log(1e4)),
    "one steep agent": (lambda x, i: x**3 if i == 1 else x - 510, 0, 10),
    "a hinge": (lambda x, i: np.maximum(x - 5, 0) ** 2 - i, 0, 6),
    "saturated": (lambda x, i: np.tanh(x - i), 1e3, 1),
}


@pytest.mark.parametrize("gradient", [False, True])
@pytest.mark.parametrize("case", FAR_FROM_LIPSCHITZ)
def test_estimated_constants_follow_the_operator(case, gradient):
    operator, start, solution = FAR_FROM_LIPSCHITZ[case]

    def make_agent(index, count):
        return Agent(1, lambda x: operator(x, index), gradient=gradient)

    result = solve(make_agent, agents=3, start=[start], rounds=3000)
    assert result.status == "converged" and not result.summary["warnings"]
    assert result.x[0] == pytest.approx(solution, rel=1e-6)


def test_a_centralized_method_follows_the_operator_too():
    result = solve_central(Agent(1, lambda x: x**7 - 128), rounds=5000)
    assert result.status == "converged" and result.x[0] == pytest.approx(2, rel=1e-6)


def test_a_missing_value_that_steepness_does_not_explain_is_the_agents_fault():
    with pytest.raises(AgentError, match=r"agent 0 .*non-finite"):
        solve(lambda index, count: Agent(1, lambda x: np.where(x < 1, x - 5, np.nan)), agents=2)


def test_an_operator_that_is_flat_at_the_start_is_not_taken_for_a_gradient():
    agent = Agent(2, lambda x: ROTATION @ (x - x.clip(-1e12, 1e12)), resolvent=lambda x, step: x)
    result = solve(lambda index, count: agent, agents=2)
    assert result.summary["chosen_method"] == "auto-monotone"


@pytest.mark.parametrize("stop", [25, 60, 100])
def test_a_run_whose_constants_rise_and_fall_resumes_exactly(tmp_path, stop):
    def make_agent(index, count):
        return Agent(2, lambda x: np.exp(x) - 10 * index, gradient=True)

    options = {"agents": 3, "start": [15, -9], "tol": 0}
    solve(make_agent, rounds=stop, out=tmp_path, checkpoint_every=stop, **options)
    resumed = solve(make_agent, rounds=400, out=tmp_path, resume=True, **options)
    whole = solve(make_agent, rounds=400, **options)
    np.testing.assert_array_equal(resumed.history["residual"], whole.history["residual"])
    np.testing.assert_array_equal(resumed.local, whole.local)


@pytest.mark.parametrize("method", ["auto", "ni-dffp", "nd-dffp", "nids"])
def test_estimates_that_are_zero_or_a_million_apart(method):
    slopes = [1e3, 0, 1e-3, 1e3]

    def make_agent(index, count):
        return Agent(1, lambda x: slopes[index] * (x - index), gradient=True)

    result = solve(make_agent, agents=4, method=method, tol=1e-5)
    assert result.status == "converged" and result.x[0] == pytest.approx(np.average(range(4), weights=slopes), rel=1e-4)


@pytest.mark.parametrize("declared", [1e-3, 0.0])
def test_a_declared_constant_that_is_too_small_is_reported_and_raised(declared):
    result = solve(lambda index, count: Agent(2, lambda x: 5 * (x - index), declared if index == 3 else 5), agents=5)
    (warning,) = result.summary["warnings"]
    assert warning.startswith("agent 3: its Lipschitz constant") and "slope of 5" in warning
    assert result.status == "converged" and np.allclose(result.x, 2)


def test_an_operator_that_is_not_monotone_is_named_and_the_run_diverges():
    result = solve(lambda index, count: Agent(2, lambda x: (-9 if index == 2 else 1) * x + 1), agents=4)
    assert result.status == "diverged" and "monotone" in result.message
    assert [warning[:40] for warning in result.summary["warnings"]] == ["agent 2: its operator is not monotone: ⟨"]


def test_a_tolerance_below_round_off_stalls():
    result = solve("matrix-game", agents=4, keys={"size": 5}, tol=1e-30)
    assert result.status == "stalled" and "round-off" in result.message and result.rounds < 20_000


@pytest.mark.parametrize("start", [None, [3.0, -1.0]])
def test_a_solution_at_zero_converges(start):
    result = solve(lambda index, count: Agent(2, lambda x: (index + 1) * x), agents=4, start=start)
    assert result.status == "converged" and np.abs(result.x).max() < 1e-8


def test_the_metrics_are_the_papers():
    def operator(index, x):
        return (index + 1) * (x + ROTATION @ x) - 7

    def make_agent(index, count):
        return Agent(2, lambda x: operator(index, x), 1.5 * (index + 1))

    result = solve(make_agent, agents=3, method="nd-dffp", rounds=9, tol=0)
    first = np.linalg.norm(sum(operator(index, np.zeros(2)) for index in range(3)))
    assert result.status == "completed" and result.history["round"].tolist() == [*range(10)]
    assert result.metrics["consensus_error"] == pytest.approx(np.linalg.norm(result.local - result.x))
    own_points = sum(operator(index, x) for index, x in enumerate(result.local))
    assert result.metrics["aggregated_residual"] == pytest.approx(np.linalg.norm(own_points) / first)
    at_mean = sum(operator(index, result.x) for index in range(3))
    assert result.metrics["fbs_residual"] == pytest.approx(np.linalg.norm(at_mean) / first)
    assert solve(boxed_gradient, agents=3, rounds=1).metrics["fbs_residual"] is None


def test_the_reference_does_not_steer():
    scored, unscored = (solve("matrix-game", keys={"size": 4}, reference=wanted) for wanted in (True, False))
    assert scored.rounds == unscored.rounds and np.array_equal(scored.local, unscored.local)
    assert set(scored.metrics) - set(unscored.metrics) == {"optimality_gap"}


def test_a_users_mixing_matrix_is_used():
    settings = {"graph": "cycle", "agents": 4, "method": "nd-dffp", "rounds": 30}
    thirds = (np.eye(4) + nx.to_numpy_array(nx.cycle_graph(4))) / 3
    own, metropolis, default = (solve(rotating, mixing=mixing, **settings) for mixing in (thirds, "metropolis", None))
    assert np.allclose(own.local, metropolis.local, rtol=1e-12) and not np.allclose(own.local, default.local)


def test_history_stays_bounded():
    history = History()
    for round in range(50_000):
        history.add({"round": round, "seconds": 0.0})
    rounds = history.columns()["round"]
    assert len(rounds) <= 20_000 and rounds[:100].tolist() == list(range(100)) and rounds[-1] == 49_999


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "ni-dfp"}, "Did you mean 'ni-dffp'"),
        ({"graph": "cylce"}, "Did you mean 'cycle'"),
        ({"graph": nx.path_graph(3), "agents": 4}, "3 nodes, but 4 agents"),
        ({"agents": 0}, "agents is 0"),
        ({"agents": 10**12}, "at most"),
        ({"rounds": 2.5}, "whole number"),
        ({"tol": float("nan")}, "tol is nan"),
        ({"start": [1, 2, 3]}, "3 numbers, but x has 2"),
        ({"reference": True}, "no central reference"),
        ({"resume": True}, "need a folder"),
        ({"parameters": {"r": 3}}, "auto, which tunes itself"),
        ({"method": "ni-dffp", "parameters": {"sigma": 10}}, "method.sigma = 10 is out of range"),
        ({"method": "ni-dffp", "parameters": {"delta": 5}}, "method.delta"),
        ({"method": "ni-dffp", "parameters": {"kappa": 1e-9}}, "method.kappa"),
        ({"method": "ni-dffp", "parameters": {"tua": 1}}, "Did you mean 'tau'"),
        ({"method": "ni-dffp", "parameters": {"r": "big"}}, "expected a number"),
        ({"method": "nd-dffp", "parameters": {"tau": 1}}, "method.tau"),
        ({"method": "ni-dfb", "parameters": {"variant": "min"}}, "give one of 'equal', 'max', 'norm'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(rotating, **arguments)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (None, "must return a dffp_mpi.Agent"),
        (Agent(0), "dim is 0"),
        (Agent(2, lipschitz=-1), "lipschitz is -1"),
        (Agent(2, np.eye(3)), r"shape \(3, 3\)"),
        (Agent(2, lambda x: None), "returned None"),
        (Agent(2, lambda x: x * 1j), "real numbers"),
        (Agent(2, resolvent=lambda x, step: 0.0), r"resolvent returned shape \(\)"),
    ],
)
def test_bad_agents_are_named(agent, message):
    with pytest.raises(InputError, match=f"agent 0: .*{message}"):
        solve(lambda index, count: agent)
