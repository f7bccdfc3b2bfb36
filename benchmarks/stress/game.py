"""The kind `matrix-game`, judged by pivoting on the stored payoffs."""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector

from .draw import Draw
from .instance import Instance, Unjudged, save
from .precise import NEGLIGIBLE, complementary, precise, rounded


def matrix_game(draw: Draw) -> Instance:
    height, width = draw.count(2, 6), draw.count(2, 6)
    # Whole payoffs tie often, which makes a game degenerate.
    payoff = draw.whole(2, (height, width)) if draw.chance(0.3) else draw.grid(-4, 4, (height, width), 1 / 64)
    if (thinness := draw.thinness()) < 1:
        payoff[1] = payoff[0] + thinness * payoff[1]
    payoff = draw.with_outlier(payoff) * draw.entry_scales(width)
    level = draw.offsets([True])[0]
    values = draw.scale("values")
    if draw.agents <= height and draw.chance(0.5):
        parts = (payoff + level)[None]
        path = save(draw.folder, "payoff", values * parts).format(agent=0)
    else:
        parts = draw.whole(2, (draw.agents, height, width))
        parts[0] = payoff + level - parts[1:].sum(axis=0)
        path = save(draw.folder, "payoff", values * parts)
    stored = precise(parts).sum(axis=0) - precise(level)
    solution, value, unique = _equilibrium(stored)

    def error(rows: Rows, mean: Vector) -> float:
        u, v = (precise(part.clip(0)) for part in np.split(mean, [width]))
        gap = float((stored @ u).max() / u.sum() - (v @ stored).min() / v.sum()) / max(1.0, abs(value))
        outside = max(-mean.min(), abs(float(u.sum()) - 1), abs(float(v.sum()) - 1))
        return max(gap, outside, np.abs(rows - (solution if unique else mean)).max())

    return Instance("matrix-game", error, {"payoff": path}, solution, unique)


def _equilibrium(payoff: Any) -> tuple[Vector, float, bool]:
    """The strategies of the columns and the rows, the value, and whether they are certainly the only ones."""
    height, width = payoff.shape
    lift = 1 - payoff.min()
    positive, zeros = payoff + lift, precise(np.zeros((height + width,) * 2))
    matrix = np.block([[zeros[:width, :width], positive.T], [-positive, zeros[:height, :height]]])
    found = complementary(matrix, precise([-1.0] * width + [1.0] * height))
    if found is None:
        raise Unjudged("Lemke's method found no equilibrium")
    z, w = found
    total = z[:width].sum()
    return rounded(z / total), float(1 / total - lift), bool((z + w).min() > NEGLIGIBLE * total)
