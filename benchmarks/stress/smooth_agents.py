"""Python agents whose G is strongly monotone in sum, or invertible, so that the planted solution is the only one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from dffp_mpi import Agent, operators
from dffp_mpi.arrays import Stack, Vector

from .affine import monotone_matrices, planted_ball, planted_box
from .draw import Draw
from .frame import Frame
from .instance import Instance


def maker(agents: Sequence[Agent]) -> Callable[[int, int], Agent]:
    return lambda index, count: agents[index]


def affine_agents(
    draw: Draw, frame: Frame, matrices: Stack, y: Vector, total: Vector, resolvents: Sequence[Any]
) -> Callable[[int, int], Agent]:
    """Their operators add up to `total` at y. Half the time they declare their constants."""
    declared, agents = draw.chance(0.5), []
    gradient = np.array_equal(matrices, matrices.transpose(0, 2, 1))
    for matrix, value, resolvent in zip(matrices, draw.shares(total), resolvents, strict=True):
        own, constant = frame.affine(matrix, y, value)
        lipschitz = float(np.linalg.norm(own, 2)) if declared else None
        agents.append(Agent(y.size, lambda x, A=own, b=constant: A @ x + b, lipschitz, resolvent, gradient=gradient))
    return maker(agents)


def own_sets(draw: Draw) -> Instance:
    """Each agent has a box, a half-space or a ball of its own. A ball has room, or is the only set that binds."""
    y, with_ball = draw.grid(-2, 2, draw.count(1, 5)), draw.chance(0.3)
    frame, sets, normals = Frame(draw, y.size, one_unit=with_ball), [], np.zeros((draw.agents, y.size))
    for agent in range(draw.agents):
        if with_ball and agent == 0:
            center, radius, normals[0] = planted_ball(draw, y)
            sets.append(operators.ball(radius * frame.unit[0], frame.point(center)))
        elif draw.chance(0.5):
            lower, upper, normal = planted_box(draw, y)
            normals[agent] = normal * (not with_ball)
            sets.append(operators.box(frame.point(lower - with_ball), frame.point(upper + with_ball)))
        else:
            row, room = draw.rows(1, y.size), draw.grid(-1, 1).clip(0) + with_ball
            normals[agent] = row[0] * draw.grid(0, 2) * (room == 0)
            (normal,), (bound,) = frame.limits(row, row @ y + room)
            sets.append(operators.half_space(normal, bound))
    if not with_ball:
        normals[0] *= draw.large("outlier")
    matrices = monotone_matrices(draw, y.size, symmetric=draw.chance(0.5))
    return frame.judged(affine_agents(draw, frame, matrices, y, -normals.sum(axis=0), sets), y)


def lasso(draw: Draw) -> Instance:
    y = draw.grid(-2, 2, draw.count(2, 6))
    y[draw.random.random(y.size) < 0.4] = 0.0
    frame, weights = Frame(draw, y.size, movable=y > 0), draw.grid(0.25, 1, y.size)
    slopes = draw.agents * weights * np.where(y == 0, draw.grid(-1, 1, y.size), np.sign(y))
    penalty = operators.l1(frame.slope(np.where(y == 0, draw.with_outlier(weights * (y == 0)), weights)))
    matrices = monotone_matrices(draw, y.size, symmetric=True)
    return frame.judged(affine_agents(draw, frame, matrices, y, -slopes, [penalty] * draw.agents), y)


def skew_game(draw: Draw) -> Instance:
    """A bilinear game with an invertible matrix, free or with its equilibrium inside a box."""
    half = draw.count(1, 3)
    y, couplings = draw.grid(-2, 2, 2 * half), draw.shares(draw.rows(half, half)) @ draw.squeeze(half)
    matrices = np.zeros((draw.agents, y.size, y.size))
    matrices[:, :half, half:], matrices[:, half:, :half] = couplings, -couplings.transpose(0, 2, 1)
    frame = Frame(draw, y.size)
    limits = operators.box(frame.point(y - 1), frame.point(y + 2)) if draw.chance(0.5) else None
    return frame.judged(affine_agents(draw, frame, matrices, y, 0 * y, [limits] * draw.agents), y)


def cournot(draw: Draw) -> Instance:
    """A firm knows its own row of the game, so only the sum is monotone."""
    size = draw.agents
    y = draw.grid(-0.5, 3, size).clip(0, 2.5)
    frame = Frame(draw, size)
    limits = operators.box(frame.point(0 * y), frame.point(0 * y + 2.5))
    pressures = draw.with_outlier(draw.grid(0, 2, size) * ((y == 0) * 1.0 - (y == 2.5)))
    agents = []
    for own in np.eye(size):
        matrix, constant = frame.affine(np.outer(own, 1 + own), y, own * pressures)
        agents.append(Agent(size, lambda x, A=matrix, b=constant: A @ x + b, resolvent=limits))
    return frame.judged(maker(agents), y)


def _curved(draw: Draw, slope: Callable[[Vector], Vector], near_start: bool) -> Instance:
    """A sum of convex functions of the rows·y, less a linear term. Its round-off moves the minimiser by about 1e-14."""
    y = draw.grid(-1, 1, draw.count(1, 4))
    frame, agents = Frame(draw, y.size), []
    for value in draw.shares(0 * y):
        rows = draw.rows(y.size + 1, y.size) / 2
        pull = value - slope(rows @ y) @ rows

        def gradient(x: Vector, rows: Any = rows, pull: Vector = pull) -> Vector:
            return frame.slope(slope(rows @ frame.plain(x)) @ rows + pull)

        agents.append(Agent(y.size, gradient, gradient=True))
    return frame.judged(maker(agents), y, start=frame.point(0 * y) if near_start else None)


def exponential(draw: Draw) -> Instance:
    """It starts at its offset, since exp overflows far from there."""
    return _curved(draw, np.exp, near_start=True)


def softplus(draw: Draw) -> Instance:
    return _curved(draw, expit, near_start=False)


def power_flow(draw: Draw) -> Instance:
    """A bus an agent, on a ring. x is the angles in radians and the outputs in MW. Lines between prices are full."""
    buses = draw.agents = min(max(draw.agents, 3), 6)
    angles, outputs = np.append(0.0, draw.grid(-1, 1, buses - 1)), draw.grid(0, 2, buses)
    y, frame = np.concatenate([angles, outputs]), Frame(draw, 2 * buses)
    frame.unit *= np.repeat([1 / 16, 128.0], buses)
    frame.values *= 1024.0
    one = np.eye(2 * buses)
    ends = one[:buses] - np.roll(one[:buses], -1, axis=0)
    flows = draw.grid(0.25, 1, (buses, 1)) * ends
    prices = 2 + draw.grid(0, 1) * (angles < 0)
    ratings = np.abs(flows @ y) + (ends[:, :buses] @ prices == 0) * draw.grid(0.25, 1, buses)
    agents = []
    for bus, output in enumerate(one[buses:]):
        balance = output - flows[bus] + flows[bus - 1]
        equations = np.array([balance, one[0]] if bus == 0 else [balance])
        rows = np.vstack([equations, -equations, flows[bus], -flows[bus], output, -output])
        bounds = np.concatenate([equations @ y, -equations @ y, [ratings[bus]] * 2, [2.0, 0.0]])
        rent = draw.grid(0, 1) * (float(outputs[bus] == 2) - float(outputs[bus] == 0))
        matrix, constant = frame.affine(draw.grid(0.25, 1) * np.diag(output), y, output * (prices[bus] - rent))
        limits = operators.polyhedron(*frame.limits(rows, bounds))
        agents.append(Agent(y.size, lambda x, A=matrix, b=constant: A @ x + b, resolvent=limits, gradient=True))
    return frame.judged(maker(agents), y)
