"""An agent as a function of its whole row. In the columns that are not its own, G and T are 0."""

from dataclasses import replace

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.operators.adapters import as_operator, as_resolvent
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.products import product
from dffp_mpi.operators.sampling import mean_of


def embedded(agent: Agent, columns: Indices, dim: int) -> Agent:
    """Where its own columns come first, a matrix stays a matrix and the resolvent a product, which can be rescaled."""
    own, leading = columns.size, np.array_equal(columns, np.arange(columns.size))
    if leading and own == dim:
        return agent
    apply, resolve = as_operator(agent.operator, own), as_resolvent(agent.resolvent, own)

    def in_row(x: Vector, picks: Indices | None = None) -> Vector:
        value = np.zeros(dim)
        value[columns] = apply(x[columns]) if picks is None else mean_of(agent, picks, x[columns])
        return value

    def resolve_in_row(x: Vector, step: float) -> Vector:
        x[columns] = resolve(x[columns], step)
        return x

    operator, resolvent = agent.operator, agent.resolvent
    if operator is not None:
        is_matrix = leading and isinstance(operator, np.ndarray) and not agent.shares
        operator = np.pad(np.asarray(operator), (0, dim - own)) if is_matrix else in_row
    if resolvent is not None:
        resolvent = product((own, resolvent), (dim - own, None)) if leading else resolve_in_row
    return replace(agent, dim=dim, operator=operator, resolvent=resolvent, sampled=agent.sampled and in_row)
