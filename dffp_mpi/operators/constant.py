"""Python agents whose G is constant and whose T is polyhedral. Under a matrix penalty, a solve is one projection."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.errors import AgentFault, describe_failure
from dffp_mpi.operators.adapters import as_operator
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.basis import can_join, in_basis
from dffp_mpi.operators.functions import FunctionBlock
from dffp_mpi.operators.products import Part, parts_of

_REACHES = (1e-6, 1.0, 1e6, 1e12)


def has_exact_solves(agent: Agent) -> bool:
    """G must have one value, to the last bit, near 0 and far from it. An estimate of its slope holds only nearby."""
    if agent.noisy or not can_join(parts_of(agent.resolvent, np.arange(agent.dim))):
        return False
    apply, direction = as_operator(agent.operator, agent.dim), np.sin(1.0 + np.arange(agent.dim) ** 2.0)
    return len({apply(sign * reach * direction).tobytes() for reach in _REACHES for sign in (1, -1)}) == 1


class ConstantBlock(FunctionBlock):
    """With M = (BBᵀ)⁻¹ and x = Bu, the zero of Gx + Tx + Mx − r is the resolvent in u at Bᵀ(r − Gx).

    G is called anew for each solve, so a fixed point is a solution even if G should prove to vary.
    """

    solves_exactly = applies_in_solves = True

    def penalty(self, i: Indices, j: Indices) -> "_Penalty":
        parts = [parts_of(agent.resolvent, np.arange(self.dim)) for agent in self.agents]
        return _Penalty(parts, i * self.dim + j % self.dim, self.dim)

    def resolve_with(self, penalty: "_Penalty", r: Rows, out: Rows, subgradients: Rows) -> None:
        self.measure(out, subgradients)
        for row, (M, B, resolvent) in enumerate(penalty.agents):
            force = r[row] - subgradients[row]
            try:
                out[row] = B @ (resolvent._resolve(force @ B, 1.0) if resolvent else force @ B)
            except ArithmeticError as error:
                raise AgentFault(row, describe_failure(error)) from error
            subgradients[row] = force - M @ out[row]


class _Penalty:
    """`agents` has for each its M, its B and its resolvent in u."""

    def __init__(self, parts: Sequence[Sequence[Part]], cells: Indices, dim: int) -> None:
        self._parts, self._cells, self._shape = parts, cells, (len(parts), dim, dim)
        self.agents: list[tuple[Rows, Rows, Any]] = []

    def set(self, values: Vector) -> None:
        matrices = np.bincount(self._cells, values, np.prod(self._shape)).reshape(self._shape).astype(float)
        bases = np.linalg.inv(np.linalg.cholesky(matrices)).mT
        self.agents = [(M, B, in_basis(own, B)) for M, B, own in zip(matrices, bases, self._parts, strict=True)]
