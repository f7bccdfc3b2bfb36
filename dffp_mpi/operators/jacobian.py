"""The Jacobian of an agent's G by finite differences, from which scales are chosen."""

from collections.abc import Callable

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.operators.adapters import as_operator, as_resolvent
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.rescaling import rescaled_matrix, rows_of

_FACTOR, _MOST_TRIES = 1e3, 7
_CLEAR, _ROUND_OFF = 1e-8, 1e-13  # changes of G, against its value
_FAR = 10.0  # times the distance to a zero that G's value and slope suggest
_MOST_NONLINEAR = 0.5  # relative error of a linear model


class Jacobian:
    """`matrix` comes from a step along each entry. The steps stay within any bounds on single entries."""

    def __init__(self, agent: Agent, point: Vector, scales: Vector) -> None:
        self._operator: Callable[[Vector], Vector] = as_operator(agent.operator, agent.dim)
        self._resolvent = as_resolvent(agent.resolvent, agent.dim)
        self._point = self._nearest(point)
        if rows_of(
            agent.resolvent, agent.dim
        ).size:  # projecting on linear constraints would move the other entries too
            self._resolvent = as_resolvent(None, agent.dim)
        self._value = np.array(self._operator(self._point))
        lengths = np.maximum(np.abs(self._point), scales)
        self.matrix: Rows = np.column_stack([self._along(*own) for own in enumerate(lengths.tolist())])

    def holds_far_away(self, scales: Vector) -> bool:
        """Whether G is nearly affine as far out as the solution may lie."""
        steepest = np.abs(rescaled_matrix(self.matrix, scales)).max()
        reach = _FAR * np.abs(scales * self._value).max() / (steepest or 1.0) + np.abs(self._point / scales).max()
        move = (reach or 1.0) * scales * np.random.default_rng(0).choice([-1.0, 1.0], scales.size)
        for far in (self._nearest(self._point + move), self._nearest(self._point - move)):
            way = far - self._point
            miss = np.abs(self._operator(far) - self._value - self.matrix @ way)
            if not (miss <= _MOST_NONLINEAR * np.abs(self.matrix) @ np.abs(way) + _CLEAR * np.abs(self._value)).all():
                return False
        return True

    def _nearest(self, x: Vector) -> Vector:
        return np.array(self._resolvent(x, 0.0))

    def _along(self, entry: int, length: float) -> Vector:
        """The step grows until it shows in G, and then shrinks until G is nearly affine along it."""
        for _ in range(_MOST_TRIES):
            slope, is_clear = self._secant(entry, length)
            if is_clear:
                break
            length *= _FACTOR
        for _ in range(_MOST_TRIES * is_clear):
            length /= _FACTOR
            shorter, is_clear = self._secant(entry, length)
            if not is_clear or np.abs(shorter - slope).max() <= _MOST_NONLINEAR * np.abs(shorter).max() < np.inf:
                break
            slope = shorter
        return slope

    def _secant(self, entry: int, length: float) -> tuple[Vector, bool]:
        move = np.zeros(self._point.size)
        move[entry] = length
        ends = self._nearest(self._point + move), self._nearest(self._point - move)
        end = max(ends, key=lambda end: abs(end[entry] - self._point[entry]))
        change = self._operator(end) - self._value
        change[np.abs(change) <= _ROUND_OFF * np.abs(self._value)] = 0.0
        is_lost = (np.abs(change) <= _CLEAR * np.abs(self._value)).all()
        return change / (end[entry] - self._point[entry] or np.inf), not is_lost
