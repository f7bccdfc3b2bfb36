"""The user's units: x = unit·(y + offset), with costs multiplied by `values`. The judges work in y."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector

from .draw import Draw
from .instance import Instance
from .precise import exactly, precise


class Frame:
    """`movable` says which entries may have an offset. A ball or a simplex needs `one_unit` for all entries."""

    def __init__(self, draw: Draw, size: int, movable: Any = None, one_unit: bool = False) -> None:
        self.size, self.values = size, draw.scale("values")
        self.unit = draw.scale("unit") * (np.ones(size) if one_unit else draw.entry_scales(size))
        self.offset = draw.offsets(np.ones(size) if movable is None else movable)

    def point(self, y: Any) -> Vector:
        return self.unit * exactly(precise(y) + precise(self.offset))

    def plain(self, x: Any) -> Any:
        return x / self.unit - self.offset

    def slope(self, gradient: Any) -> Vector:
        return self.values * gradient / self.unit

    def limits(self, rows: Rows, bounds: Any) -> tuple[Rows, Vector]:
        """Those of rows·y ≤ bounds, or of the equations."""
        return rows / self.unit, exactly(precise(bounds) + precise(rows) @ precise(self.offset))

    def affine(self, matrix: Rows, y: Vector, value: Vector) -> tuple[Rows, Vector]:
        """The matrix and the offset of the map that has `value` at `y`."""
        constant = exactly(precise(value) - precise(matrix) @ (precise(y) + precise(self.offset)))
        return self.slope(matrix) / self.unit[:, None], self.slope(constant)

    def judged(self, problem: Any, y: Vector, miss: Callable[[Vector], Any] | None = None, **more: Any) -> Instance:
        """By the distance to `y`. Where that is one solution of many, `miss` gives numbers that are ≤ 0 at all."""

        def error(rows: Rows, mean: Vector) -> float:
            return max(0.0, *(np.max(miss(row) if miss else np.abs(row - y)) for row in self.plain(rows)))

        return Instance(problem, error, solution=self.point(y), unique=miss is None, **more)
