"""What the ready-made resolvents share: they are values, and they check the point they are given."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError

_LONGEST_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
@dataclass_transform(eq_default=False, frozen_default=True)
class Resolvent(ABC):
    """(I + step·T)⁻¹. Two with the same data are equal, and have the same `repr` in every process."""

    def __init_subclass__(cls) -> None:
        """The annotated names of a subclass are its data."""
        dataclass(frozen=True, eq=False, repr=False)(cls)

    def __call__(self, x: ArrayLike, step: float = 1.0) -> Vector:
        return self._resolve(self._own_copy(x), step)

    @cached_property
    def dim(self) -> int | None:
        """The length of x, or None if any length will do. By default the width of the first array among the data."""
        return next((data.shape[-1] for data in vars(self).values() if getattr(data, "ndim", 0)), None)

    @abstractmethod
    def _resolve(self, x: Vector, step: float) -> Vector:
        """The resolvent at x, which is a copy and may be overwritten."""

    def _own_copy(self, x: ArrayLike) -> Vector:
        point = np.array(x, dtype=np.float64)
        if point.ndim != 1 or not point.size or self.dim not in (None, point.size):
            raise InputError(
                f"{self!r} takes a vector of {self.dim or 'one or more'} entries, but got shape "
                f"{point.shape}. Make its data and the agent's dim agree."
            )
        return point

    def __repr__(self) -> str:
        data = (f"{field.name}={_show(getattr(self, field.name))}" for field in fields(self) if field.repr)
        return f"{type(self).__name__}({', '.join(data)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))


def _show(value: object) -> str:
    if not isinstance(value, np.ndarray):
        return repr(value)
    if value.size <= _LONGEST_SHOWN:
        return repr(value.tolist())
    return f"<{'×'.join(map(str, value.shape))} numbers, {hashlib.sha256(value.tobytes()).hexdigest()[:16]}>"


def norm(x: Vector) -> float:
    """The Euclidean norm, also where the squares would overflow or vanish."""
    largest = float(np.abs(x).max(initial=0.0))
    if not 0.0 < largest < np.inf:
        return largest
    scaled = x / largest
    return largest * float(scaled @ scaled) ** 0.5
