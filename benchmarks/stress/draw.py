"""The distribution: well-scaled data on a coarse binary grid, and twists that put one quantity on another scale.

Every twist is a power of two or a whole number, so the twisted data are exact and the solution is known exactly.
"""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.network.topologies import SHARING, TOPOLOGIES

from .precise import exactly, precise

_OCTAVES = 40  # twelve orders of magnitude
_SHARE = 0.2  # of the instances that have a given twist
# Each of these uses up to 40 of a double's 53 bits, so an instance has one at most.
_ADDITIVE = ("offset", "outlier", "conditioning")


class Draw:
    """One instance's randomness. `twists` has the size of each twist that its family took up."""

    def __init__(self, family: str, seed: int, few_agents: bool, folder: Path) -> None:
        self.random = np.random.default_rng([zlib.crc32(family.encode()), seed])
        self.folder = folder
        self.graph = str(self.random.choice(sorted(TOPOLOGIES.keys() - {SHARING})))
        self.agents = self.count(1, 5 if few_agents and self.chance(0.9) else 20)
        self.twists: dict[str, float] = {}
        self._chosen = {name for name in ("values", "unit", "entries") if self.chance(_SHARE)}
        if self.chance(2 * _SHARE):
            self._chosen.add(str(self.random.choice(_ADDITIVE)))

    def chance(self, share: float) -> bool:
        return bool(self.random.random() < share)

    def count(self, least: int, most: int) -> int:
        return int(self.random.integers(least, most + 1))

    def grid(self, low: float, high: float, shape: Any = None, step: float = 0.25) -> Any:
        return step * self.random.integers(round(low / step), round(high / step) + 1, shape)

    def whole(self, most: int, shape: Any = None) -> Any:
        return self.grid(-most, most, shape, 1.0)

    def rows(self, height: int, width: int, most: int = 2) -> Rows:
        """Whole numbers, of full rank and with no row of zeros."""
        while True:
            matrix = self.whole(most, (height, width))
            if matrix.any(axis=1).all() and np.linalg.matrix_rank(matrix) == min(height, width):
                return matrix

    def shares(self, total: Any) -> Any:
        """A term an agent. They differ, and add up to `total`."""
        terms = self.whole(2, (self.agents, *np.shape(total)))
        terms[0] = exactly(precise(total) - precise(terms[1:].sum(axis=0)))
        return terms

    def scale(self, name: str) -> float:
        """From 1e-6 to 1e6 if the instance has this twist, else 1."""
        return self._twist(name, -_OCTAVES // 2, _OCTAVES // 2)

    def large(self, name: str) -> float:
        """From 1 to 1e12 if the instance has this twist, else 1."""
        return self._twist(name, 0, _OCTAVES)

    def _twist(self, name: str, least: int, most: int) -> float:
        if name not in self._chosen:
            return 1.0
        return self.twists.setdefault(name, 2.0 ** self.count(least, most))

    def entry_scales(self, size: int) -> Vector:
        """One entry on a scale of its own, or every entry."""
        scales = np.ones(size)
        if "entries" in self._chosen:
            if self.chance(0.5):
                scales = 2.0 ** self.whole(_OCTAVES // 2, size)
            scales[self.count(0, size - 1)] = self.scale("entries")
            self.twists["entries"] = float(scales.max() / scales.min()) if size > 1 else float(scales[0])
        return scales

    def offsets(self, allowed: Any) -> Vector:
        """Whole numbers: for one of the allowed entries, or for all."""
        offsets, places = np.zeros(len(allowed)), np.flatnonzero(allowed)
        if "offset" in self._chosen and places.size:
            moved = places if self.chance(0.5) else self.random.choice(places, 1)
            offsets[moved] = np.ceil(self.large("offset") * self.random.uniform(0.5, 1, moved.size))
        return offsets

    def with_outlier(self, numbers: Vector) -> Vector:
        """One of the non-zero numbers made large."""
        numbers = numbers.copy()
        if numbers.any():
            numbers.flat[self.random.choice(np.flatnonzero(numbers))] *= self.large("outlier")
        return numbers

    def thinness(self) -> float:
        """A length whose square is the inverse of the condition number."""
        return 2.0 ** -(int(np.log2(self.large("conditioning"))) // 2)

    def squeeze(self, size: int) -> Rows:
        """P such that PᵀP has the drawn condition number, along a direction that is no axis."""
        if size == 1 or (thinness := self.thinness()) == 1:
            return np.eye(size)
        squeeze = np.eye(size)
        first, second = self.random.choice(size, 2, replace=False)
        squeeze[first, second], squeeze[second, second] = 1.0, thinness
        return squeeze
