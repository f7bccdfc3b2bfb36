"""Whether a fit without an l2 penalty has other coefficients that are as good. No matrix is shared to find out.

A direction changes no prediction if and only if ΣPᵢ maps it to 0, where Pᵢ projects onto the span of agent i's
rows. That sum is far better conditioned than the Hessian, so a few steps of conjugate gradients find its null space.
"""

import math

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.files.hints import listing, quote
from dffp_mpi.models.learning.columns import Columns
from dffp_mpi.models.learning.tally import Tally

_FLAT = 1e-9  # a combination of unit columns that varies by less is 0
_NEGLIGIBLE = 1e-6
_MOST_STEPS = 100
_MOST_WORK = 2e10  # rows × columns²
_ROWS_AT_ONCE = 4096


def uniqueness(tally: Tally, columns: Columns, l1: Vector, x: Vector) -> tuple[bool | None, str | None]:
    """Whether `x` is the only minimiser, or None if that is undecided; and why it is not. Collective."""
    names, count = columns.stored.names, columns.stored.count
    free = np.flatnonzero((l1 == 0) | (x != 0))
    if not l1.any():
        for j in np.flatnonzero(columns.spreads == 0).tolist():
            return False, f"the column {quote(names[j])} is constant"
        if len(names) > count:
            return False, f"there are {len(names):,} of them and {count:,} rows"
    if not free.size or count * free.size**2 > _MOST_WORK:
        return None, None
    direction = _flat_direction(tally, _row_spans(columns, free))
    if direction is None:
        return None, None
    if not direction.any():
        return None if l1.any() else True, None  # a column that is not in use may tie with these
    slopes = direction * (columns.scales * l1 * np.sign(x))[free]
    if abs(slopes.sum()) > _NEGLIGIBLE * np.abs(slopes).sum():
        return None, None
    involved = free[np.abs(direction) > _NEGLIGIBLE * np.abs(direction).max()]
    return False, f"the columns {listing([names[j] for j in involved])} are linearly dependent"


def _row_spans(columns: Columns, free: Indices) -> list[Rows]:
    """An orthonormal basis of each agent's rows, found a few rows at a time to spare a copy of the table."""
    spans, offsets = [], columns.stored.offsets
    for agent in range(offsets.size - 1):
        first, end, triangle = offsets[agent], offsets[agent + 1], np.zeros((1, free.size))
        for start in range(first, end, _ROWS_AT_ONCE):
            rows = columns.dense_part(slice(start, min(start + _ROWS_AT_ONCE, end)), free)
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
        _, sizes, basis = np.linalg.svd(triangle, full_matrices=False)
        spans.append(basis[sizes > _FLAT * math.sqrt(end - first)])
    return spans


def _flat_direction(tally: Tally, spans: list[Rows]) -> Vector | None:
    """The part of a random vector that is normal to all spans, which may be 0. None if it takes too long."""
    width: int = spans[0].shape[1]
    if tally.sum_over_agents(np.array([[float(len(span) == width)] for span in spans]))[0]:
        return np.zeros(width)

    def projected(vector: Vector, point: Vector) -> tuple[Vector, float]:
        """ΣPᵢ·vector, and Σ‖Pᵢ·point‖²."""
        terms = [np.append(span @ vector @ span, np.square(span @ point).sum()) for span in spans]
        sums = tally.sum_over_agents(np.array(terms))
        return sums[:-1], sums[-1]

    point = tally.context.random(0).standard_normal(width)
    step = residual = projected(point, point)[0]
    for _ in range(_MOST_STEPS):
        image, within_spans = projected(step, point)
        if _dot(point, point) < _NEGLIGIBLE**2:
            return np.zeros(width)
        if within_spans <= _FLAT**2 * _dot(point, point):
            return point
        before, curvature = _dot(residual, residual), _dot(step, image)
        if not (before > 0 and curvature > 0):
            break
        point, residual = point - before / curvature * step, residual - before / curvature * image
        step = residual + _dot(residual, residual) / before * step
    return None


def _dot(a: Vector, b: Vector) -> float:
    """An exact sum, which is the same on any host, since all ranks must stop at the same step."""
    return math.fsum(a * b)
