"""How far a fit is from its optimality conditions, in columns that are centred and of one size."""

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.models.base import Evidence
from dffp_mpi.models.learning.columns import Columns

_ROUND_OFF = 8 * float(np.finfo(float).eps)


def centred_gradient(columns: Columns, x: Vector, gradient: Vector, l1: Vector, spread: float) -> Evidence:
    """A column far from 0 is nearly the intercept, and what tells them apart is lost in the raw gradient.

    Args:
        gradient: of the loss and the l2 penalty.
        spread: of the targets.
    """
    scaled, weights, threshold = columns.scaling.apply_dual(gradient), x / columns.scales, l1 * columns.scales
    residual = scaled + np.clip(weights - scaled, -threshold, threshold)
    far = np.abs(columns.means)
    round_off = _ROUND_OFF * (spread * (far * columns.scales).max() + far @ np.abs(x) + abs(x[-1]))
    return Evidence("centred gradient", float(np.abs(residual).max()), spread, float(round_off))
