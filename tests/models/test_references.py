"""The central references on awkward scales, against solutions that are known by other means."""

import numpy as np
import pytest

from dffp_mpi import solve
from dffp_mpi.models.affine.reference import solve_affine
from dffp_mpi.models.matrix_game import reference as games
from dffp_mpi.models.matrix_game.pivoting import exact_equilibrium
from dffp_mpi.models.vpp import reference as plants
from dffp_mpi.models.vpp.plant import Grid, net_draws
from dffp_mpi.operators import ball, box, simplex

DEMAND = np.array([4.0, 3, 5, 9, 11, 6])


@pytest.mark.parametrize("copies", [1, 20])
@pytest.mark.parametrize("penalty", [1e4, 1e9, 1e13])
def test_a_penalty_does_not_hide_the_other_payoffs(penalty, copies):
    payoff = np.array([[3, -1, -penalty], [-2, 4, 1], [0, -1, 2]])
    u = np.linalg.solve(payoff, np.ones(3))  # every strategy is played, so all rows tie
    found = games.solve_game(np.tile(payoff, (copies, copies)))
    assert found.facts["value"] == pytest.approx(1 / u.sum(), rel=1e-8)
    np.testing.assert_allclose(found.x[: 3 * copies].reshape(copies, 3).sum(axis=0), u / u.sum(), atol=1e-8)
    assert found.facts["unique"] is (copies == 1)


def test_exact_pivoting_agrees_with_highs():
    payoff = np.random.default_rng(0).normal(size=(22, 25))
    found = games.solve_game(payoff)
    assert found.facts["solver"] == "linprog" and found.facts["unique"]
    np.testing.assert_allclose(np.concatenate(exact_equilibrium(payoff)), found.x, atol=1e-12)


def test_a_game_with_every_strategy_in_play_needs_no_linear_program():
    payoff = 30 * np.eye(21) - np.random.default_rng(0).random((21, 21))
    found = games.solve_game(payoff)
    assert found.facts["solver"] == "linear equations" and found.facts["unique"]
    np.testing.assert_allclose(np.concatenate(exact_equilibrium(payoff)), found.x, atol=1e-12)


def test_strategies_that_are_no_equilibrium_are_withheld(monkeypatch):
    monkeypatch.setattr(games, "exact_equilibrium", lambda _: (np.array([0.6, 0.4, 0]), np.array([0.5, 0.5])))
    with pytest.raises(ArithmeticError, match="best replies"):
        games.solve_game(np.array([[1, -1, 1e12], [-1, 1, 1e12]]) + 1e9)


@pytest.mark.parametrize("far", [1.0, 1e6, 1e12])
def test_a_large_entry_does_not_hide_the_others(far):
    units = np.array([far**-0.5, 1, far**0.5])
    matrix, x = np.array([[2.0, 1, 0], [-1, 2, 1], [0, 1, 3]]), np.array([0.5, 0, 2])
    offset = np.array([0, far, 0]) - matrix @ x
    found = solve_affine(matrix / units / units[:, None], offset / units, box(lower=0))
    np.testing.assert_allclose(found.x / units, x, atol=1e-12)
    assert found.facts["unique"]


@pytest.mark.parametrize("region", [None, box(-50, 50), ball(50), ball(0.9), simplex()])
@pytest.mark.parametrize("scale", [1e-7, 0.3, 1e7])
def test_a_singular_problem_is_not_called_unique(region, scale):
    for seed in range(10):
        factor = np.random.default_rng(seed).normal(size=(4, 2))
        matrix = scale * factor @ factor.T
        assert not solve_affine(matrix, -matrix @ np.full(4, 0.25), region).facts["unique"]


def battery(most=2.0, cost=1.0, level_min=(-3, -3, -3, -3, -3, 0)):
    columns = [most, most, 0.1 * cost, 0.1 * cost, 0.2 * cost, 0.2 * cost, 0.9, 0.9, level_min, 3]
    return np.array([np.broadcast_to(column, 6) for column in columns], dtype=float)


@pytest.mark.parametrize("idle", [battery(most=0), battery(most=0, level_min=0), battery(cost=1e6)])
def test_an_idle_battery_changes_nothing(idle):
    grid = Grid(DEMAND, np.full(6, 9.0))
    without = plants.solve_plant(np.array([battery()] * 3), grid)
    found = plants.solve_plant(np.array([battery()] * 3 + [idle]), grid)
    np.testing.assert_allclose(found.schedules, [*without.schedules, np.zeros(12)], atol=1e-8)


@pytest.mark.parametrize("base", [0, 1e2, 1e4, 1e6])
@pytest.mark.parametrize("cost", [1e-6, 1e-3, 1, 1e3, 1e6])
def test_a_plant_is_solved_at_any_cost_and_base_load(cost, base):
    found = plants.solve_plant(np.array([battery(cost=cost)] * 3), Grid(DEMAND + base, np.full(6, 9 + base)))
    draw = net_draws(found.schedules).sum(axis=0)
    assert (DEMAND + draw).max() <= 9 + 1e-8
    if max(cost, base) >= 1e3:  # cycling is so dear that the batteries shave the peak, and do no more
        assert draw[4] == pytest.approx(-2) and draw.clip(0).sum() == pytest.approx(2 / 0.9**2)


def test_many_batteries_have_the_price_that_a_run_finds():
    """With many batteries and few periods, the reference factors its equations in another order."""
    result = solve("vpp", agents=12, keys={"periods": 6, "headroom": -0.6})
    assert result.status == "converged" and result.metrics["optimality_gap"] < 1e-6
