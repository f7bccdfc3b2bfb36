"""An agent's own convex problem as numbers, in the form that conic solvers take."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.operators.layout import Name

ConeKind = Literal["zero", "nonnegative", "second order", "semidefinite", "exponential", "power"]

LARGEST = 1e150  # and its inverse the smallest size whose square is safe in double precision


class Cone(NamedTuple):
    """`size` counts its rows. A power cone has the `exponents` of all entries but the last."""

    kind: ConeKind
    size: int
    exponents: tuple[float, ...] = ()

    @property
    def is_flat(self) -> bool:
        """Whether each row is a constraint by itself."""
        return self.kind in ("zero", "nonnegative")


class Port(NamedTuple):
    """A name through which agents meet, and the columns of w that hold its entries, row by row.

    For a shared variable they are the agent's copy. For a coupled constraint they are the agent's term, the left side
    less the right, or for an inequality any bound above it. The terms of all agents are to add up to 0.
    """

    name: Name
    columns: Indices


def same_matrix(first: Any, second: Any) -> bool:
    """Of two that are compressed alike, stored zeros included."""
    parts = ("shape", "indptr", "indices", "data")
    return first is second or all(np.array_equal(getattr(first, part), getattr(second, part)) for part in parts)


def columns_of(matrix: Any) -> Indices:
    """For each stored entry of a matrix by columns. On small ones, SciPy's operations take ten times NumPy's."""
    return np.arange(matrix.shape[1]).repeat(np.diff(matrix.indptr))


def _scaled(matrix: Any, rows: Vector, columns: Vector, factor: float = 1.0) -> Any:
    scaled = matrix.copy()
    scaled.data = rows[matrix.indices] * matrix.data * columns[columns_of(matrix)] * factor
    scaled.eliminate_zeros()
    return scaled


@dataclass(frozen=True)
class Program:
    """Minimise ½w·Pw + q·w + offset, with b − Aw in the cones. The first is the zero cone, the second nonnegative.

    P and A are stored by columns. If the agents' whole problem is feasible, it is so with |w| within `reach`, where a
    kind knows such a bound. It only serves proofs.
    """

    P: Any
    q: Vector
    offset: float
    A: Any
    b: Vector
    cones: tuple[Cone, ...]
    reach: Vector | None = None

    @property
    def is_polyhedral(self) -> bool:
        return len(self.cones) == 2

    def has_matrices_of(self, other: "Program") -> bool:
        return self.cones == other.cones and same_matrix(self.A, other.A) and same_matrix(self.P, other.P)

    def cost(self, w: Vector) -> float:
        return float(w @ (0.5 * (self.P @ w) + self.q) + self.offset)

    def products(self, y: Vector) -> tuple[Any, Any]:
        """Aᵀy, and the sum of its terms' sizes."""
        terms, columns = self.A.data * y[self.A.indices], columns_of(self.A)
        return np.bincount(columns, terms, self.q.size), np.bincount(columns, np.abs(terms), self.q.size)

    def rows_of(self, kind: ConeKind) -> Any:
        """By row, whether its cone is of this kind."""
        return np.repeat([cone.kind == kind for cone in self.cones], [cone.size for cone in self.cones])

    def cone_of_rows(self) -> Indices:
        """By row, the number of its cone, where each row of a flat cone counts as one."""
        sizes = [size for cone in self.cones for size in ([1] * cone.size if cone.is_flat else [cone.size])]
        return np.repeat(np.arange(len(sizes)), sizes)

    def scaled(self, columns: Vector, rows: Vector, cost: float) -> "Program":
        """In the variables w/`columns`, with each row and the cost divided by its unit."""
        P, A = _scaled(self.P, columns, columns, 1 / cost), _scaled(self.A, 1 / rows, columns)
        return replace(self, P=P, q=self.q * columns / cost, offset=self.offset / cost, A=A, b=self.b / rows)

    def with_free_variables(self, count: int) -> "Program":
        """They come last, and appear nowhere."""
        if not count:
            return self
        P, A, (rows, n) = self.P.copy(), self.A.copy(), self.A.shape
        P.resize(n + count, n + count)
        A.resize(rows, n + count)
        reach = None if self.reach is None else np.pad(self.reach, (0, count))
        return replace(self, P=P, q=np.pad(self.q, (0, count)), A=A, reach=reach)

    def emptied(self) -> "Program":
        """Of the same shape, with no cost and no constraint that can fail."""
        return replace(self, P=0 * self.P, q=0 * self.q, A=0 * self.A, b=0 * self.b)

    def with_rows(self, kind: ConeKind, A: Any, b: Vector) -> "Program":
        """With further equations or inequalities, which come last."""
        cones = (*self.cones, Cone(kind, b.size))
        return replace(self, A=sparse.vstack([self.A, A], format="csc"), b=np.append(self.b, b), cones=cones)
