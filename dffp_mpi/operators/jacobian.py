"""The Jacobian of an agent's G by finite differences, from which scales are chosen."""

from collections.abc import Sequence

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.operators.adapters import Tallied, as_resolvent
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.products import parts_of, placed
from dffp_mpi.operators.rescaling import is_separable

_VANISHING = 1e-30  # with so short a step, a resolvent is the projection on its domain
_TRACE = 1e-18  # a shorter move comes from that step itself, and would pass for a force in a tiny unit
_FACTOR, _MOST_TRIES = 1e3, 7
_CLEAR, _ROUND_OFF = 1e-8, 1e-13  # changes of G, against its value
_FAR = 10.0  # times the distance to a zero that G's value and slope suggest
_MOST_NONLINEAR = 0.5  # relative error of a linear model


class Jacobian:
    """In the agent's own entries. The steps stay within any bounds on single entries.

    Attributes:
        matrix: a column for each group of entries. It comes from one step along the whole group, with random signs.
        value: of G at the `point`, which lies in T's domain.
    """

    def __init__(self, agent: Agent, point: Vector, scales: Vector, groups: Sequence[Indices]) -> None:
        """The entries of a group have one scale."""
        self._operator, self._groups = Tallied(agent.operator, agent.dim), groups
        self._firsts, self._members = np.array([own[0] for own in groups]), np.concatenate(groups)
        self._sizes = np.array([own.size for own in groups])
        nearest = as_resolvent(agent.resolvent, agent.dim)(point, _VANISHING)
        self.point = np.where(np.abs(nearest - point) > _TRACE * scales, nearest, point)
        # A projection on any other set would move the other entries too.
        separable = [one for one in parts_of(agent.resolvent, np.arange(agent.dim)) if is_separable(one[1])]
        self._bounded = placed(separable, agent.dim)
        self.value, lengths = self._operator(self.point), np.maximum(np.abs(self.point), scales)
        self.matrix: Rows = np.column_stack([self._along(own, float(lengths[own].mean())) for own in groups])

    @property
    def calls(self) -> int:
        return self._operator.calls

    def slopes(self, scales: Vector) -> Vector:
        """For each entry, the norm of its row or of its column, if that is larger, with the others in these scales."""
        found = _norms(self.matrix * scales[self._firsts], axis=1)
        by_column = _norms(self.matrix * scales[:, None], axis=0) / np.sqrt(self._sizes)
        found[self._members] = np.maximum(found[self._members], by_column.repeat(self._sizes))
        return found

    def forces(self) -> Vector:
        """The size of G's values between 0 and the point."""
        sizes = np.array([np.abs(self.point[own]).mean() for own in self._groups])
        return np.hypot(self.value, _norms(self.matrix * sizes, axis=1))

    def holds_far_away(self, scales: Vector) -> bool:
        """Whether G is nearly affine as far out as the solution may lie. A group's step does not show that."""
        if len(self._groups) < scales.size:
            return False
        steepest = (scales * self.slopes(scales)).max()
        reach = _FAR * np.abs(scales * self.value).max() / (steepest or 1.0) + np.abs(self.point / scales).max()
        move = (reach or 1.0) * scales * _signs(scales.size)
        for far in (self._nearest(self.point + move), self._nearest(self.point - move)):
            way = far - self.point
            miss = np.abs(self._operator(far) - self.value - self.matrix @ way)
            if not (miss <= _MOST_NONLINEAR * np.abs(self.matrix) @ np.abs(way) + _CLEAR * np.abs(self.value)).all():
                return False
        return True

    def _nearest(self, x: Vector) -> Vector:
        return self._bounded._resolve(x, 0.0) if self._bounded else x

    def _along(self, group: Indices, length: float) -> Vector:
        """The step grows until it shows in G, and then shrinks until G is nearly affine along it."""
        for _ in range(_MOST_TRIES):
            slope, is_clear = self._secant(group, length)
            if is_clear:
                break
            length *= _FACTOR
        for _ in range(_MOST_TRIES * is_clear):
            length /= _FACTOR
            shorter, is_clear = self._secant(group, length)
            if not is_clear or np.abs(shorter - slope).max() <= _MOST_NONLINEAR * np.abs(shorter).max() < np.inf:
                break
            slope = shorter
        return slope

    def _secant(self, group: Indices, length: float) -> tuple[Vector, bool]:
        move, signs = np.zeros(self.point.size), _signs(group.size) if group.size > 1 else 1.0
        move[group] = length * signs
        ends = [np.where(move != 0, self._nearest(self.point + way), self.point) for way in (move, -move)]
        ways = [float(((end - self.point)[group] * signs).sum()) / group.size for end in ends]
        back = abs(ways[1]) > 2 * abs(ways[0])
        change = self._operator(ends[back]) - self.value
        change[np.abs(change) <= _ROUND_OFF * np.abs(self.value)] = 0.0
        is_lost = (np.abs(change) <= _CLEAR * np.abs(self.value)).all()
        return change / (ways[back] or np.inf), not is_lost


def _signs(size: int) -> Vector:
    return np.sign(np.sin(1.0 + np.arange(size) ** 2.0 % 1009))


def _norms(matrix: Rows, axis: int) -> Vector:
    """Also where the squares would overflow or vanish."""
    largest = np.abs(matrix).max() or 1.0
    return largest * np.sqrt(np.square(matrix / largest).sum(axis=axis))
