"""The agents' copies of x, where each holds only some entries. As a whole table they would outgrow all else."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dffp_mpi.arrays import IndexRows, Rows, Vector


@dataclass(frozen=True)
class SparseRows:
    """A row has its agent's `values` in these `entries`, of which −1 is padding. Elsewhere it has the `mean`."""

    values: Rows
    entries: IndexRows
    mean: Vector

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), self.mean.size

    def __iter__(self) -> Iterator[Vector]:
        for values, entries in zip(self.values, self.entries, strict=True):
            row = np.append(self.mean, 0.0)
            row[entries] = values
            yield row[:-1]

    def whole(self) -> Rows:
        return np.fromiter(self, np.dtype((np.float64, self.mean.shape)), len(self.values))
