"""Checks on the arguments that operators are built from. Each `name` reads like "ball: radius"."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.errors import InputError

_SHAPES = {0: "a number", 1: "a vector", 2: "a matrix"}


def numbers(name: str, value: Any, *ndims: int, infinite: bool = False) -> NDArray[np.float64]:
    """A read-only copy of `value`, which must have one of `ndims` dimensions."""
    wanted = " or ".join(_SHAPES[ndim] for ndim in ndims)
    try:
        given = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be {wanted}, but its rows differ in length.") from None
    if given.dtype.kind not in "biuf":
        raise InputError(f"{name} must be {wanted} of real type, not {value!r:.60}.")
    if given.ndim not in ndims or not given.size:
        raise InputError(f"{name} must be {wanted}, but has shape {given.shape}.")
    array = np.array(given, dtype=np.float64, order="C")
    if np.isnan(array).any() or (not infinite and np.isinf(array).any()):
        raise InputError(f"{name} holds NaN{'' if infinite else ' or infinity'}. Put a number in its place.")
    array += 0.0  # −0.0 becomes 0.0, so that equal data print alike
    array.flags.writeable = False
    return array


def nonnegative_numbers(name: str, value: Any, *ndims: int) -> NDArray[np.float64]:
    array = numbers(name, value, *ndims)
    if (array < 0).any():
        raise InputError(f"{name} must be 0 or more, not {array.min():g}.")
    return array


def count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r:.60}.")
    return int(value)


def require_same_length(names: str, first: NDArray[np.float64], second: NDArray[np.float64]) -> None:
    if first.ndim and second.ndim and len(first) != len(second):
        raise InputError(
            f"{names} have lengths {len(first)} and {len(second)}. Make them agree, or give a single number."
        )
