"""Turn whatever an `Agent` may hold into plain functions whose results are checked."""

from collections.abc import Callable
from functools import partial
from operator import matmul
from typing import Any

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError


def is_linear(operator: Any) -> bool:
    """Whether `operator` is an array, a sparse matrix or a `LinearOperator`."""
    return hasattr(operator, "shape") and hasattr(operator, "__matmul__")


def unchecked_operator(operator: Any, dim: int) -> Callable[[Vector], Any]:
    """The user's function, which may overwrite or keep its argument, reuse its output array, or return anything."""
    if operator is None:
        return np.zeros_like
    if is_linear(operator):
        if tuple(operator.shape) != (dim, dim):
            raise InputError(f"its operator has shape {operator.shape}, but dim = {dim} needs ({dim}, {dim}).")
        return partial(matmul, np.asarray(operator) if isinstance(operator, np.ndarray) else operator)
    if not callable(operator):
        raise InputError(f"its operator is a {type(operator).__name__}. Give a function of x, or a matrix.")
    return operator


def unchecked_resolvent(resolvent: Any) -> Callable[[Vector, float], Any]:
    if resolvent is None:
        return lambda x, step: x
    function = getattr(resolvent, "prox", resolvent)  # calling a PyProximal object gives its value instead
    if not callable(function):
        raise InputError(f"its resolvent is a {type(resolvent).__name__}. Give a function of x and step.")
    return function


def as_operator(operator: Any, dim: int) -> Callable[[Vector], Vector]:
    function = unchecked_operator(operator, dim)
    return lambda x: checked(function(x.copy()), dim, "operator")


class Tallied:
    """An operator that counts its `calls`, for those off the rounds' path."""

    def __init__(self, operator: Any, dim: int) -> None:
        self._apply, self.calls = as_operator(operator, dim), 0

    def __call__(self, x: Vector) -> Vector:
        self.calls += 1
        return self._apply(x)


def as_resolvent(resolvent: Any, dim: int) -> Callable[[Vector, float], Vector]:
    function = unchecked_resolvent(resolvent)
    return lambda x, step: checked(function(x.copy(), step), dim, "resolvent")


def checked(value: Any, dim: int, source: str) -> Vector:
    if type(value) is np.ndarray and value.shape == (dim,) and value.dtype == np.float64:
        return value.copy()  # the function may use its buffer again
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"its {source} returned {value!r:.60}. It must return {dim} real numbers.")
    if array.shape != (dim,) and not (dim == 1 and array.ndim == 0):
        raise InputError(f"its {source} returned shape {array.shape}. It must return shape ({dim},).")
    return np.array(array, dtype=np.float64, ndmin=1)
