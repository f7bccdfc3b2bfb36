"""Python agents with no solution. Sets miss each other by at least a quarter of a unit."""

from typing import Any

import numpy as np

from dffp_mpi import Agent, operators
from dffp_mpi.arrays import Vector

from .affine import monotone_matrices
from .draw import Draw
from .frame import Frame
from .instance import Instance
from .smooth_agents import affine_agents, maker


def _in_conflict(draw: Draw, frame: Frame, y: Vector, sets: list[Any]) -> Instance:
    """Some agents hold these sets, and the others none. Most instances have a cost too."""
    draw.agents = max(draw.agents, len(sets))
    held = [sets[place] if place < len(sets) else None for place in draw.random.permutation(draw.agents)]
    if draw.chance(0.3):
        return Instance(maker([Agent(y.size, resolvent=own) for own in held]), None)
    matrices = monotone_matrices(draw, y.size, symmetric=True)
    return Instance(affine_agents(draw, frame, matrices, y, draw.grid(-2, 2, y.size), held), None)


def disjoint_boxes(draw: Draw) -> Instance:
    y = draw.grid(-2, 2, draw.count(1, 4))
    frame, apart = Frame(draw, y.size), np.eye(y.size)[0] * (2 + draw.grid(0.25, 2))
    boxes = [operators.box(frame.point(center - 1), frame.point(center + 1)) for center in (y, y + apart)]
    return _in_conflict(draw, frame, y, boxes)


def disjoint_balls(draw: Draw) -> Instance:
    y = draw.grid(-2, 2, draw.count(1, 4))
    frame, apart = Frame(draw, y.size, one_unit=True), np.append(draw.grid(2.25, 4), draw.grid(-1, 1, y.size - 1))
    return _in_conflict(draw, frame, y, [operators.ball(frame.unit[0], frame.point(at)) for at in (y, y + apart)])


def disjoint_half_spaces(draw: Draw) -> Instance:
    """Two or three whose normals add up to zero. Of three, any two meet."""
    y = draw.grid(-2, 2, draw.count(2, 4))
    frame, rows = Frame(draw, y.size), draw.rows(draw.count(1, 2), y.size)
    rows = np.vstack([rows, -rows.sum(axis=0)])
    limits = frame.limits(rows, rows @ y - draw.grid(0.25, 1) * np.abs(rows).sum(axis=1))
    return _in_conflict(draw, frame, y, [operators.half_space(*own) for own in zip(*limits, strict=True)])


def valley(draw: Draw) -> Instance:
    """Curved across one direction, and falling along it."""
    size = draw.count(2, 4)
    tail = draw.whole(1, (size - 1, 1)) * draw.chance(0.5)
    across, along = np.hstack([np.eye(size - 1), tail]), np.append(-tail, 1.0)
    matrices = across.T @ monotone_matrices(draw, size - 1, symmetric=True) @ across
    y, fall = draw.grid(-2, 2, size), -along * draw.grid(0.25, 2)
    return Instance(affine_agents(draw, Frame(draw, size), matrices, y, fall, [None] * draw.agents), None)


def unbounded_program(draw: Draw) -> Instance:
    y = draw.grid(-2, 2, draw.count(2, 4))
    frame, ray, agents = Frame(draw, y.size), draw.rows(1, y.size)[0], []
    for cost in frame.slope(draw.shares(-ray * draw.grid(0.25, 2))):
        row = draw.rows(1, y.size)
        row *= -1 if row[0] @ ray > 0 else 1
        (normal,), (bound,) = frame.limits(row, row @ y + draw.grid(0, 2))
        agents.append(Agent(y.size, lambda x, c=cost: c, resolvent=operators.half_space(normal, bound), gradient=True))
    return Instance(maker(agents), None)


def no_minimiser(draw: Draw) -> Instance:
    """exp in the first entry, which is bounded below and has no minimum, and squares in the others."""
    size = draw.count(1, 3)
    frame, agents = Frame(draw, size), []
    for shift in draw.grid(-2, 2, (draw.agents, size)):

        def gradient(x: Vector, shift: Vector = shift) -> Vector:
            y = frame.plain(x) + shift
            y[0] = np.exp(y[0])
            return frame.slope(y)

        agents.append(Agent(size, gradient, gradient=True))
    return Instance(maker(agents), None, start=frame.point(np.zeros(size)))
