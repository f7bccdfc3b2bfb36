"""The kind `affine`, with a planted solution and planted multipliers, of which some are zero."""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Stack, Vector

from .draw import Draw
from .frame import Frame
from .instance import Instance, save
from .precise import exactly, precise


def monotone_matrices(draw: Draw, size: int, symmetric: bool) -> Stack:
    """One an agent. Each may be singular, but the sum is strongly monotone."""
    factors = draw.whole(1, (draw.agents, size, (size + 1) // 2))
    matrices = factors @ factors.transpose(0, 2, 1)
    matrices[: draw.count(1, draw.agents)] += np.eye(size)
    if not symmetric:
        turns = np.triu(draw.whole(2, matrices.shape), 1)
        matrices += turns - turns.transpose(0, 2, 1)
    squeeze = draw.squeeze(size)
    return squeeze.T @ matrices @ squeeze


def planted_box(draw: Draw, y: Vector) -> tuple[Vector, Vector, Vector]:
    """Bounds around y, and a normal to them at y."""
    side = draw.whole(1, y.size)
    below, above = np.where(draw.random.random((2, y.size)) < 0.3, np.inf, draw.grid(0.25, 2, (2, y.size)))
    return y - np.where(side < 0, 0, below), y + np.where(side > 0, 0, above), side * draw.grid(0, 2, y.size)


def planted_ball(draw: Draw, y: Vector) -> tuple[Vector, float, Vector]:
    """The centre and radius of a ball that holds y, and a normal to it at y."""
    spoke = np.zeros(y.size)
    legs, radius = ([0.75, 1.0], 1.25) if y.size > 1 else ([1.0], 1.0)
    spoke[draw.random.choice(y.size, len(legs), replace=False)] = legs * draw.random.choice([-1, 1], len(legs))
    if draw.chance(0.3):
        return y - spoke, radius + draw.large("outlier"), 0 * spoke
    return y - spoke, radius, spoke * draw.grid(0, 2) * draw.large("outlier")


def _keys(draw: Draw, frame: Frame, matrices: Stack, y: Vector, total: Vector) -> dict[str, Any]:
    """The files of agents whose operators add up to `total` at y."""
    maps = [frame.affine(matrix, y, value) for matrix, value in zip(matrices, draw.shares(total), strict=True)]
    own_matrices, offsets = zip(*maps, strict=True)
    return {"matrix": save(draw.folder, "matrix", own_matrices), "offset": save(draw.folder, "offset", offsets)}


def _instance(draw: Draw, frame: Frame, y: Vector, normal: Vector, **keys: Any) -> Instance:
    matrices = monotone_matrices(draw, y.size, symmetric=draw.chance(0.5))
    return frame.judged("affine", y, keys=_keys(draw, frame, matrices, y, -normal) | keys)


def free(draw: Draw) -> Instance:
    y = draw.grid(-2, 2, draw.count(1, 6))
    return _instance(draw, Frame(draw, y.size), y, 0 * y)


def nonnegative(draw: Draw) -> Instance:
    y = draw.grid(-1, 2, draw.count(1, 6)).clip(0)
    normal = draw.with_outlier(-draw.grid(0, 2, y.size) * (y == 0))
    return _instance(draw, Frame(draw, y.size, movable=y > 0), y, normal, constraint="nonnegative")


def box(draw: Draw) -> Instance:
    y = draw.grid(-2, 2, draw.count(1, 6))
    frame, (lower, upper, normal) = Frame(draw, y.size), planted_box(draw, y)
    bounds = {"lower": frame.point(lower).tolist(), "upper": frame.point(upper).tolist()}
    return _instance(draw, frame, y, draw.with_outlier(normal), constraint="box", **bounds)


def ball(draw: Draw) -> Instance:
    y = draw.grid(-2, 2, draw.count(1, 6))
    frame, (center, radius, normal) = Frame(draw, y.size, one_unit=True), planted_ball(draw, y)
    shape = {"center": frame.point(center).tolist(), "radius": float(radius * frame.unit[0])}
    return _instance(draw, frame, y, normal, constraint="ball", **shape)


def simplex(draw: Draw) -> Instance:
    y = np.append(draw.grid(-1, 2, draw.count(1, 5)).clip(0), draw.grid(0.25, 2))
    frame = Frame(draw, y.size, movable=y > 0, one_unit=True)
    *pressures, level = draw.with_outlier(np.append(draw.grid(0, 2, y.size) * (y == 0), draw.grid(-2, 2)))
    total = float(exactly(precise(frame.point(y)).sum()))
    return _instance(draw, frame, y, level - np.array(pressures), constraint="simplex", total=total)


def _singular(draw: Draw) -> tuple[Stack, Rows, Vector]:
    """Matrices, the rows that span their range, and a vector outside it."""
    size = draw.count(2, 6)
    rank = draw.count(1, size - 1)
    tail = draw.whole(1, (rank, size - rank))
    seen, unseen = np.hstack([np.eye(rank), tail]), np.append(-tail[:, 0], np.eye(size - rank)[0])
    return seen.T @ monotone_matrices(draw, rank, symmetric=draw.chance(0.5)) @ seen, seen, unseen


def singular(draw: Draw) -> Instance:
    matrices, seen, _ = _singular(draw)
    y = draw.grid(-2, 2, seen.shape[1])
    frame = Frame(draw, y.size)
    keys = _keys(draw, frame, matrices, y, 0 * y)
    return frame.judged("affine", y, lambda found: np.abs(seen @ (found - y)) / np.abs(seen).sum(axis=1), keys=keys)


def unbounded(draw: Draw) -> Instance:
    matrices, _, unseen = _singular(draw)
    y = draw.grid(-2, 2, unseen.size)
    return Instance("affine", None, _keys(draw, Frame(draw, y.size), matrices, y, unseen * draw.grid(0.25, 2)))
