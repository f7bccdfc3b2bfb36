"""Resolvents and matrices in the variables u, where x = scales·u."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.operators.adapters import as_resolvent
from dffp_mpi.operators.composition import Conjugate
from dffp_mpi.operators.penalties import ElasticNet, Hinge, Huber
from dffp_mpi.operators.products import Part, Product, parts_of, placed
from dffp_mpi.operators.resolvent import Resolvent
from dffp_mpi.operators.sets import (
    AffineSet,
    Ball,
    Box,
    HalfSpace,
    Polyhedron,
    Simplex,
    affine_set,
    half_space,
    rescaled_polyhedron,
)


def is_separable(resolvent: Any) -> bool:
    """Whether it treats each entry by itself."""
    if isinstance(resolvent, Conjugate):
        return is_separable(resolvent.of)
    if isinstance(resolvent, Product):
        return all(map(is_separable, resolvent.parts))
    return resolvent is None or isinstance(resolvent, Box | ElasticNet | Hinge | Huber)


def can_rescale(resolvent: Any) -> bool:
    """Whether each entry can have its own scale. Any other resolvent allows only one scale for its whole block."""
    if isinstance(resolvent, Conjugate):
        return can_rescale(resolvent.of)
    if isinstance(resolvent, Product):
        return all(map(can_rescale, resolvent.parts))
    return is_separable(resolvent) or isinstance(resolvent, HalfSpace | AffineSet | Polyhedron)


def rows_of(parts: Sequence[Part], dim: int) -> Rows:
    """Of the linear limits and equations among the parts."""
    found = [np.empty((0, dim))]
    for columns, part in (one for one in parts if isinstance(one[1], HalfSpace | AffineSet | Polyhedron)):
        own = part.normal[None] if isinstance(part, HalfSpace) else part.matrix
        found.append(np.zeros((len(own), dim)))
        found[-1][:, columns] = own
    return np.vstack(found)


def bounds_of(parts: Sequence[Part], dim: int) -> Rows:
    """The lower and the upper bounds of the boxes among the parts."""
    bounds = np.array([[-np.inf], [np.inf]]).repeat(dim, axis=1)
    for columns, part in (one for one in parts if isinstance(one[1], Box)):
        bounds[0, columns], bounds[1, columns] = part.lower, part.upper
    return bounds


def rescaled_matrix(matrix: Any, scales: Vector) -> Any:
    """TAT, for a dense or a sparse A."""
    scaled = matrix * scales * scales[:, None]
    return scaled if isinstance(scaled, np.ndarray) else scaled.tocsr()


def rescaled_parts(parts: Sequence[Part], scales: Vector) -> Any:
    """The resolvent of the whole row. Boxes alone become one box, which is quicker."""
    parts = [(columns, rescaled_resolvent(part, scales[columns])) for columns, part in parts if part is not None]
    if parts and all(isinstance(part, Box) for _, part in parts):
        return Box(*bounds_of(parts, scales.size))
    return placed(parts, scales.size)


def rescaled_resolvent(resolvent: Any, scales: Vector) -> Any:
    """Unless it `can_rescale`, the scales must be equal."""
    match resolvent:
        case None:
            return None
        case Product():
            return rescaled_parts(parts_of(resolvent, np.arange(scales.size)), scales)
        case Conjugate():
            return Conjugate(rescaled_resolvent(resolvent.of, 1 / scales))
        case Box():
            return type(resolvent)(resolvent.lower / scales, resolvent.upper / scales)
        case Hinge():
            return Hinge(resolvent.weight * scales, resolvent.margin / scales)
        case Huber():
            return Huber(resolvent.weight * scales**2, resolvent.threshold / scales)
        case ElasticNet():
            return ElasticNet(resolvent.l1 * scales, resolvent.l2 * scales**2)
        case HalfSpace():
            return half_space(resolvent.normal * scales, resolvent.bound)
        case AffineSet():
            return affine_set(resolvent.matrix * scales, resolvent.target)
        case Polyhedron():
            return rescaled_polyhedron(resolvent, scales)
    if (scales != scales[0]).any():
        raise ValueError("this resolvent allows only one scale")
    scale = float(scales[0])
    if isinstance(resolvent, Ball):
        return Ball(resolvent.radius / scale, resolvent.center / scale)
    if isinstance(resolvent, Simplex):
        return Simplex(resolvent.total / scale)
    return _InOtherUnit(as_resolvent(resolvent, scales.size), scale)


class _InOtherUnit(Resolvent):
    resolve: Any
    scale: float

    def _resolve(self, x: Vector, step: float) -> Vector:
        return self.resolve(self.scale * x, self.scale**2 * step) / self.scale
