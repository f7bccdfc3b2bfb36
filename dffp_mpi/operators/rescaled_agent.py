"""A Python agent in the variables u of a `Scaling`."""

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.operators.adapters import as_operator
from dffp_mpi.operators.agent import Agent, AgentInBlocks
from dffp_mpi.operators.basis import in_basis
from dffp_mpi.operators.products import parts_of
from dffp_mpi.operators.rescaling import bounds_of, rescaled_matrix, rescaled_parts
from dffp_mpi.operators.scaling import Basis


def rescaled_agent(agent: Agent, columns: Indices, scales: Vector, basis: Basis | None) -> Agent:
    """As a function of its whole row, of which its entries lie in `columns`.

    Declared constants hold for the steepest entry alone, so in u they are left to be found.
    """
    dim, own, parts = scales.size, scales[columns], parts_of(agent.resolvent, columns)
    apply, operator = as_operator(agent.operator, agent.dim), agent.operator
    if basis:
        whole = scales[:, None] * basis.of_row(dim)
        to_x, bounds = whole[columns], bounds_of(parts, dim)[:, columns]
        # A gradient is taken within the bounds alone, and round-off must not carry it across one.
        keeps_bounds = agent.gradient and basis.sparse.any()
        resolvent = in_basis(parts, whole)

        def in_u(u: Vector) -> Vector:
            return apply((to_x @ u).clip(*bounds) if keeps_bounds else to_x @ u) @ to_x
    else:
        resolvent = rescaled_parts(parts, scales)

        def in_u(u: Vector) -> Vector:
            value = np.zeros(dim)
            value[columns] = own * apply(own * u[columns])
            return value

    if isinstance(operator, np.ndarray) and not basis:
        operator = np.zeros((dim, dim))
        operator[np.ix_(columns, columns)] = rescaled_matrix(np.asarray(agent.operator), own)
    elif operator is not None:
        operator = in_u
    lipschitz, may_fall = 0.0 if agent.lipschitz == 0 else None, getattr(agent, "may_fall", False)
    return AgentInBlocks(dim, operator, lipschitz, resolvent, gradient=agent.gradient, may_fall=may_fall)
