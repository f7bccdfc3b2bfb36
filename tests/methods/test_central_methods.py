"""Every centralized method on every family that it claims, and the paper's two explicit bounds."""

from itertools import islice

import numpy as np
import pytest
from scipy.optimize import brentq, linprog, lsq_linear
from sklearn.linear_model import Lasso

from dffp_mpi import Agent, solve_central
from dffp_mpi import operators as op
from dffp_mpi.methods.centralized import CENTRALIZED
from dffp_mpi.methods.centralized.inclusion import Inclusion

RANDOM = np.random.default_rng(3)
DATA, TARGET = RANDOM.normal(size=(40, 4)), RANDOM.normal(size=40)
GRADIENT = op.affine_map(DATA.T @ DATA, -DATA.T @ TARGET)
PAYOFF = np.array([[0.0, -1, 2], [1, 0, -1], [-1, 1, 0], [-1, -1, -1]])
TURN = np.array([[0.0, 1], [-1, 0]])


def lasso():
    exact = Lasso(2 / len(DATA), fit_intercept=False, tol=1e-12).fit(DATA, TARGET).coef_
    assert 0 < np.count_nonzero(exact) < 4
    return op.minimisation(4, GRADIENT, prox=op.l1(2)), None, exact


def game():
    def strategy(loss):
        rows, columns = loss.shape
        bounds = [(0, None)] * columns + [(None, None)]
        cost = np.r_[np.zeros(columns), 1]
        return linprog(cost, np.c_[loss, -np.ones(rows)], np.zeros(rows), [1 - cost], 1, bounds).x[:-1]

    agent = op.minimax((3, 4), lambda u, v: (v @ PAYOFF, PAYOFF @ u), 3, op.simplex(), op.simplex())
    return agent, None, np.r_[strategy(PAYOFF), strategy(-PAYOFF.T)]


def skew_equation():
    return Agent(2, op.affine_map(TURN, [1, 2]), 1), None, np.linalg.solve(TURN, [-1, -2])


def fixed_point():
    return op.fixed_point(1, np.cos), None, [brentq(lambda x: x - np.cos(x), 0, 1)]


def variational_inequality():
    # At (0, 1), G = (3, 0) presses on the bound of the first entry and vanishes in the second.
    G = op.affine_map(np.eye(2) + 2 * TURN, [1, -1])
    return op.variational_inequality(2, G, op.nonnegative()), None, [0, 1]


def resolvent_alone():
    return Agent(2, resolvent=lambda x, step: (x + step * np.array([1, 2])) / (1 + step)), None, [1, 2]


def least_squares_in_two_sets():
    exact = lsq_linear(DATA, TARGET, (-0.03, 0.02), method="bvls").x
    assert (exact.min(), exact.max()) == pytest.approx((-0.03, 0.02))
    return op.minimisation(4, GRADIENT, prox=op.box(lower=-0.03)), op.box(upper=0.02), exact


def skew_in_two_sets():
    # At (0.6, 0.8), −G = (0.6, 0.8) + (1, 0): a normal of the disc and one of the half-plane.
    G = op.affine_map(TURN, -np.array([1.6, 0.8]) - TURN @ [0.6, 0.8])
    return op.variational_inequality(2, G, op.ball(), 1), op.half_space([1, 0], 0.6), [0.6, 0.8]


# Each family, whether its G is co-coercive, and whether it has three operators.
FAMILIES = [
    (lasso, True, False),
    (fixed_point, True, False),
    (resolvent_alone, True, False),
    (game, False, False),
    (skew_equation, False, False),
    (variational_inequality, False, False),
    (least_squares_in_two_sets, True, True),
    (skew_in_two_sets, False, True),
]
CLAIMS = [
    (name, family)
    for name, method in CENTRALIZED.items()
    for family, cocoercive, three in FAMILIES
    if cocoercive >= method.needs_cocoercive and three <= method.three_operators
]


@pytest.mark.parametrize(("name", "family"), CLAIMS)
def test_every_method_reaches_an_independent_solution(name, family):
    agent, second, exact = family()
    result = solve_central(agent, name, second_resolvent=second, tol=1e-6, rounds=6000)
    assert (result.status, result.summary["warnings"]) == ("converged", [])
    np.testing.assert_allclose(result.x, exact, atol=1e-5)


@pytest.mark.parametrize("name", ["ffp", "ffp+", "ffp3"])
def test_a_start_outside_the_domain_is_brought_into_it(name):
    agent = Agent(1, lambda x: np.log1p(np.abs(x)) * np.sign(x) - 1, 1, op.box(0, 5))
    assert solve_central(agent, name, start=[1e6], tol=1e-6).x == pytest.approx(np.e - 1, abs=1e-4)


@pytest.mark.parametrize("name", ["ffp2", "ffp2+"])
def test_a_co_hypomonotone_t_needs_a_step_above_twice_rho(name):
    # Tx = −4x is ¼-co-hypomonotone, and G + T is not monotone.
    agent = op.minimisation(1, lambda x: x - 3, 1, lambda x, step: x / (1 - 4 * step))
    assert solve_central(agent, name, parameters={"rho": 0.25}).x == pytest.approx(-1)


@pytest.mark.parametrize("name", ["ffp", "ffp2"])
def test_the_plus_form_gives_the_same_iterates(name):
    runs = [solve_central(lasso()[0], form, start=[1, -1, 2, 0], tol=0, rounds=30) for form in (name, name + "+")]
    assert runs[0].metrics["residual"] > 1e-6
    np.testing.assert_allclose(runs[0].x, runs[1].x, rtol=0, atol=1e-13)


def along_the_run(name, matrix, **given):
    """A problem built around its solution, with ‖Gxᵏ + ξᵏ‖² for k = 1, 2, ..."""
    solution, project = np.array([1.0, 0.3]), op.box(-1, 1)
    G = op.affine_map(matrix, [-0.5, 0] - matrix @ solution)
    problem, L = Inclusion(G, project), np.linalg.norm(matrix, 2)
    p = CENTRALIZED[name].parameters(L, t0="theorem", **given)
    start = problem.resolve(np.array([-1.0, -0.9]), p.eta)
    iterates = islice(CENTRALIZED[name].iterates(problem, start, p), 1500)
    squares = np.array([np.sum((G(x) + xi) ** 2) for x, xi in iterates])
    anchor = p.r**2 * (p.r - 1) * p.t0 / (p.nu * (p.t0 - 1)) * np.sum((start.x - solution) ** 2)
    return problem, L, p, start.x, anchor, squares, np.arange(1, squares.size + 1)


@pytest.mark.parametrize("name", ["ffp", "ffp+"])
@pytest.mark.parametrize("matrix", [np.eye(2), TURN, 50 * TURN + np.diag([1, 0])])
def test_the_bound_of_the_lipschitz_theorem(name, matrix):
    r, delta = 3, 0.5
    problem, _, p, x0, anchor, squares, k = along_the_run(name, matrix, r=r, delta=delta)
    assert p.t0 == 36
    weight = p.eta * (p.t0 - r) * ((2 * (r - 1) - delta) * p.t0 + r * delta) / (2 * (r - 1))
    radius = weight * np.sum(problem.operator(x0) ** 2) + anchor
    assert (squares <= (r - 1) * radius / (delta * p.eta * (k + p.t0 - r) ** 2)).all()


@pytest.mark.parametrize("name", ["ffp2", "ffp2+"])
@pytest.mark.parametrize("matrix", [np.eye(2), np.diag([1, 0.01]), np.ones((2, 2))])
@pytest.mark.parametrize("r", [1.5, 3, 8])
def test_the_bound_of_the_cocoercive_theorem(name, matrix, r):
    eta = 1 / np.linalg.norm(matrix, 2)
    problem, L, p, x0, anchor, squares, k = along_the_run(name, matrix, r=r, eta=eta, nu=(r - 1) * eta / 2)
    assert p.t0 == pytest.approx(2 * (2 * r - 1))
    first = (x0 - problem.resolvent(x0 - eta * problem.operator(x0), eta)) / eta
    radius = eta * p.t0 * (p.t0 - r) * first @ first + anchor
    assert (squares <= 2 * (1 + L * eta) ** 2 * radius / (eta * (k + p.t0 - 1) ** 2)).all()
