"""What a run says of its answer before it has converged, against the same model as one CVXPY problem."""

import csv

import numpy as np
import pytest

pytest.importorskip("cvxpy")

import cvxpy as cp
import cvxpy_models as models

from dffp_mpi import operators, solve

BOUNDED = [models.vehicles, models.random_model("socp", "both"), models.random_model("lp", "shared"), models.portfolio]


def in_units(model, cost, amount):
    def scaled(random, index, count):
        problem, shared, coupled = model(random, index, count)
        coupled = {name: type(one)(amount * one.args[0], amount * one.args[1]) for name, one in coupled.items()}
        return cp.Problem(cost * problem.objective, problem.constraints), shared, coupled

    return scaled


def excesses(model, result):
    """By the name of each coupled constraint: whether it is an equation, and its left side less its right."""
    found = {}
    for agent, (problem, _, coupled) in enumerate(models.parts_of(model, len(result.variables))):
        for variable in problem.variables():
            variable.save_value(result.variables[agent][variable.name()])
        for name, one in coupled.items():
            found[name] = isinstance(one, cp.constraints.Equality), found.get(name, (0, 0))[1] + one.expr.value
    return found


def gaps(model, rounds, cost=1.0, amount=1.0, **settings):
    """By how much the bound of each run that is cut short is on the safe side of the optimum, relatively."""
    parts, scaled = models.parts_of(model, 4), in_units(model, cost, amount)
    optimum, sign = cost * models.central(parts)[0], -1 if isinstance(parts[0][0].objective, cp.Maximize) else 1
    results = [solve(models.maker(scaled), agents=4, rounds=limit, tol=0, **settings) for limit in rounds]
    return np.array([sign * (optimum - result.history["objective_bound"][-1]) / abs(optimum) for result in results])


@pytest.mark.parametrize("model, cost, amount", list(zip(BOUNDED, [1e7, 1, 1e-6, 1], [1e-4, 1, 1, 1e5], strict=True)))
def test_the_bound_is_true_and_closes_in(model, cost, amount):
    found = gaps(model, [1, 8, 150], cost, amount)
    assert (found > -1e-9).all() and found[-1] < min(1e-2, found[0] / 10)


@pytest.mark.long
@pytest.mark.parametrize("model", [models.semidefinite, *models.GALLERY])
def test_the_bound_is_true_or_missing_on_models_of_other_kinds(model):
    assert not (gaps(model, [0, 1, 5, 20, 100]) < -1e-8).any()


def test_an_unbounded_lagrangian_gives_no_bound():
    def make_agent(index, count):
        sold = cp.Variable(name="sold")
        cost = -sold if index else cp.square(sold - 5)
        return operators.from_cvxpy(cp.Problem(cp.Minimize(cost)), coupled={"stock": sold <= 1})

    result = solve(make_agent, "path", agents=2, rounds=3)
    assert result.status == "round_limit" and result.metrics["objective_bound"] is None
    assert "optimum" not in result.summary["answer"][0]


def test_the_history_has_rare_bounds_that_leave_no_trace():
    make_agent, settings = models.maker(models.vehicles), {"agents": 3, "rounds": 1100, "tol": 0, "method": "ni-dffp"}
    with_bound, without = (solve(make_agent, sample_every=every, **settings) for every in (250, 1100))
    assert with_bound.history["round"][np.isfinite(with_bound.history["objective_bound"])].tolist() == [1000, 1100]
    assert with_bound.x.tolist() == without.x.tolist()
    assert np.nanmax(with_bound.history["objective_bound"]) <= models.central(models.parts_of(models.vehicles, 3))[0]


@pytest.mark.parametrize(
    "model", [models.random_model("socp", "both"), in_units(models.random_model("qp", "both"), 1, 1e3), models.control]
)
def test_the_violation_is_that_of_the_written_constraints(model, tmp_path):
    result = solve(models.maker(model), agents=4, rounds=6, out=tmp_path)
    written, rows = excesses(model, result), list(csv.DictReader((tmp_path / "limits.csv").read_text().splitlines()))
    expected = np.concatenate([np.ravel(written[name][1]) for name in sorted(written)])
    np.testing.assert_allclose([float(row["excess"]) for row in rows], expected, atol=1e-4 * np.abs(expected).max())
    violations = np.where([written[row["name"]][0] for row in rows], np.abs(expected), expected)
    worst = rows[violations.argmax()]
    assert result.metrics["coupled_violation"] == pytest.approx(violations.max(), rel=1e-4)
    assert result.summary["cvxpy"]["most_violated"] == worst["name"] + worst["entry"]


def test_an_infinite_limit_is_never_violated():
    def make_agent(index, count):
        sold = cp.Variable(2, name="sold")
        own = cp.Problem(cp.Minimize(cp.sum_squares(sold - 3 - index)))
        return operators.from_cvxpy(own, coupled={"stock": sold <= np.array([np.inf, 100])})

    result = solve(make_agent, agents=3, rounds=2, tol=0)
    assert not result.history["coupled_violation"].any() and result.summary["cvxpy"]["most_violated"] is None


def test_a_converged_run_names_the_limits_that_have_a_price():
    optimum, prices, _ = models.central(models.parts_of(models.vehicles, 4))
    result, binding = solve(models.maker(models.vehicles), agents=4), np.flatnonzero(prices["feeder"] > 1e-6)
    assert 0 < binding.size < 6 and result.metrics["objective_bound"] == pytest.approx(optimum, rel=1e-7)
    named = ", ".join(f"feeder[{k}]" for k in binding)
    assert f"binding limits, {binding.size} of 6: {named}" in result.summary["answer"]
    assert result.summary["answer"][-1].startswith("charge of 4 agents: from ")
