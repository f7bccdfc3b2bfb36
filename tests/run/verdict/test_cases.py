"""Small problems on which a single norm of the residual gives a wrong verdict."""

from pathlib import Path

import numpy as np
import pytest

from dffp_mpi import solve

CASES = Path(__file__).with_name("cases")
LOAD = np.array([4.823, 4.5373, 5.1088, 9, 9, 6])


def run_agents(name, count, **options):
    return solve("python", agents=count, keys={"agent": f"{CASES / 'agents.py'}:{name}"}, **options)


@pytest.mark.parametrize(("name", "base"), [("plant-offset", 1e5), ("plant-costly", 0)])
def test_a_plant_with_one_large_number(name, base):
    result = solve(CASES / f"{name}.toml")
    assert result.status == "converged"
    np.testing.assert_allclose(np.subtract(result.summary["vpp"]["load"], base), LOAD, atol=1e-4)


def test_timestamps():
    result = solve(CASES / "timestamps.toml")
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, [0, 3, 5], atol=1e-5)


@pytest.mark.parametrize(("payoff", "value"), [("penalty.csv", -0.285714), ("penalty-mild.csv", -0.285255)])
def test_a_game_with_a_penalty(payoff, value):
    result = solve(CASES / "penalty.toml", keys={"payoff": str(CASES / payoff)}, reference=True)
    assert result.status == "converged" and result.metrics["value"] == pytest.approx(value, abs=2e-6)
    assert result.summary["reference"]["value"] == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("name", ["timestamps", "penalty"])
@pytest.mark.parametrize("settings", [{"parameters": {"metric": "none"}}, {"method": "ni-dffp"}])
def test_without_a_metric_a_wrong_answer_is_not_converged(name, settings):
    result = solve(CASES / f"{name}.toml", rounds=1500, **settings)
    assert result.status in ("round_limit", "stalled")
    assert not all(check["passed"] for check in result.summary["checks"])


def test_separated_classes():
    result = solve(CASES / "separated.toml")
    assert result.status == "infeasible" and "l2" in result.message


def test_disjoint():
    result = run_agents("disjoint", 2)
    assert result.status == "infeasible" and "agent 0 and agent 1" in result.message


@pytest.mark.parametrize("tol", [1e-8, 1e-4])
def test_unbounded(tol):
    result = run_agents("unbounded", 3, tol=tol)
    assert result.status == "infeasible" and "run off in x1," in result.message


def test_no_minimiser():
    result = run_agents("no_minimiser", 3)
    assert result.status == "stalled" and "no solution" in result.message


def test_linear_program(ceiling):
    result, costs = run_agents("linear_program", 10), np.zeros(10)
    for index in range(10):
        random = np.random.default_rng(index)
        random.normal(size=(6, 10)), random.uniform(1, 2, 6)
        costs += random.normal(size=10)
    assert result.status == "converged" and costs @ result.x == pytest.approx(-10.003475, abs=1e-6)
    assert result.rounds <= ceiling


def test_equations(ceiling):
    result = run_agents("equations", 10)
    assert result.status == "converged" and np.abs(result.local - 1).max() < 1e-6
    assert result.rounds <= ceiling


def test_pursuit(ceiling):
    result = run_agents("pursuit", 10)
    assert result.status == "converged" and np.abs(result.local - (np.arange(60) < 4)).max() < 1e-6
    assert result.rounds <= ceiling


def test_cournot():
    result = run_agents("cournot", 4)
    assert result.status == "converged" and not result.summary["warnings"]
    np.testing.assert_allclose(result.x, [5, 4, 3, 2], atol=1e-6)
