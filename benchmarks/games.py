"""The rounds of `auto` on games, min-max problems and linear programs from Python agents, and their errors.

python benchmarks/games.py [GROUP ...]

Each problem has a block whose unit is a factor k. The error is that of the decisions, relative to the largest, against
a central solution by Clarabel, L-BFGS, HiGHS or the extragradient method. It is infinite unless the run converged.
"""

import io
import statistics
import sys
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from typing import Any, NamedTuple

import timing  # noqa: F401  (it limits the threads)

# isort: split
import cvxpy as cp
import numpy as np
from data_files import write_table
from scipy.optimize import linprog, minimize
from scipy.special import expit
from sklearn.datasets import load_breast_cancer

from dffp_mpi import Agent, Result, solve
from dffp_mpi import operators as op
from dffp_mpi.arrays import Vector

UNITS = (1e-6, 1e-3, 0.1, 1.0, 30.0, 1e3, 1e6)


class Case(NamedTuple):
    make_agent: Callable[[int, int], Agent]
    agents: int
    solution: Vector
    decisions: Callable[[Result], Vector] | None = None  # by default the first entries of x
    graph: str = "cycle"


def central(cost: Any, x: Any, limits: list[Any]) -> Vector:
    cp.Problem(cp.Minimize(cost), limits).solve("CLARABEL", tol_gap_rel=1e-12, tol_gap_abs=1e-12)
    return x.value


def river(k: float, coupled: bool = False) -> Case:
    """Without `coupled`, a fourth player sets the prices."""
    c, U = np.array([0.1, 0.12, 0.15]) - 3, np.array([[6.5, 5, 5.5], [4.583, 6.25, 3.75]]) * [0.5, 0.25, 0.75]
    H, x = np.diag([0.03, 0.11, 0.03]) + 0.01, cp.Variable(3)

    def make_agent(i: int, count: int) -> Agent:
        if coupled:
            limit = {"river": (k * U[:, i], k * 100 / 3)}
            return op.player([1, 1, 1], i, lambda x: H[i] @ x + c[i], op.nonnegative(), coupled=limit)
        if i == 3:
            return op.player([1, 1, 1, 2], i, lambda x: k * (100 - U @ x[:3]), op.nonnegative())
        return op.player([1, 1, 1, 2], i, lambda x: H[i] @ x[:3] + c[i] + k * U[:, i] @ x[3:], op.nonnegative())

    return Case(make_agent, 4 - coupled, central(cp.quad_form(x, H) / 2 + c @ x, x, [x >= 0, U @ x <= 100]))


def cournot(k: float, aggregative: bool = False, firms: int = 20, seed: int = 0, graph: str = "cycle") -> Case:
    """Each firm sells in up to three of seven markets, which grow with the number of firms."""
    random = np.random.default_rng(seed)
    markets = [np.sort(random.choice(7, random.integers(1, 4), replace=False)) for _ in range(firms)]
    dims, A = [len(own) for own in markets], np.eye(7)[:, np.concatenate(markets)]
    size, owned = A.shape[1], np.split(np.arange(A.shape[1]), np.cumsum(dims)[:-1])
    top, capacity = random.uniform(10, 25, size), random.uniform(20, 80, 7) * firms / 20
    price, slope = random.uniform(250, 500, 7), random.uniform(1, 5, 7) * 20 / firms
    own_slope = slope @ A + 2 * random.uniform(1, 8, firms).repeat(dims)
    q, x = random.uniform(1, 4, size) - price @ A, cp.Variable(size)

    def make_agent(i: int, count: int) -> Agent:
        if i == firms:
            return op.player([*dims, 7], i, lambda z: k * (capacity - A @ z[:size]), op.nonnegative())
        own, where = owned[i], markets[i]
        a, b, c, box = own_slope[own], slope[where], q[own], op.box(0, top[own])
        if aggregative:
            limit = {"capacity": (k * A[:, own], k * capacity / firms)}
            return op.aggregative_player(own.size, lambda u, s: a * u + b * s[where] + c, A[:, own], box, limit)
        return op.player([*dims, 7], i, lambda z: a * z[own] + b * (A[where] @ z[:size]) + c + k * z[size + where], box)

    def sales(result: Result) -> Vector:
        return np.concatenate([result.private[i] for i in range(firms)])

    potential = (own_slope @ x**2 + slope @ (A @ x) ** 2) / 2 + q @ x
    solution = central(potential, x, [x >= 0, x <= top, A @ x <= capacity])
    return Case(make_agent, firms + (not aggregative), solution, sales if aggregative else None, graph)


def robust_fit(k: float) -> Case:
    """The worst weights p of the rows, under a penalty on p − 1/m. The variable is k·p."""
    X, y = load_breast_cancer(return_X_y=True)
    Z, m = (X - X.mean(axis=0)) / X.std(axis=0) * (2 * y - 1)[:, None], len(X)

    def dual(v: Vector) -> tuple[float, Vector]:
        w, t = v[:30], v[30]
        p = np.maximum(np.logaddexp(0, -Z @ w) - t + 1, 0) / m
        return t + m * p @ p / 2 + 0.005 * w @ w, np.append(0.01 * w - (p * expit(-Z @ w)) @ Z, 1 - p.sum())

    def make_agent(i: int, count: int) -> Agent:
        def gradients(w: Vector, scaled: Vector) -> tuple[Vector, Vector]:
            z, p, in_p = Z[i::count], scaled[i::count] / k, np.zeros(m)
            in_p[i::count] = (np.logaddexp(0, -z @ w) - m * p + 1) / k
            return 0.01 * w / count - (p * expit(-z @ w)) @ z, in_p

        return op.minimax((30, m), gradients, prox_max=op.simplex(k))

    best = minimize(dual, np.zeros(31), jac=True, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-12})
    return Case(make_agent, 10, best.x[:30])


def deviations(k: float) -> Case:
    """‖Aᵢx + bᵢ‖₁ and a small quadratic, with the rows in the unit k."""
    random, x = np.random.default_rng(0), cp.Variable(4)
    A, b, targets = random.normal(size=(5, 6, 4)), random.normal(size=(5, 6)), random.normal(size=(5, 4))
    cost = sum(cp.norm1(A[i] @ x + b[i]) + 0.05 * cp.sum_squares(x - targets[i]) for i in range(5))

    def make_agent(i: int, count: int) -> Agent:
        return op.composite(k * A[i], op.l1(1 / k), k * b[i], gradient=lambda x: 0.1 * (x - targets[i]))

    return Case(make_agent, 5, central(cost, x, []))


def two_balls(k: float) -> Case:
    """A monotone affine G, and a `product` of two projections that the user wrote."""
    random, units = np.random.default_rng(0), np.array([1, 1, 1, k, k, k])
    R, b = random.normal(size=(5, 6, 6)), 3 * random.normal(size=(5, 6))
    M = R @ R.mT / 30 + R - R.mT

    def balls(second: float) -> Any:
        return op.product(*((3, lambda x, _, r=r: x * min(1, r / (np.linalg.norm(x) or 1))) for r in (2, second)))

    x, step, project = np.zeros(6), 0.5 / np.linalg.norm(M.sum(axis=0), 2), balls(0.5)
    for _ in range(5000):
        x = project(x - step * (M @ project(x - step * (M @ x + b).sum(axis=0), 1) + b).sum(axis=0), 1)

    def make_agent(i: int, count: int) -> Agent:
        return Agent(6, lambda x: units * (M[i] @ (units * x) + b[i]), resolvent=balls(0.5 / k))

    return Case(make_agent, 5, x, lambda result: units * result.x)


def linear_program(seed: int) -> Case:
    random = np.random.default_rng(seed)
    c, A, b = random.normal(size=(15, 8)), random.normal(size=(15, 4, 8)), random.uniform(0.5, 1.5, (15, 4))
    best = linprog(c.sum(axis=0), A.reshape(-1, 8), b.ravel(), bounds=(None, None))
    return Case(lambda i, _: Agent(8, lambda x: c[i], resolvent=op.polyhedron(A[i], b[i]), gradient=True), 15, best.x)


def run(case: Case) -> tuple[int, float]:
    with redirect_stderr(io.StringIO()):
        result = solve(case.make_agent, case.graph, case.agents, rounds=30_000)
    x = case.decisions(result) if case.decisions else result.x[: case.solution.size]
    error = np.abs(x - case.solution).max() / np.abs(case.solution).max()
    return result.rounds, error if result.status == "converged" else np.inf


def row(name: str, varied: str, cases: list[Case]) -> list[str]:
    rounds, errors = zip(*map(run, cases), strict=True)
    print(name, rounds, file=sys.stderr)
    spread = f"{min(rounds):,} to {max(rounds):,}" if varied else ""
    return [name, varied, f"{statistics.median(rounds):,.0f}", spread, f"{max(errors):.0e}"]


def units() -> Iterator[list[str]]:
    for name, case in {
        "river basin, with a player for the prices": river,
        "river basin, with `coupled`": lambda k: river(k, coupled=True),
        "Cournot, 20 firms and a player for the tolls": cournot,
        "Cournot, 20 aggregative players": lambda k: cournot(k, aggregative=True),
        "robust logistic regression, by `minimax`": robust_fit,
        "least deviations, by `composite`": deviations,
        "two resolvents of the user's own": two_balls,
    }.items():
        yield row(name, "a block's unit, 1e-6 to 1e6", [case(k) for k in UNITS])


def markets() -> Iterator[list[str]]:
    yield row("Cournot, 20 aggregative players", "10 seeds", [cournot(1, True, seed=seed) for seed in range(10)])
    for firms in (20, 200, 2000):
        yield row(
            f"the same on a random regular graph, {firms:,} players", "", [cournot(1, True, firms, graph="regular")]
        )


def programs() -> Iterator[list[str]]:
    yield row("linear programs, 15 agents and 8 entries", "20 seeds", [linear_program(seed) for seed in range(20)])


if __name__ == "__main__":
    groups = {group.__name__: group for group in (units, markets, programs)}
    rows = (each for name in sys.argv[1:] or groups for each in groups[name]())
    write_table("games", ["problem", "over", "median rounds", "range", "largest error"], rows, keys=2)
