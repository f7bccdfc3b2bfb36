"""Games with shared limits. Each equilibrium is planted, and its decisions are the only ones. Prices are not judged."""

from typing import Any

import numpy as np

from dffp_mpi import operators
from dffp_mpi.arrays import Rows, Vector

from .affine import monotone_matrices, planted_box
from .draw import Draw
from .frame import Frame
from .instance import Instance
from .smooth_agents import maker


def _planted(draw: Draw, frame: Frame, y: Vector, owned: list[Any]) -> tuple[Vector, Vector, list[dict[str, Any]]]:
    """The players' gradients at y, the prices, and each player's box and share of the limits."""
    rows = draw.rows(draw.count(1, 2), y.size)
    is_tight, (lower, upper, normal) = draw.random.random(len(rows)) < 0.7, planted_box(draw, y)
    prices, unit = is_tight * draw.grid(0.25, 2, len(rows)), 2.0 ** draw.count(-20, 20) if draw.chance(0.3) else 1.0
    A, b = frame.limits(rows, rows @ y + ~is_tight * draw.grid(0.25, 2, len(rows)))
    limits = [
        {
            "constraint": operators.box(frame.point(lower)[own], frame.point(upper)[own]),
            "coupled": {"limit": (unit * A[:, own], unit * b * (index == 0))},
        }
        for index, own in enumerate(owned)
    ]
    return -draw.with_outlier(normal) - prices @ rows, frame.values * prices / unit, limits


def _judged(agents: list[Any], frame: Frame, y: Vector, solution: list[Any], decisions: slice, **more: Any) -> Instance:
    def error(rows: Rows, mean: Vector) -> float:
        return float(np.abs(frame.plain(rows[:, decisions]) - y).max())

    return Instance(maker(agents), error, solution=np.concatenate(solution), unique=False, **more)


def players(draw: Draw) -> Instance:
    """A strongly monotone affine game."""
    dims = draw.random.integers(1, 3, draw.agents)
    y = draw.grid(-2, 2, dims.sum())
    frame, owned = Frame(draw, y.size), np.split(np.arange(y.size), dims.cumsum()[:-1])
    (value, prices, limits), agents = _planted(draw, frame, y, owned), []
    matrix, constant = frame.affine(monotone_matrices(draw, y.size, symmetric=False).sum(axis=0), y, value)
    for index, own in enumerate(owned):
        gradient = lambda x, rows=matrix[own], offset=constant[own]: rows @ x + offset  # noqa: E731
        agents.append(operators.player(dims, index, gradient, **limits[index]))
    return _judged(agents, frame, y, [frame.point(y), prices], slice(y.size))


def aggregative(draw: Draw) -> Instance:
    """A player's gradient is a multiple of its own decision, and a monotone matrix times the total."""
    size = draw.count(1, 3)
    y = draw.grid(-2, 2, size * draw.agents)
    frame, owned = Frame(draw, y.size, movable=np.zeros(y.size)), np.split(np.arange(y.size), draw.agents)
    (value, prices, limits), agents = _planted(draw, frame, y, owned), []
    slopes, total = monotone_matrices(draw, size, symmetric=draw.chance(0.5))[0], y.reshape(-1, size).sum(axis=0)
    for index, own in enumerate(owned):

        def gradient(x: Vector, s: Vector, own: Any = own, slope: float = draw.grid(0.25, 2)) -> Vector:
            unit = frame.unit[own]
            return frame.values / unit * (slope * (x / unit - y[own]) + slopes @ (s - total) + value[own])

        agents.append(operators.aggregative_player(size, gradient, np.diag(1 / frame.unit[own]), **limits[index]))
    return _judged(agents, frame, y, [total, prices, frame.point(y)], slice(-y.size, None), with_private=True)
