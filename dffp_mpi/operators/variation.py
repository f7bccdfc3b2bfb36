"""The exact proximal map of total variation along a line, by dynamic programming (Johnson, 2013)."""

from collections import deque
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Vector
from dffp_mpi.operators.arguments import nonnegative_numbers
from dffp_mpi.operators.resolvent import Resolvent


def total_variation(weight: ArrayLike = 1.0) -> "TotalVariation":
    """Σ weightⱼ·|xⱼ₊₁ − xⱼ|. The weight is a number, or a vector that is one shorter than x."""
    return TotalVariation(nonnegative_numbers("total_variation: weight", weight, 0, 1))


class TotalVariation(Resolvent):
    weight: Vector

    @cached_property
    def dim(self) -> int | None:
        return self.weight.size + 1 if self.weight.ndim else None

    def _resolve(self, x: Vector, step: float) -> Vector:
        # An offset changes no jump, and nor does more weight once x is flattened. Both would cost digits.
        level, weights = x.mean(), np.minimum(step * self.weight, x.size * np.ptp(x)) * np.ones(x.size - 1)
        ranges = _ranges((x - level).tolist(), [*weights.tolist(), 0.0])
        value = ranges[-1][0]
        for entry, (low, high) in reversed(list(enumerate(ranges))):
            x[entry] = value = min(max(value, low), high)
        return x + level


def _ranges(targets: list[float], weights: list[float]) -> list[tuple[float, float]]:
    """For each entry, the range in which it equals the next one.

    The least cost up to an entry has a piecewise linear derivative in that entry, and the range is where this lies
    within ± the weight. A knot has its place, and what the slope and the intercept gain there.
    """
    knots: deque[tuple[float, float, float]] = deque()
    ranges, before = [], 0.0
    for target, weight in zip(targets, weights, strict=True):
        slope, intercept = 1.0, weight - before - target
        while knots and slope * knots[0][0] + intercept < 0:
            _, steeper, higher = knots.popleft()
            slope, intercept = slope + steeper, intercept + higher
        lowest = (-intercept / slope, slope, intercept)
        slope, intercept = 1.0, before - weight - target
        while knots and slope * knots[-1][0] + intercept > 0:
            _, steeper, higher = knots.pop()
            slope, intercept = slope - steeper, intercept - higher
        knots.appendleft(lowest)
        knots.append((-intercept / slope, -slope, -intercept))
        ranges.append((knots[0][0], knots[-1][0]))
        before = weight
    return ranges
