"""The example of a user's method, which has no MPI in it."""

import csv

import numpy as np
import pytest
from launching import ROOT, dffp, solution, summary

from dffp_mpi import InputError, solve

METHOD = f"{ROOT}/problems/own_method.py:ReflectedPrimalDual"
GAME = ["matrix-game", "--set", "size=3", "--agents", 4, "--rounds", 200, "--tol", 0]
COUNTS = ("rounds", "messages", "bytes")


def solved(method=METHOD, **settings):
    return solve("matrix-game", agents=4, method=method, keys={"size": 3}, **settings)


@pytest.fixture(scope="module")
def alone():
    return solved(rounds=200, tol=0)


def test_it_reaches_the_central_solution():
    result = solved(graph="star", rounds=20_000)
    assert result.status == "converged"
    assert result.metrics["optimality_gap"] < 1e-6


def test_it_is_measured_and_counted_as_a_built_in_method_is(alone):
    built_in = solved("nd-dfrb", rounds=200, tol=0)
    assert alone.metrics.keys() == built_in.metrics.keys()
    assert [alone.summary[name] for name in COUNTS] == [built_in.summary[name] for name in COUNTS]


def test_it_checks_its_parameter():
    with pytest.raises(InputError, match="between 0 and 1"):
        solved(parameters={"balance": 1.5})


@pytest.mark.parametrize("ranks", [1, 2])
def test_run_gives_the_same_on_any_ranks(tmp_path, alone, ranks):
    dffp("run", *GAME, "--method", METHOD, "--ranks", ranks, "--out", tmp_path)
    found = summary(tmp_path)
    assert (found["ranks"], found["method"]) == (ranks, "ReflectedPrimalDual")
    assert found["metrics"] == pytest.approx(alone.metrics, rel=1e-8)
    assert [found[name] for name in COUNTS] == [alone.summary[name] for name in COUNTS]
    np.testing.assert_allclose(solution(tmp_path), alone.local, atol=1e-12)


def test_compare_gives_the_same_on_real_ranks(tmp_path, alone):
    dffp("compare", *GAME, "--methods", METHOD, "--ranks", 2, "--no-plots", "--out", tmp_path)
    (run,) = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert (run["ranks"], run["method"]) == ("2", "ReflectedPrimalDual")
    assert {name: float(run[name]) for name in alone.metrics} == pytest.approx(alone.metrics, rel=1e-8)
    assert [int(run[name]) for name in COUNTS] == [alone.summary[name] for name in COUNTS]
