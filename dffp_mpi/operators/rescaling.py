"""Agents and their parts in variables u, where x = scales·u, and the slopes from which such scales are chosen."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.operators.adapters import as_operator, as_resolvent
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.penalties import ElasticNet
from dffp_mpi.operators.products import Product, product
from dffp_mpi.operators.sets import Box

_LONGER, _MOST_TRIES = 1e4, 4
_CLEAR, _ROUND_OFF = 1e-8, 1e-13  # changes of G, against its value
_FAR = 10.0  # times the way that G's value and slope suggest
_MOST_BEND = 0.5


def is_separable(resolvent: Any) -> bool:
    if isinstance(resolvent, Product):
        return all(map(is_separable, resolvent.parts))
    return resolvent is None or isinstance(resolvent, Box | ElasticNet)


def rescaled_agent(agent: Agent, scales: Vector) -> Agent:
    """Declared constants are in the user's variables, so they are left to be estimated."""
    operator = as_operator(agent.operator, agent.dim)
    return Agent(
        agent.dim,
        None if agent.operator is None else lambda u: scales * operator(scales * u),
        0.0 if agent.lipschitz == 0 else None,
        rescaled_resolvent(agent.resolvent, scales),
        gradient=agent.gradient,
    )


def rescaled_matrix(matrix: Any, scales: Vector) -> Any:
    """TAT, for a dense or a sparse A."""
    scaled = matrix * scales * scales[:, None]
    return scaled if isinstance(scaled, np.ndarray) else scaled.tocsr()


def rescaled_resolvent(resolvent: Any, scales: Vector) -> Any:
    if isinstance(resolvent, Product):
        parts = zip(resolvent.spans, resolvent.parts, strict=True)
        return product(*((span.stop - span.start, rescaled_resolvent(part, scales[span])) for span, part in parts))
    if isinstance(resolvent, ElasticNet):
        return ElasticNet(resolvent.l1 * scales, resolvent.l2 * scales**2)
    return resolvent and type(resolvent)(resolvent.lower / scales, resolvent.upper / scales)


class Slopes:
    """G near the start, from a step along each entry. G is called within T's domain alone.

    Attributes:
        matrix: the Jacobian, as those steps show it.
    """

    def __init__(self, agent: Agent, start: Vector) -> None:
        self._operator: Callable[[Vector], Vector] = as_operator(agent.operator, agent.dim)
        self._resolvent = as_resolvent(agent.resolvent, agent.dim)
        self._point = self._nearest(start)
        self._value = np.array(self._operator(self._point))
        self.matrix: Rows = np.column_stack([self._along(entry) for entry in range(agent.dim)])

    def hold_far_away(self, scales: Vector) -> bool:
        """Where G steepens or flattens on the way, scales from the start could freeze an entry."""
        steepest = np.abs(rescaled_matrix(self.matrix, scales)).max()
        reach = _FAR * np.abs(scales * self._value).max() / (steepest or 1.0) + np.abs(self._point / scales).max()
        move = (reach or 1.0) * scales * np.random.default_rng(0).choice([-1.0, 1.0], scales.size)
        for far in (self._nearest(self._point + move), self._nearest(self._point - move)):
            way = far - self._point
            miss = np.abs(self._operator(far) - self._value - self.matrix @ way)
            if not (miss <= _MOST_BEND * np.abs(self.matrix) @ np.abs(way) + _CLEAR * np.abs(self._value)).all():
                return False
        return True

    def _nearest(self, x: Vector) -> Vector:
        return np.array(self._resolvent(x, 0.0))

    def _along(self, entry: int) -> Vector:
        move = np.zeros(self._point.size)
        move[entry] = max(abs(self._point[entry]), 1.0)
        for _ in range(_MOST_TRIES):
            ends = self._nearest(self._point + move), self._nearest(self._point - move)
            end = max(ends, key=lambda end: abs(end[entry] - self._point[entry]))
            change = self._operator(end) - self._value
            if (np.abs(change) > _CLEAR * np.abs(self._value)).any():
                break
            move *= _LONGER
        change[np.abs(change) <= _ROUND_OFF * np.abs(self._value)] = 0.0
        return change / (end[entry] - self._point[entry] or np.inf)
