"""Games with shared limits, on a graph and with a total, and the scaling by blocks that they rest on."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from game_problems import COSTS, POLLUTION, RIVER, SLOPES, Market, river, river_with_a_regulator
from scipy.optimize import linprog

from dffp_mpi import Agent, InputError, Solver, load, solve
from dffp_mpi import operators as op


@pytest.mark.parametrize(("make_agent", "agents", "most"), [(river, 3, 1000), (river_with_a_regulator, 4, 1500)])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_river_basin_with_its_prices_in_any_unit(make_agent, agents, most, unit):
    result = solve(make_agent, agents=agents, arguments={"unit": unit})
    assert result.status == "converged" and result.rounds <= most and not result.summary["warnings"]
    np.testing.assert_allclose(result.x * [1, 1, 1, unit, unit], RIVER, atol=1e-6)


def test_the_example_and_its_stored_prices(tmp_path):
    make_agent = runpy.run_path(Path(__file__).parents[2] / "problems/river_basin.py")["make_agent"]
    for result in (solve(make_agent, agents=3, out=tmp_path), load(tmp_path)):
        np.testing.assert_allclose(result.prices["river"], RIVER[3:], atol=1e-6)
        np.testing.assert_allclose(result.shared["player 1"], RIVER[1], atol=1e-6)


def test_the_gain_is_large_until_the_equilibrium():
    early, late = (solve(river, agents=3, rounds=rounds) for rounds in (5, 1000))
    assert early.summary["players"]["gain"] > 1e-2 and late.summary["players"]["gain"] < 1e-9
    assert [[c["passed"] for c in run.summary["checks"] if c["name"] == "gain"] for run in (early, late)] == [[0], [1]]


def test_a_run_cut_short_names_the_block_that_is_behind():
    def make_agent(index, count):  # the first block is right from the start
        def operator(x):
            return np.array([x[0], x[1], x[2] + 3 * x[3] - index, x[3] - 3 * x[2]])

        return Agent(4, operator, resolvent=op.product((2, op.ball(1)), (2, op.ball(50))))

    result = solve(make_agent, agents=6, rounds=10)
    assert result.status == "round_limit" and "in the block from x2 to x3" in result.message


def test_players_on_a_graph_hold_only_whom_they_see():
    count, targets = 12, np.arange(12.0)
    J = 2 * np.eye(count) + 1.5 * np.eye(count, k=1) - 0.5 * np.eye(count, k=-1)

    def make_agent(index, count):
        return op.player([1] * count, index, lambda x: J[index] @ x - targets[index], sees=np.flatnonzero(J[index]))

    result = solve(make_agent, "sharing", count)
    assert result.status == "converged" and result.summary["bytes"] / result.summary["messages"] <= 2 * 8
    np.testing.assert_allclose(result.x, np.linalg.solve(J, targets), atol=1e-6)


@pytest.mark.parametrize(("firms", "power", "settings"), [(5, 1, {}), (12, 1, {"collect": False}), (4, 1.5, {})])
def test_an_aggregative_game_sends_the_total_and_the_prices(firms, power, settings):
    result = solve(market := Market(firms, power), agents=firms, **settings)
    market.check(result)
    assert not result.summary["warnings"]
    assert result.summary["bytes"] / result.summary["messages"] == 6 * 8


@pytest.mark.parametrize("settings", [{"method": "nd-dfrb"}, {"links": {"loss": 0.2, "on_loss": "stale"}}])
def test_shared_limits_under_another_method_and_over_poor_links(settings):
    def make_agent(index, count):
        return op.player([1, 1], index, lambda x: x[index] + 0.5 * x[1 - index] - 3, coupled={"sum": (1.0, 1.0)})

    result = solve(make_agent, agents=2, **settings)
    np.testing.assert_allclose(result.x, [1, 1, 1.5], atol=1e-6)


@pytest.mark.parametrize(("make_agent", "agents"), [(river_with_a_regulator, 4), (Market(4), 4), (Market(4, 1.5), 4)])
def test_a_game_resumes_exactly_and_starts_another(tmp_path, make_agent, agents):
    whole = solve(make_agent, agents=agents)
    solve(make_agent, agents=agents, rounds=130, checkpoint_every=130, out=tmp_path)
    resumed = solve(make_agent, agents=agents, resume=True, out=tmp_path)
    np.testing.assert_array_equal(resumed.local, whole.local)
    again = solve(make_agent, agents=agents, start=tmp_path, tol=1e-6)
    is_curved = getattr(make_agent, "power", 1) != 1  # its total then gets another weight, and so other multipliers
    assert again.status == "converged" and again.rounds < whole.rounds / (1 if is_curved else 2)


def test_a_live_solver_follows_a_players_new_cost():
    costs = COSTS.copy()

    def make_agent(index, count):
        limit = {"river": (POLLUTION[:, index], 100 / 3)}
        return op.player([1, 1, 1], index, lambda x: SLOPES[index] @ x + costs[index], op.nonnegative(), coupled=limit)

    with Solver(make_agent, agents=3) as solver:
        solver.solve()
        costs[1] += 0.5
        result = solver.solve()
    right = np.linalg.solve(np.block([[SLOPES, POLLUTION[:1].T], [POLLUTION[:1], 0]]), [*-costs, 100])
    np.testing.assert_allclose(result.x[:4], right, atol=1e-6)


def test_limits_that_nobody_can_meet_are_never_called_converged():
    def make_agent(index, count):
        return op.player([1, 1], index, lambda x: x[index], op.box(1, 2), coupled={"sum": (1.0, 0.5)})

    assert solve(make_agent, agents=2, rounds=3000).status == "infeasible"


@pytest.mark.parametrize("metric", [{"metric": "full"}, {}])
def test_the_full_metric_solves_a_valley_along_no_axis(metric):
    squeeze = np.array([[1.0, 1.0, 0.0], [0.0, 1e-3, 0.0], [0.0, 0.0, 1.0]])
    J, right = squeeze.T @ [[1, 2, 0], [-2, 1, 1], [0, -1, 1]] @ squeeze, np.array([1.0, -2.0, 0.0])

    def make_agent(index, count):
        return Agent(3, lambda x: J @ (x - right) + [index - 1, 0, 1], resolvent=op.box([-9, -9, 0], 9))

    result = solve(make_agent, agents=3, parameters=metric, rounds=3000)
    assert result.status == "converged" and result.summary["metric"]["name"] == "full"
    np.testing.assert_allclose(result.x, right, atol=1e-5)


def test_private_entries_in_other_units_beside_an_agent_with_none():
    def make_agent(index, count):
        if not index:
            return Agent(1, lambda x: x - 1)
        limits = op.product((1, None), (1, op.box(0, 1e7)))
        return Agent(2, lambda x: (x[0] - 1e-6 * x[1] + [0, 2]) * [1, -1e-6], resolvent=limits, private=1)

    result = solve(make_agent, agents=2, rounds=1000)
    assert result.status == "converged"
    np.testing.assert_allclose([*result.x, *result.private[1]], [3, 5e6], rtol=1e-6)


@pytest.mark.parametrize("offset", [1e4, 1e7, 3e10])
def test_an_offset_is_not_taken_for_a_unit_in_the_verdict(offset):
    def make_agent(index, count):
        def gradients(u, v):
            return (index + 1) * (v - 1.25) + 2 * index - 1, (index + 1) * (u - offset) + 1 - 2 * index

        return op.minimax((1, 1), gradients)

    result = solve(make_agent, agents=2, rounds=3000)
    assert result.status == "converged" or offset > 1e9
    assert result.status != "converged" or np.abs(result.x - [offset, 1.25]).max() < 1e-4


def test_a_composite_fit_starts_warm_and_from_a_point_near_its_answer():
    make_agent = runpy.run_path(Path(__file__).parents[2] / "problems/svm.py")["make_agent"]
    cold = solve(make_agent, agents=3)
    warm, near = (solve(make_agent, agents=3, start=start, rounds=3000) for start in (cold, cold.x))
    assert warm.status == near.status == "converged" and warm.rounds < cold.rounds / 2
    np.testing.assert_allclose([warm.x, near.x], [cold.x] * 2, atol=1e-6)


def test_price_slopes_need_not_be_symmetric():
    D, costs = np.array([[1.0, 4.0], [-4.0, 1.0]]), np.arange(12.0).reshape(6, 2)
    result = solve(lambda i, n: op.aggregative_player(2, lambda own, total: own + D @ total - costs[i]), agents=6)
    assert result.status == "converged"
    np.testing.assert_allclose(result.shared["total"], np.linalg.solve(np.eye(2) + 6 * D, costs.sum(0)), atol=1e-6)


def test_a_linear_program_gets_exact_solves():
    random = np.random.default_rng(3)
    c, A, b = random.normal(size=(6, 4)), random.normal(size=(6, 4, 4)), random.uniform(0.5, 1.5, (6, 4))
    result = solve(lambda i, n: Agent(4, lambda x: c[i], resolvent=op.polyhedron(A[i], b[i])), agents=6)
    assert result.status == "converged" and result.summary["parameters"]["scheme"].startswith("Peaceman")
    np.testing.assert_allclose(
        result.x, linprog(c.sum(0), A.reshape(-1, 4), b.ravel(), bounds=(None, None)).x, atol=1e-6
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: op.player([1, 1], 0, abs, sees=[2]), "from 0 to 1"),
        (lambda: op.player([2, 1], 0, abs, coupled={"a": (np.eye(3), 1)}), "has 3 columns"),
        (lambda: op.player([2, 1], 0, abs, coupled=[np.eye(2), 1]), "Give names with pairs"),
        (lambda: op.aggregative_player(2, 1.0), "function of own and total"),
        (lambda: op.aggregative_player(2, max, np.eye(3)), "has 3 columns"),
        (lambda: solve(lambda i, n: op.aggregative_player(1 + i, max), agents=2), "total"),
    ],
)
def test_bad_players_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
