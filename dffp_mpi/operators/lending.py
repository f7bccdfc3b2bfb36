"""Pass rows to users' functions and take their results, at a fraction of the cost of one NumPy call."""

from sys import getrefcount

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.kernels.compiling import kernel


class Lender:
    """A function may overwrite or keep its argument. So it gets a copy, in an array that serves until one is kept."""

    def __init__(self, size: int, dim: int) -> None:
        self._shape = size, dim
        self._renew()

    def _renew(self) -> None:
        self._whole = np.empty(self._shape)
        self._rows = list(self._whole)
        self._own_references = self._references()

    def _references(self) -> int:
        """A view of a row refers to the whole."""
        return sum(map(getrefcount, self._rows), getrefcount(self._whole))

    def lend(self, points: Rows) -> list[Vector]:
        if self._references() != self._own_references:
            self._renew()
        self._whole[...] = points
        return self._rows


@kernel
def take_row(value: Vector, out: Rows, row: int) -> bool:
    """Whether `value` has the length of a row. As any kernel, it raises `TypeError` unless that is a plain vector."""
    if value.size != out.shape[1]:
        return False
    for j in range(value.size):
        out[row, j] = value[j]
    return True
