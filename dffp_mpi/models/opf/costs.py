"""A row of MATPOWER's `gencost` as offers, each with a cost of degree two at most."""

from typing import NamedTuple

import numpy as np

from dffp_mpi.arrays import Vector

_PIECEWISE_LINEAR, _POLYNOMIAL = 1, 2
_LARGEST = 1e30
# The points of a straight line are printed with few digits, so that it may seem not to be convex.
_ROUNDING_OF_COSTS, _ROUNDING_OF_SLOPES = 1e-3, 1e-5


class Offer(NamedTuple):
    low: float
    high: float
    constant: float
    linear: float
    quadratic: float = 0.0


def offers_of(row: Vector, low: float, high: float) -> list[Offer]:
    """For an output from `low` to `high`. The text of a `ValueError` goes on from 'the cost'."""
    if row.size < 4 or row[0] not in (_PIECEWISE_LINEAR, _POLYNOMIAL):
        raise ValueError("has no MODEL. Begin its row with 1 (piecewise linear) or 2 (polynomial), 0, 0 and NCOST.")
    wanted = row[3] * (2 if row[0] == _PIECEWISE_LINEAR else 1)
    if not (0 <= wanted <= row.size - 4 and row[3] % 1 == 0 and (np.abs(row[4 : 4 + int(wanted)]) < _LARGEST).all()):
        raise ValueError(f"has NCOST = {row[3]:g}, but not {wanted:g} plain, finite numbers after it. Correct its row.")
    numbers = row[4 : 4 + int(wanted)]
    return (
        _pieces(numbers[::2], numbers[1::2], low, high) if row[0] == _PIECEWISE_LINEAR else [_curve(numbers, low, high)]
    )


def _curve(highest_first: Vector, low: float, high: float) -> Offer:
    constant, linear, quadratic, *higher = map(float, np.pad(highest_first[::-1], (0, 3)))
    if any(higher):
        raise ValueError("has a degree above 2, which MATPOWER's DC model refuses too. Make it piecewise linear.")
    if quadratic < 0 and low < high:
        raise ValueError("is not convex: its quadratic term is negative. Make it 0 or more.")
    return Offer(low, high, constant, linear, quadratic)


def _pieces(outputs: Vector, costs: Vector, low: float, high: float) -> list[Offer]:
    """The first offer is the output up to the first corner, and each other is what its piece adds.

    As in MATPOWER, the cost is the highest of the pieces' lines, so the outer pieces go on past their points.
    """
    if outputs.size < 2 or (np.diff(outputs) <= 0).any():
        raise ValueError("needs two points or more, with rising outputs. Correct its row.")
    slopes = np.diff(costs) / np.diff(outputs)
    heights, corners = costs[:-1] - slopes * outputs[:-1], outputs[1:-1]
    if (np.diff(slopes) < 0).any():
        slack = _ROUNDING_OF_COSTS * np.ptp(costs) + _ROUNDING_OF_SLOPES * np.abs(slopes).max() * np.ptp(outputs)
        slopes, heights, corners = _highest(slopes, heights)
        piece = np.searchsorted(corners, outputs)
        if (heights[piece] + slopes[piece] * outputs - costs > slack).any():
            raise ValueError("is not convex: a piece is less steep than the one before. Make the slopes rise.")
    first, last = np.searchsorted(corners, low, side="right"), np.searchsorted(corners, high)
    ends = [*corners[first:last], high]
    widths = zip(np.diff(ends), slopes[first + 1 :], strict=False)
    opening = Offer(low, ends[0], heights[first], slopes[first])
    return [opening, *(Offer(0.0, width, 0.0, slope) for width, slope in widths)]


def _highest(slopes: Vector, heights: Vector) -> tuple[Vector, Vector, Vector]:
    """Of the lines height + slope·x, those that are highest somewhere, and the corners between them."""
    kept: list[tuple[float, float, float]] = []  # each with the x from which on it is highest
    for slope, height in dict(sorted(zip(slopes.tolist(), heights.tolist(), strict=True))).items():
        while kept and (corner := (kept[-1][1] - height) / (slope - kept[-1][0])) <= kept[-1][2]:
            kept.pop()
        kept.append((slope, height, corner if kept else -np.inf))
    slopes, heights, corners = np.array(kept).T
    return slopes, heights, corners[1:]
