"""CVXPY agents that hold only some names."""

import numpy as np
import pytest

pytest.importorskip("cvxpy")

import cvxpy as cp

from dffp_mpi import InputError, load, operators, solve

COUNT = 6
SIGNAL = np.sin(np.arange(3 * COUNT + 2.0)) + np.arange(3 * COUNT + 2.0) / 5


def piece(index, u):
    """Five samples, of which two overlap with each neighbour."""
    return cp.sum_squares(u[:3] - SIGNAL[3 * index :][:3]) + cp.norm1(cp.diff(u, 2))


def make_agent(index, count):
    u = cp.Variable(5, name="u")
    shared = {f"seam {k}": end for k, end in ((index, u[:2]), (index + 1, u[3:])) if 0 < k < count}
    coupled = {"ends": u[0] <= 1} if index in (0, count - 2) else {}
    return operators.from_cvxpy(cp.Problem(cp.Minimize(piece(index, u))), shared, coupled)


@pytest.fixture(scope="module")
def central():
    u = cp.Variable(SIGNAL.size)
    limit = u[0] + u[3 * COUNT - 6] <= 2
    whole = cp.Problem(cp.Minimize(sum(piece(k, u[3 * k :][:5]) for k in range(COUNT))), [limit])
    whole.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return whole.value, u.value, limit.dual_value


@pytest.mark.parametrize(
    "settings",
    [
        {"graph": "sharing"},
        {"graph": "path"},
        {"graph": "star"},
        {"graph": "path", "links": {"loss": 0.2, "on_loss": "stale"}},
        {"graph": "path", "method": "admm"},
    ],
    ids=str,
)
def test_expressions_and_relayed_prices_agree_with_the_central_problem(central, settings):
    result, (cost, u, price) = solve(make_agent, agents=COUNT, reference=True, **settings), central
    assert result.status == "converged" and result.objective == pytest.approx(cost, rel=1e-6)
    assert price > 0.1 and result.prices["ends"] == pytest.approx(price, rel=1e-5)
    assert result.metrics["optimality_gap"] < 1e-6
    for k in range(1, COUNT):
        np.testing.assert_allclose(result.shared[f"seam {k}"], u[3 * k :][:2], atol=1e-5)


def test_a_link_carries_its_seam_and_what_it_relays_and_a_run_resumes(tmp_path):
    whole = solve(make_agent, "path", COUNT)
    assert whole.summary["bytes"] / whole.summary["messages"] / 8 == pytest.approx(2 + 4 / 5)
    solve(make_agent, "path", COUNT, rounds=37, checkpoint_every=37, out=tmp_path)
    np.testing.assert_array_equal(solve(make_agent, "path", COUNT, resume=True, out=tmp_path).x, whole.x)
    np.testing.assert_allclose(load(tmp_path).shared["seam 2"], whole.shared["seam 2"])


def test_a_conflict_across_a_relay_is_proven():
    def make(index, count):
        x, y = cp.Variable(name="x"), cp.Variable(name="y")
        limits = {0: [x <= 0], 3: [x >= 1]}.get(index)
        return operators.from_cvxpy(cp.Problem(cp.Minimize((y - index) ** 2), limits), [x, y] if limits else [y])

    result = solve(make, "path", 5)
    assert result.status == "infeasible" and "involves x." in result.message


@pytest.mark.parametrize(
    ("shared", "message"),
    [
        (lambda u: {"size": cp.norm(u)}, "not real and affine"),
        (lambda u: {"first": 1.0}, "must be a CVXPY expression"),
        (lambda u: [u[0]], "give it a name"),
    ],
)
def test_what_cannot_be_shared_is_refused(shared, message):
    u = cp.Variable(2, name="u")
    with pytest.raises(InputError, match=message):
        operators.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(u))), shared(u))
