"""Projection on the simplex, without sorting."""

import math

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.kernels.compiling import kernel


@kernel
def project_simplex(point: Vector, total: float, out: Vector) -> None:
    """Michelot's method: raise a threshold until the entries above it sum to `total`."""
    size = point.size
    kept_sum, squares = 0.0, 0.0
    for j in range(size):
        out[j] = point[j]
        kept_sum += point[j]
        squares += point[j] * point[j]
    kept, threshold = size, (kept_sum - total) / size
    if not squares < 64.0 * total * total:
        # Far from the simplex, `total` would be lost in the round-off of the sums, so measure from the largest entry.
        largest = out[0]
        for j in range(size):
            largest = out[j] if out[j] > largest else largest
        for j in range(size):
            out[j] -= largest
        kept, threshold = size + 1, -total
    while True:
        count, kept_sum = 0, 0.0
        for j in range(size):
            above = out[j] > threshold
            count += above
            kept_sum += out[j] if above else 0.0
        if count >= kept or count == 0:
            break
        kept = count
        threshold = (kept_sum - total) / count
    for j in range(size):
        excess = out[j] - threshold
        out[j] = 0.0 if excess < 0.0 else excess  # written so that NaN passes through


@kernel
def project_simplex_pairs(points: Rows, split: int, out: Rows) -> None:
    """Project each row on a product of two unit simplices, the first of `split` entries."""
    for i in range(points.shape[0]):
        project_simplex(points[i, :split], 1.0, out[i, :split])
        project_simplex(points[i, split:], 1.0, out[i, split:])


@kernel
def project_weighted_simplex(point: Vector, weights: Vector, total: float, out: Vector) -> None:
    """On u ≥ 0 with weights·u = total. The nearest point is max(0, point − threshold·weights)."""
    for j in range(point.size):
        out[j] = point[j]
    for _ in range(2):  # the second pass corrects the round-off that a far point causes
        kept, threshold = point.size + 1, -math.inf
        while True:
            count, kept_sum, squares = 0, 0.0, 0.0
            for j in range(point.size):
                if out[j] > threshold * weights[j]:
                    count += 1
                    kept_sum += weights[j] * out[j]
                    squares += weights[j] * weights[j]
            if count >= kept or count == 0:
                break
            kept, threshold = count, (kept_sum - total) / squares
        for j in range(point.size):
            out[j] -= threshold * weights[j]
    for j in range(point.size):
        out[j] = 0.0 if out[j] < 0.0 else out[j]


@kernel
def project_weighted_simplex_pairs(points: Rows, weights: Vector, split: int, out: Rows) -> None:
    """`project_simplex_pairs`, with weights."""
    for i in range(points.shape[0]):
        project_weighted_simplex(points[i, :split], weights[:split], 1.0, out[i, :split])
        project_weighted_simplex(points[i, split:], weights[split:], 1.0, out[i, split:])
