"""g(Ax), whose proximal map is hard, as a saddle point with multipliers that stay with the agent."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.adapters import as_operator, as_resolvent, is_linear
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.arguments import numbers, require_same_length
from dffp_mpi.operators.products import product
from dffp_mpi.operators.resolvent import Resolvent

_VANISHING = 1e-100  # in place of the step 0, which asks for the nearest point of the domain


def composite(matrix: Any, outer: Any, offset: ArrayLike = 0.0, *, gradient: Any = None, prox: Any = None) -> Agent:
    """Minimise g(matrix @ x + offset) + f(x) + h(x). The private entries are a multiplier for each row.

    Args:
        matrix: an array, a sparse matrix, or a `LinearOperator` that has a transpose.
        outer, prox: the proximal maps or projections of g and h.
        gradient: that of f.
    """
    if not is_linear(matrix) or isinstance(matrix, np.ndarray) or len(matrix.shape) != 2:
        matrix = np.atleast_2d(numbers("composite: matrix", matrix, 1, 2))
    (rows, dim), transposed, offset = matrix.shape, matrix.T, numbers("composite: offset", offset, 0, 1)
    require_same_length("composite: matrix and offset", np.empty(rows), offset)
    if not callable(getattr(outer, "prox", outer)):
        raise InputError(f"composite: outer must be a proximal map, such as l1(), not {outer!r:.60}.")
    for name, part, length, side in (("outer", outer, rows, "rows"), ("prox", prox, dim, "columns")):
        if isinstance(part, Resolvent) and part.dim not in (None, length):
            raise InputError(
                f"composite: {name} takes {part.dim} entries, but matrix has {length} {side}. Make them agree."
            )
    smooth = as_operator(gradient, dim)

    def operator(x: Vector) -> Vector:
        return np.concatenate([smooth(x[:dim]) + transposed @ x[dim:], -(matrix @ x[:dim] + offset)])

    return Agent(dim + rows, operator, resolvent=product((dim, prox), (rows, Conjugate(outer))), private=rows)


class Conjugate(Resolvent):
    """The proximal map of g*, from that of g by Moreau's identity."""

    of: Any

    def _resolve(self, x: Vector, step: float) -> Vector:
        resolve = self.of._resolve if isinstance(self.of, Resolvent) else as_resolvent(self.of, x.size)
        step = step or _VANISHING
        return x - step * resolve(x / step, 1 / step)
