"""`infeasible` comes soon where there is no solution, and never where there is one."""

import numpy as np
import pytest

from dffp_mpi import Agent, operators, solve, solve_central

SOON = 3000
SETS = {
    "boxes": [operators.box(upper=[1, 5, 5]), operators.box(lower=[1.01, -5, -5])],
    "balls": [operators.ball(1, [0, 0, 0]), operators.ball(1, [1.5, 1.5, 0])],
    "half-spaces": [operators.half_space(row, -1) for row in ([1, 2, 0], [-1, 0, 1], [0, -2, -1])],
    "equations": [operators.affine_set([[1, 1, 1]], [0]), operators.affine_set([[2, 2, 2]], [1])],
    "a ball and a polyhedron": [operators.ball(1), operators.polyhedron(-np.eye(3), [-0.7, -0.7, -0.7])],
}
ALONG = np.array([1.0, -2.0, 0.0])
ACROSS = np.eye(3) - np.outer(ALONG, ALONG) / 5


def holding(sets, operator=None):
    """Agents 0, 3, 6 and so on hold the sets."""
    held = dict(zip(range(0, 20, 3), sets, strict=False))
    return lambda index, count: Agent(3, operator and (lambda x: operator(x, index)), resolvent=held.get(index))


@pytest.mark.parametrize("operator", [None, lambda x, index: x - index])
@pytest.mark.parametrize("name", SETS)
def test_sets_that_do_not_meet_are_named(name, operator):
    result = solve(holding(SETS[name], operator), "cycle", 20, rounds=SOON)
    named = "agent 0, agent 3 and agent 6" if len(SETS[name]) == 3 else "agent 0 and agent 3"
    assert result.status == "infeasible" and f"those of {named} conflict" in result.message


@pytest.mark.parametrize("method", ["auto", "ni-dffp", "nd-dffp", "nids"])
def test_a_valley_that_falls_for_ever_names_its_entries(method):
    def make_agent(index, count):
        return Agent(3, lambda x: ACROSS @ (x - index) - ALONG, 1.0, gradient=True)

    result = solve(make_agent, "cycle", 8, method=method, rounds=SOON)
    assert result.status == "infeasible" and "run off in x0 and x1," in result.message


def test_a_linear_program_whose_constraints_cannot_hold_together_has_prices_that_run_off():
    def saddle(x):  # minimise x0 ≥ 0 with x0 ≤ −1, whose price is x1
        return np.array([1 + x[1], -1 - x[0]])

    result = solve(lambda index, count: Agent(2, saddle, 1.0, operators.box(0)), agents=3, rounds=SOON)
    assert result.status == "infeasible" and "run off in x1," in result.message


def test_a_centralized_run_can_tell():
    assert solve_central(Agent(3, lambda x: ACROSS @ x - ALONG, 1.0)).status == "infeasible"
    first, second = SETS["balls"]
    result = solve_central(Agent(3, lambda x: x, 1.0, first), "ffp3", second_resolvent=second)
    assert result.status == "infeasible" and "agent 0 and agent 1 ('second_resolvent')" in result.message


SLOW = {
    "a long flat stretch": holding([], lambda x, index: (x - 1e14).clip(-1, 1)),
    "a valley that ends far away": holding([operators.half_space(ALONG, 1e13)], lambda x, index: ACROSS @ x - ALONG),
    "a valley that is barely curved": holding([], lambda x, index: ACROSS @ x + 1e-12 * x - ALONG),
    "sets that meet far away": holding([operators.affine_set([[1, 1 + 1e-8 * k, 0]], [k]) for k in (0, 1)]),
    "sets that touch": holding([operators.ball(1), operators.ball(1, [2, 0, 0])], lambda x, index: x - 5),
    "a way out in an entry of other units": holding(
        [operators.half_space([1e6, 1e-6, 0], 1), operators.half_space([-1e6, -2e-6, 0], -3)]
    ),
}


@pytest.mark.parametrize("name", SLOW)
def test_slow_is_not_infeasible(name):
    result = solve(SLOW[name], "cycle", 4, rounds=1000, start=[0, 1e6 * name.startswith("a way"), 0])
    assert result.status not in ("infeasible", "diverged")
