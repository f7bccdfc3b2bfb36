"""Penalties, cones, g(Ax), players and their examples, against the same problem solved centrally by CVXPY."""

import runpy

import numpy as np
import pytest
from launching import ROOT
from scipy.sparse import csr_array

from dffp_mpi import InputError, solve
from dffp_mpi import operators as op
from dffp_mpi.operators.composition import Conjugate
from dffp_mpi.operators.rescaling import rescaled_resolvent

cp = pytest.importorskip("cvxpy")

RANDOM = np.random.default_rng(2)
POINTS, ROWS, WEIGHTS = 2 * RANDOM.normal(size=(4, 9)), RANDOM.normal(size=(6, 9)), RANDOM.uniform(size=9)
GAPS = np.array([1, 0, 0.3, 2, 9, 0.1, 1, 0.5])


def central(cost, limits=()):
    problem = cp.Problem(cp.Minimize(cost), list(limits))
    problem.solve(cp.SCS, eps=1e-10)
    assert problem.status == "optimal"


def square(u):
    return cp.reshape(u, (3, 3), order="C")


# Ours, and its penalty or its list of constraints.
RESOLVENTS = {
    "hinge": (op.hinge(WEIGHTS, 0.5), lambda u: WEIGHTS @ cp.pos(0.5 - u)),
    "huber": (op.huber(WEIGHTS, 0.7), lambda u: WEIGHTS @ cp.huber(u, 0.7) / 2),
    "groups": (op.group_norm([[0, 4], [1, 2, 8]], [1, 2]), lambda u: cp.norm(u[[0, 4]]) + 2 * cp.norm(u[[1, 2, 8]])),
    "variation": (op.total_variation(0.8), lambda u: 0.8 * cp.tv(u)),
    "weighted variation": (op.total_variation(GAPS), lambda u: GAPS @ cp.abs(cp.diff(u))),
    "nuclear": (
        op.product((6, op.nuclear_norm((2, 3), 1.5)), (3, None)),
        lambda u: 1.5 * cp.normNuc(cp.reshape(u[:6], (2, 3), order="C")),
    ),
    "second order": (op.second_order_cone(), lambda u: [cp.norm(u[1:]) <= u[0]]),
    "psd": (op.psd_cone(3), lambda u: [square(u) == square(u).T, square(u) >> 0]),
    "equal rows": (op.polyhedron(ROWS, 1, equal=[0, 3]), lambda u: [ROWS @ u <= 1, ROWS[[0, 3]] @ u == 1]),
    "marked rows": (op.polyhedron(ROWS, 1, np.arange(6) > 3), lambda u: [ROWS[:4] @ u <= 1, ROWS[4:] @ u == 1]),
}


@pytest.mark.parametrize("name", RESOLVENTS)
def test_a_resolvent_agrees(name):
    (ours, theirs), u = RESOLVENTS[name], cp.Variable(9)
    for x, step in zip(POINTS, [0.1, 1, 2, 7], strict=True):
        term, distance = theirs(u), cp.sum_squares(u - x) / 2
        cost, limits = (distance, term) if isinstance(term, list) else (distance + step * term, [])
        central(cost, limits)
        np.testing.assert_allclose(ours(x, step), u.value, atol=1e-7)


def test_total_variation_keeps_its_digits():
    x, resolve = POINTS[0], op.total_variation()
    np.testing.assert_allclose(resolve(x, 1e30), x.mean(), atol=1e-13)
    np.testing.assert_allclose(resolve(x + 1e9) - 1e9, resolve(x), atol=1e-6)
    np.testing.assert_allclose(resolve(x, 0), x, atol=1e-14)
    assert resolve([3.0]) == 3


@pytest.mark.parametrize("own", [op.hinge(WEIGHTS), op.huber(2, WEIGHTS), Conjugate(op.hinge(WEIGHTS))])
def test_in_other_units_a_resolvent_is_the_same(own):
    for x in POINTS:
        np.testing.assert_allclose(4 * rescaled_resolvent(own, np.full(9, 4.0))(x / 4, 1 / 16), own(x), atol=1e-13)


def test_a_composite_gets_scales_for_entries_in_unlike_units():
    units, rows = np.array([1.0, 1e4, 1.0]), np.random.default_rng(0).normal(size=(3, 4, 3))

    def make_agent(index, count):
        return op.composite(rows[index] / units, op.l1(), -rows[index].sum(axis=1))

    result = solve(make_agent, agents=3, rounds=2000)
    assert result.status == "converged" and result.x == pytest.approx(units, rel=1e-5)


def test_composites_of_different_heights():
    x, rows = cp.Variable(3), ROWS[:, :3]
    agents = [
        op.composite(rows, op.huber(), WEIGHTS[:6] * 4, prox=op.l1(0.1)),
        op.composite(csr_array(np.diff(np.eye(3), axis=0)), op.l1(0.2), gradient=lambda x: x - 1),
        op.composite([1, 1, 1], lambda z, step: np.minimum(z, -1)),
    ]
    limit = cp.sum(x) <= -1
    fit = cp.sum(cp.huber(rows @ x + WEIGHTS[:6] * 4)) / 2
    central(fit + 0.1 * cp.norm1(x) + 0.2 * cp.tv(x) + cp.sum_squares(x - 1) / 2, [limit])
    result = solve(lambda index, count: agents[index], agents=3)
    assert result.status == "converged"
    np.testing.assert_allclose([*result.x, *result.private[2]], [*x.value, limit.dual_value], atol=1e-5)


def test_the_market_is_at_the_minimum_of_its_potential():
    market, sales = runpy.run_path(ROOT / "problems/cournot.py"), cp.Variable((4, 2))
    totals = cp.sum(sales, axis=0)
    lines = totals <= market["CAPACITY"]
    costs = np.arange(1, 5) @ cp.sum(sales, axis=1) - market["DEMAND"] @ totals
    central(costs + (cp.sum_squares(totals) + cp.sum_squares(sales)) / 2, [lines, sales >= 0, sales <= market["MOST"]])
    result = solve(market["make_agent"], agents=4)
    assert result.status == "converged" and not result.summary["warnings"]
    np.testing.assert_allclose([result.private[firm] for firm in range(4)], sales.value, atol=1e-5)
    np.testing.assert_allclose(result.prices["lines"], lines.dual_value, atol=1e-5)


def test_the_support_vector_machine():
    svm, w, b = runpy.run_path(ROOT / "problems/svm.py"), cp.Variable(3), cp.Variable()
    features, labels = map(np.concatenate, zip(*map(svm["samples"], range(4)), strict=True))
    central(cp.sum_squares(w) / 2 + cp.sum(cp.pos(1 - cp.multiply(labels, features @ w + b))))
    result = solve(svm["make_agent"], agents=4)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, [*w.value, b.value], atol=1e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: op.player(3, 0, abs), "dims must list"),
        (lambda: op.player([1, 1], 2, abs), "players 0 to 1"),
        (lambda: op.player([1, 2], 0, abs, op.box([0, 0, 0])), "own 1"),
        (lambda: op.player([1, 2], 1, abs).operator(np.ones(3)), "returned 3 numbers"),
        (lambda: op.composite(ROWS, None), "outer must be"),
        (lambda: op.composite(ROWS, op.l1(WEIGHTS)), "6 rows"),
        (lambda: op.polyhedron(ROWS, equal=[6]), "from 0 to 5"),
        (lambda: op.polyhedron([[1], [1]], [1, 0], equal=[0]), "no x has"),
        (lambda: op.nuclear_norm(4), "shape must be"),
        (lambda: op.total_variation([1, 1])([1, 2]), "3 entries"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
