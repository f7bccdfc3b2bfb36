"""Agents and their parts in variables u, where x = scales·u."""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.operators.adapters import as_operator
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.composition import Conjugate
from dffp_mpi.operators.penalties import ElasticNet, Hinge, Huber
from dffp_mpi.operators.products import Product, product
from dffp_mpi.operators.sets import AffineSet, Box, HalfSpace, Polyhedron, affine_set, half_space, rescaled_polyhedron


def can_rescale(resolvent: Any) -> bool:
    """Whether each entry can have its own scale. Any other resolvent allows only one scale for its whole block."""
    if isinstance(resolvent, Product):
        return all(map(can_rescale, resolvent.parts))
    if isinstance(resolvent, Conjugate):
        return can_rescale(resolvent.of)
    return resolvent is None or isinstance(
        resolvent, Box | ElasticNet | Hinge | Huber | HalfSpace | AffineSet | Polyhedron
    )


def rows_of(resolvent: Any, dim: int) -> Rows:
    """Of its linear limits and equations."""
    if isinstance(resolvent, Product):
        parts = zip(resolvent.spans, resolvent.parts, strict=True)
        return np.vstack([rows_of(part, span.stop - span.start) @ np.eye(dim)[span] for span, part in parts])
    if isinstance(resolvent, HalfSpace):
        return resolvent.normal[None]
    return resolvent.matrix if isinstance(resolvent, AffineSet | Polyhedron) else np.empty((0, dim))


def rescaled_agent(agent: Agent, scales: Vector) -> Agent:
    """Declared constants hold for the steepest entry alone, so in u they are left to be found."""
    operator, given = as_operator(agent.operator, agent.dim), agent.operator
    if isinstance(given, np.ndarray):
        given = rescaled_matrix(np.asarray(given), scales)
    elif given is not None:
        given = lambda u: scales * operator(scales * u)  # noqa: E731
    resolvent = rescaled_resolvent(agent.resolvent, scales)
    return Agent(agent.dim, given, 0.0 if agent.lipschitz == 0 else None, resolvent, gradient=agent.gradient)


def rescaled_matrix(matrix: Any, scales: Vector) -> Any:
    """TAT, for a dense or a sparse A."""
    scaled = matrix * scales * scales[:, None]
    return scaled if isinstance(scaled, np.ndarray) else scaled.tocsr()


def rescaled_resolvent(resolvent: Any, scales: Vector) -> Any:
    if isinstance(resolvent, Product):
        parts = zip(resolvent.spans, resolvent.parts, strict=True)
        return product(*((span.stop - span.start, rescaled_resolvent(part, scales[span])) for span, part in parts))
    if isinstance(resolvent, Conjugate):
        return Conjugate(rescaled_resolvent(resolvent.of, 1 / scales))
    if isinstance(resolvent, Hinge):
        return Hinge(resolvent.weight * scales, resolvent.margin / scales)
    if isinstance(resolvent, Huber):
        return Huber(resolvent.weight * scales**2, resolvent.threshold / scales)
    if isinstance(resolvent, ElasticNet):
        return ElasticNet(resolvent.l1 * scales, resolvent.l2 * scales**2)
    if isinstance(resolvent, HalfSpace):
        return half_space(resolvent.normal * scales, resolvent.bound)
    if isinstance(resolvent, AffineSet):
        return affine_set(resolvent.matrix * scales, resolvent.target)
    if isinstance(resolvent, Polyhedron):
        return rescaled_polyhedron(resolvent, scales)
    return resolvent and type(resolvent)(resolvent.lower / scales, resolvent.upper / scales)
