"""Check each value of G against the one before, for what the agent declared."""

import math

from dffp_mpi.arrays import Flags, Rows, Stack, Vector
from dffp_mpi.kernels.compiling import kernel

STEEPEST, NOT_MONOTONE, NOT_COCOERCIVE, FINDINGS = 0, 1, 2, 3
# An agent's `points`: the last true value of G, one to go back to, and the ends of the steepest secant.
LAST_X, LAST_VALUE, TRUSTED_X, TRUSTED_VALUE, NEAR_X, NEAR_VALUE, FAR_X, POINTS = range(8)
_SLACK = 1e-3
_NOISE = 1e-6  # the relative error of a value of G, which allows for float32


def falls(dx_dx: float, dg_dg: float, dx_dg: float, height: float) -> bool:
    """Whether a secant with these inner products, between values of the size `height`, is clearly not monotone."""
    return dx_dg < -(_SLACK * dg_dg**0.5 + _NOISE * height) * dx_dx**0.5


@kernel
def first_beyond(rows: Rows, limit: float) -> int:
    """The first row whose absolute values add up to NaN or to more than `limit`, or −1."""
    for i in range(rows.shape[0]):
        total = 0.0
        for j in range(rows.shape[1]):
            total += abs(rows[i, j])
        if not total <= limit:
            return i
    return -1


@kernel
def watch_secants(
    points: Stack,
    lipschitz: Vector,
    cocoercivity: Vector,
    peak: Vector,
    found: Rows,
    x: Rows,
    value: Rows,
    skipped: Flags,
) -> None:
    """Note in `found` what the secants contradict, and in `peak` the steepest slope.

    A secant steeper than the constant is cut back to it in `value`, so that the run cannot blow up
    before all agents have agreed on shorter steps. The `skipped` values are random, and noise is no slope.
    """
    for i in range(x.shape[0]):
        if skipped[i]:
            continue
        last_x, last_value = points[i, LAST_X], points[i, LAST_VALUE]
        run, rise, inner, size, height = 0.0, 0.0, 0.0, 0.0, 0.0
        for j in range(x.shape[1]):
            dx, dg = x[i, j] - last_x[j], value[i, j] - last_value[j]
            run += dx * dx
            rise += dg * dg
            inner += dx * dg
            size += x[i, j] * x[i, j]
            height += value[i, j] * value[i, j]
        run, rise = math.sqrt(run), math.sqrt(rise)
        noise = _NOISE * (math.sqrt(height) + lipschitz[i] * math.sqrt(size))
        if run > 0.0 and rise > noise:
            peak[i] = max(peak[i], rise / run)
            doubt = (_SLACK * rise + noise) * run
            if inner < -doubt:
                found[i, NOT_MONOTONE] = 1.0
            elif inner + doubt < cocoercivity[i] * (rise - noise) ** 2 and rise <= lipschitz[i] * run:
                found[i, NOT_COCOERCIVE] = max(found[i, NOT_COCOERCIVE], rise * rise / max(inner, doubt))
            if rise - noise > (1.0 + _SLACK) * lipschitz[i] * run:
                if rise / run > found[i, STEEPEST]:
                    found[i, STEEPEST] = rise / run
                    for j in range(x.shape[1]):
                        points[i, NEAR_X, j], points[i, NEAR_VALUE, j] = last_x[j], last_value[j]
                        points[i, FAR_X, j] = x[i, j]
                share = lipschitz[i] * run / rise
                for j in range(x.shape[1]):
                    value[i, j] = last_value[j] + share * (value[i, j] - last_value[j])
                continue  # the next secant starts from the last true value
        for j in range(x.shape[1]):
            last_x[j], last_value[j] = x[i, j], value[i, j]
