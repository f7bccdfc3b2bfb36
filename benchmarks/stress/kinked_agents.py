"""Python agents whose problem lies in the resolvents: linear programs, equations, and losses with a kink."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linprog

from dffp_mpi import Agent, operators
from dffp_mpi.arrays import Rows, Vector

from .draw import Draw
from .frame import Frame
from .instance import Instance, Unjudged
from .smooth_agents import affine_agents, maker


def _lengths(rows: Rows) -> Vector:
    """A row's residual over this is at most the largest error of an entry."""
    return np.abs(rows).sum(axis=1)


def linear_program(draw: Draw) -> Instance:
    """The solutions are the feasible points at which the rows with a positive multiplier are tight."""
    y = draw.grid(-2, 2, draw.count(2, 5))
    frame, unique = Frame(draw, y.size), draw.chance(0.7)
    tight = draw.rows(y.size - (not unique), y.size) @ (draw.squeeze(y.size) if unique else np.eye(y.size))
    others = draw.rows(2 * draw.agents, y.size)
    rows = np.vstack([tight, others])
    bounds = rows @ y + np.append(np.zeros(len(tight)), draw.with_outlier(draw.grid(0, 2, len(others))))
    costs, agents = draw.shares(-draw.grid(0.25, 2, len(tight)) @ tight), []
    for agent, cost in enumerate(frame.slope(costs)):
        limits = operators.polyhedron(*frame.limits(rows[agent :: draw.agents], bounds[agent :: draw.agents]))
        agents.append(Agent(y.size, lambda x, cost=cost: cost, resolvent=limits, gradient=True))

    def miss(found: Vector) -> Vector:
        return np.append((rows @ found - bounds) / _lengths(rows), tight @ (y - found) / _lengths(tight))

    return frame.judged(maker(agents), y, None if unique else miss)


def equations(draw: Draw) -> Instance:
    each, unique = draw.count(1, 2), draw.chance(0.7)
    y = draw.grid(-2, 2, min(each * draw.agents, 8) if unique else each * draw.agents + 1)
    frame, rows = Frame(draw, y.size), draw.rows(each * draw.agents, y.size)
    if unique:
        rows = rows @ draw.squeeze(y.size)
    sets = [operators.affine_set(*frame.limits(own, own @ y)) for own in np.split(rows, draw.agents)]
    problem = maker([Agent(y.size, resolvent=own) for own in sets])
    return frame.judged(problem, y, None if unique else lambda found: np.abs(rows @ (found - y)) / _lengths(rows))


def _least_deviation(rows: Rows, targets: Vector, equal: Rows, to: Vector) -> tuple[Vector, float, bool]:
    """By HiGHS: a minimiser of ‖rows·y − targets‖₁ with equal·y = to, the minimum, and whether it is the only one."""
    (count, size), one = rows.shape, np.eye(len(rows))
    cost = np.append(np.zeros(size), np.ones(count))
    above, level = np.block([[rows, -one], [-rows, -one]]), np.append(targets, -targets)
    fixed = {"A_eq": np.hstack([equal, np.zeros((len(equal), count))]), "b_eq": to, "bounds": (None, None)}
    best = linprog(cost, above, level, **fixed)
    if best.status:
        raise Unjudged(f"HiGHS: {best.message}")
    aside = np.append(np.random.default_rng(0).standard_normal(size), np.zeros(count))
    face = np.vstack([above, cost]), np.append(level, best.fun + 1e-10)
    ends = [linprog(sign * aside, *face, **fixed) for sign in (1, -1)]
    return best.x[:size], best.fun, all(not end.status and np.abs(end.x - best.x).max() < 1e-6 for end in ends)


def _by_highs(frame: Frame, agents: list[Agent], rows: Rows, targets: Vector, equal: Rows, to: Vector) -> Instance:
    y, least, unique = _least_deviation(rows, targets, equal, to)

    def error(own: Rows, mean: Vector) -> float:
        found = frame.plain(own)
        if unique:
            return np.abs(found - y).max()
        excess = (np.abs(found @ rows.T - targets).sum(axis=1).max() - least) / max(1.0, least)
        return max(excess, (np.abs(found @ equal.T - to) / _lengths(equal)).max(initial=0))

    return Instance(maker(agents), error, solution=frame.unit * (y + frame.offset), unique=unique)


def basis_pursuit(draw: Draw) -> Instance:
    draw.agents = max(draw.agents, 2)
    rows = draw.rows(2 * (draw.agents - 1), 2 * draw.agents + draw.count(1, 6), 8) / 4
    size = rows.shape[1]
    targets = rows @ (draw.grid(-2, 2, size) * (draw.random.random(size) < 0.25))
    frame = Frame(draw, size)
    center, norm = frame.point(np.zeros(size)), operators.l1(frame.slope(np.ones(size)))
    agents = [Agent(size, resolvent=lambda x, step: center + norm(x - center, step))]
    for own in zip(np.split(rows, draw.agents - 1), np.split(targets, draw.agents - 1), strict=True):
        agents.append(Agent(size, resolvent=operators.affine_set(*frame.limits(*own))))
    return _by_highs(frame, agents, np.eye(size), np.zeros(size), rows, targets)


def _kink(frame: Frame, row: Vector, at: float, left: float, right: float) -> Callable[[Vector, float], Any]:
    """The proximal map of a function of row·y, whose slope changes from `left` to `right` where that is `at`."""
    (normal,), (level,) = frame.limits(row[None], [at])
    square, low, high = normal @ normal, left * frame.values, right * frame.values
    return lambda x, step: x - min(max((normal @ x - level) / square, step * low), step * high) * normal


def least_deviations(draw: Draw) -> Instance:
    size = draw.count(1, min(3, draw.agents))
    frame, rows = Frame(draw, size), draw.rows(draw.agents, size, 8) / 4
    targets = rows @ draw.grid(-2, 2, size) + draw.grid(-1, 1, draw.agents)
    agents = [Agent(size, resolvent=_kink(frame, *own, -1, 1)) for own in zip(rows, targets, strict=True)]
    return _by_highs(frame, agents, rows, targets, np.zeros((0, size)), np.zeros(0))


def _kinks_and_squares(draw: Draw, y: Vector, rows: Rows, at: float, left: float, right: float) -> Instance:
    """A kink an agent, and the squared distance to a point that makes y the minimiser."""
    frame, beyond = Frame(draw, y.size), rows @ y - at
    slopes = np.select([beyond < 0, beyond > 0], [left, right], draw.grid(left, right, draw.agents))
    matrices = np.array([np.eye(y.size) * draw.grid(1 / 16, 1, step=1 / 16)] * draw.agents)
    kinks = [_kink(frame, row, at, left, right) for row in rows]
    return frame.judged(affine_agents(draw, frame, matrices, y, -slopes @ rows, kinks), y)


def hinge(draw: Draw) -> Instance:
    y = np.append(draw.grid(-2, 2, draw.count(1, 3)), 1.0)
    rows = draw.rows(draw.agents, y.size)
    on_margin = draw.random.random(draw.agents) < 0.4
    rows[on_margin, -1] += 1 - rows[on_margin] @ y
    return _kinks_and_squares(draw, y, rows, 1.0, -1.0, 0.0)


def total_variation(draw: Draw) -> Instance:
    y = np.cumsum(draw.grid(-1, 1, draw.agents + 1) * (draw.random.random(draw.agents + 1) < 0.4))
    weight = draw.grid(0.25, 2)
    return _kinks_and_squares(draw, y, np.diff(np.eye(y.size), axis=0), 0.0, -weight, weight)
