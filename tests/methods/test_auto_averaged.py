"""`auto` where G is zero or constant, against HiGHS and known answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from dffp_mpi import Agent, solve
from dffp_mpi.operators import l1, polyhedron


def program(index, size=10, rows=6):
    random = np.random.default_rng(index)
    return random.normal(size=(rows, size)), random.uniform(1, 2, rows), random.normal(size=size)


def linear_program(cost=1.0, unit=1.0, **shape):
    def make_agent(index, count):
        matrix, bound, slope = program(index, **shape)
        return Agent(slope.size, lambda x: cost * slope, resolvent=polyhedron(matrix, unit * bound), gradient=True)

    return make_agent


def by_highs(count, **shape):
    matrices, bounds, slopes = zip(*(program(index, **shape) for index in range(count)), strict=True)
    return linprog(sum(slopes), np.vstack(matrices), np.concatenate(bounds), bounds=(None, None)).x


@pytest.mark.parametrize(("cost", "unit"), [(1, 1), (1e-9, 1e6), (1e9, 1e-6)])
def test_the_resolvents_give_a_linear_programs_scale(cost, unit, ceiling):
    def make_agent(index, count):  # a set that is only a function has no exact solves
        agent = linear_program(cost, unit, size=3, rows=4)(index, count)
        return replace(agent, resolvent=lambda x, step: agent.resolvent(x, step))

    result = solve(make_agent, agents=4)
    assert result.status == "converged" and result.summary["parameters"]["scheme"] == "averaged splitting"
    # The verdict waits for round-off in the large unit, so it is the residual that shows the pace.
    rounds = result.history["round"][result.history["residual"] <= 1e-8][0]
    assert rounds <= ceiling
    np.testing.assert_allclose(result.x / unit, by_highs(4, size=3, rows=4), atol=1e-6)


def test_a_resolvent_need_not_take_the_steps_of_the_probe():
    def resolvent(x, step, center):
        assert 1e-6 < step < 1e6
        return center + l1()(x - center, step)

    result = solve(lambda index, count: Agent(1, resolvent=lambda x, step: resolvent(x, step, index**2)), agents=5)
    assert result.status == "converged" and result.x[0] == pytest.approx(4)


def test_a_g_that_is_zero_only_near_the_start_gets_its_own_scheme():
    def make_agent(index, count):
        return Agent(1, lambda x: np.maximum(x - 5 - index, 0), resolvent=lambda x, step: x + 2 * step, gradient=True)

    result = solve(make_agent, agents=3, rounds=1000, start=[-100.0])
    assert result.status == "converged" and result.x[0] == pytest.approx(8)
    assert "momentum" in result.summary["parameters"]["scheme"]


def test_a_resumed_run_is_the_unbroken_one(tmp_path):
    make_agent, options = linear_program(size=3, rows=4), {"agents": 4, "tol": 0}
    solve(make_agent, rounds=53, out=tmp_path, checkpoint_every=53, **options)
    resumed = solve(make_agent, rounds=130, out=tmp_path, resume=True, **options)
    np.testing.assert_array_equal(resumed.local, solve(make_agent, rounds=130, **options).local)


@pytest.mark.parametrize("seed", range(12))
def test_round_off_at_a_corner_is_not_taken_for_a_force(seed):
    """Every point near the start projects on the one corner that is the solution."""
    random = np.random.default_rng(seed)
    rows = np.eye(3) + 0.2 * random.normal(size=(3, 3))
    corner, cost = -5 * rows.sum(axis=0), -rows.sum(axis=0)
    agent = Agent(3, lambda x: cost, resolvent=polyhedron(rows, rows @ corner), gradient=True)
    result = solve(lambda index, count: agent, "cycle", 1)
    assert result.status == "converged"
    assert result.x == pytest.approx(corner, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_learned_penalties_do_not_magnify_the_round_off_of_an_offset(seed):
    random, offset = np.random.default_rng(seed), np.full(4, 1e6)
    costs, rows, bounds = random.normal(size=(5, 4)), random.normal(size=(5, 5, 4)), random.uniform(0.5, 1.5, (5, 5))

    def make_agent(i, count):
        return Agent(4, lambda x: costs[i], resolvent=polyhedron(rows[i], bounds[i] + rows[i] @ offset), gradient=True)

    best = linprog(costs.sum(axis=0), rows.reshape(-1, 4), bounds.ravel(), bounds=(None, None))
    result = solve(make_agent, "cycle", 5, rounds=4000)
    assert result.status == "converged" and result.x - offset == pytest.approx(best.x, abs=1e-6)
