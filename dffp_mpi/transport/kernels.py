"""The exchange's arithmetic."""

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.kernels.compiling import kernel


@kernel
def mix_rows(rows: Rows, which: Indices, offsets: Indices, neighbours: Indices, weights: Vector, out: Rows) -> None:
    """outᵢ = Σⱼ wᵢⱼ(rowsᵢ − rowsⱼ). Differences come first, so agreement gives exactly zero."""
    for i in which:
        own, total = rows[i], out[i]
        for j in range(own.size):
            total[j] = 0.0
        for slot in range(offsets[i], offsets[i + 1]):
            other, weight = rows[neighbours[slot]], weights[slot]
            for j in range(own.size):
                total[j] += weight * (own[j] - other[j])


@kernel
def copy_rows(rows: Rows, which: Indices, out: Rows) -> None:
    for i in range(which.size):
        row = rows[which[i]]
        for j in range(row.size):
            out[i, j] = row[j]
