"""A resolvent under a matrix penalty M, which solves 0 ∈ Tx + Mx − r, as one solve of each agent's program.

For its copies e of the shared entries, the agent's cost gains ½e·Me − r·e. For its terms t of the coupled constraints
it gains ½(r + t)·M⁻¹(r + t), and their prices are M⁻¹(r + t). M never joins a shared entry with a price.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Flags, Indices, Rows, Vector
from dffp_mpi.conic.local import LocalSolver
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.operators.layout import by_size


class Cells(NamedTuple):
    """For each cell of a block's rows, flat.

    Attributes:
        column: of the agent's program, or −1.
        gain: the copy or the term, in the method's variables, for a unit of that column.
        cost: the unit of the program's cost.
    """

    column: Indices
    gain: Vector
    cost: Vector
    is_price: Flags


class Penalty:
    """M has entries in the cells (`i`, `j`), which may repeat, and include the diagonal."""

    def __init__(self, solver: LocalSolver, cells: Cells, i: Indices, j: Indices) -> None:
        size, dim = cells.column.size, cells.column.size // len(solver.programs)
        self._solver, keys = solver, i * size + j
        # An inverse is dense in each group of prices that M joins.
        groups = _connected(i[cells.is_price[i]], j[cells.is_price[i]], np.flatnonzero(cells.is_price), size)
        blocks = [group[:, :, None] * size + group[:, None, :] for group in groups]
        pattern = np.unique(np.concatenate([keys, *map(np.ravel, blocks)]))
        self._places, self._blocks = pattern.searchsorted(keys), [pattern.searchsorted(block) for block in blocks]
        self._values, (i, j) = np.zeros(pattern.size), np.divmod(pattern, size)

        self._of_ports = np.flatnonzero((cells.column[i] >= 0) & (cells.column[j] >= 0))
        self._weights = (cells.gain[i] * cells.gain[j] / cells.cost[i])[self._of_ports]
        self._pattern = tuple(part[self._of_ports] for part in (i // dim, cells.column[i], cells.column[j]))
        matrix = i.searchsorted(np.arange(size + 1)), j, self._values
        self._pose = bind(_pose, *matrix, *cells, solver.linear)
        self._read = bind(_read, *matrix, *cells, solver.answers, np.zeros(size))

    @property
    def is_in_use(self) -> bool:
        return self._solver.pattern is self._pattern

    def set(self, values: Vector) -> None:
        self._values[:] = np.bincount(self._places, values, self._values.size)
        for block in self._blocks:
            inverse = 1 / self._values[block] if block.shape[1] == 1 else np.linalg.inv(self._values[block])
            self._values[block] = (inverse + inverse.mT) / 2
        self._solver.set_penalty(self._pattern, self._values[self._of_ports] * self._weights)

    def resolve(self, r: Rows, share: float, x: Rows, forces: Rows) -> dict[int, Any]:
        """Fill `x`, and `forces` with r − Mx. Returns what `LocalSolver.solve` does."""
        if not self._pose(r):  # the run has diverged, which its next sample says
            x[:] = np.nan
            return {}
        failed = self._solver.solve(share)
        self._read(r, x, forces)
        return failed


def _connected(i: Indices, j: Indices, nodes: Indices, size: int) -> list[Any]:
    """The `nodes` in the parts of the graph with the edges (i, j): an array for each size, with a row a part."""
    if (i == j).all():
        return [nodes[:, None]]
    from scipy.sparse.csgraph import connected_components

    parts = connected_components(sparse.coo_array((np.ones(i.size), (i, j)), (size, size)), directed=False)[1]
    return by_size(nodes, parts[nodes])


@kernel
def _pose(
    starts: Indices, others: Indices, values: Vector, column: Indices, gain: Vector, cost: Vector, is_price: Flags,
    linear: Rows, r: Rows,
) -> bool:  # fmt: skip
    dim = r.shape[1]
    for agent in range(r.shape[0]):
        for k in range(agent * dim, (agent + 1) * dim):
            force = -r[agent, k - agent * dim]
            if not abs(force) < np.inf:
                return False
            if is_price[k]:
                force = 0.0
                for p in range(starts[k], starts[k + 1]):
                    force += values[p] * r[agent, others[p] - agent * dim]
            if column[k] >= 0:
                linear[agent, column[k]] = force * gain[k] / cost[k]
    return True


@kernel
def _read(
    starts: Indices, others: Indices, values: Vector, column: Indices, gain: Vector, cost: Vector, is_price: Flags,
    answers: Rows, operand: Vector, r: Rows, x: Rows, forces: Rows,
) -> None:  # fmt: skip
    dim = r.shape[1]
    for agent in range(r.shape[0]):
        for j in range(dim):
            k = agent * dim + j
            amount = answers[agent, column[k]] * gain[k] if column[k] >= 0 else 0.0
            if is_price[k]:
                operand[k], forces[agent, j] = r[agent, j] + amount, -amount
            else:  # a variable with no column is joined to no other
                operand[k] = x[agent, j] = amount if column[k] >= 0 else r[agent, j] / values[starts[k]]
        for j in range(dim):
            k, product = agent * dim + j, 0.0
            for p in range(starts[k], starts[k + 1]):
                product += values[p] * operand[others[p]]
            if is_price[k]:
                x[agent, j] = product
            else:
                forces[agent, j] = r[agent, j] - product
