"""A rank's agents, each a convex program. G is 0, and a resolvent is one solve of the agent's own program.

With the step α and the argument z, the cost gains (e − z)²/2α for the agent's copy e of a shared entry, and
(z + αt)²/2α for its term t of a coupled constraint. The resolvent is e, or the price z + αt.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Flags, IndexRows, Indices, Rows, Vector
from dffp_mpi.conic.interior import Answer
from dffp_mpi.conic.local import LocalSolver
from dffp_mpi.conic.program import Program
from dffp_mpi.conic.units import OwnUnits, Units, least_size
from dffp_mpi.errors import AgentFault
from dffp_mpi.files.limits import require_memory
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.operators.block import Block
from dffp_mpi.transport.holders import Holders

_BYTES_AN_ENTRY = 128  # at least, for each agent and entry of its row
_SHARE_OF_MOVE = 1e-3  # an error so far below the round's own move does not slow the run
_NO_ANSWER = "no solver found an answer to its own problem. Rescale its data, or bound it."


class ConicBlock(Block):
    """It is made from programs in their `own_units`, whose `ports` stand for the layout's `own_columns`. Collective.

    Attributes:
        port_units: by row, the unit of each port, and 0 where the agent has none.
        natural: by entry, the scale in which a step of 1 suits the data.
        scales: by row, x over the method's variables.
        x, forces: by row, the latest resolvent and the member of Tx that goes with it, in the user's units. The force
            on a price is the agent's term, negated.
        least_size: of w, by the data of this rank's programs.
        share: of the change since the last round, which a local solve may leave as its error.
        solves: how many each agent has made.
    """

    solves_exactly, precision = True, 1e-3
    _WIDEST = 1e24  # the factor by which a step may differ from the natural one

    def __init__(
        self,
        holders: Holders,
        programs: Sequence[Program],
        ports: Sequence[Indices],
        units: Units,
        own_units: Sequence[OwnUnits],
    ) -> None:
        layout, size = holders.layout, len(programs)
        require_memory(_BYTES_AN_ENTRY * size * layout.dim, f"{size:,} agents of dim {layout.dim:,}")
        super().__init__(layout.dim, np.zeros(size))
        self.holders, self.layout, self.units = holders, layout, units
        self.programs, self.ports, self.own_units = programs, ports, own_units
        self.least_size, self.share = max(map(least_size, programs)), 0.0
        self.solver = LocalSolver(programs, max(holders.world.allgather(max(sum(one.A.shape) for one in programs))))
        self.natural = np.sqrt(units.amount / units.worth) ** np.where(layout.roles == "shared", 1, -1)
        self.is_price, self.is_limit = self.in_rows(layout.roles != "shared"), self.in_rows(layout.roles == "<=")
        self.port_units, self.x, self.forces, self._steps = np.zeros((4, size, self.dim))
        self.scales, self.solves = np.ones((size, self.dim)), np.zeros(size)
        self._port_columns = np.full((size, self.dim), -1)
        for row, (own, columns) in enumerate(zip(layout.own_columns, ports, strict=True)):
            self._port_columns[row, own], self.port_units[row, own] = columns, own_units[row].columns[columns]
        self.cost_units = np.array([own.cost for own in own_units])

    def in_rows(self, by_entry: Any, padding: Any = 0) -> Any:
        return np.broadcast_to(self.layout.in_rows(by_entry, padding), (self.size, self.dim)).copy()

    def solve_alone(self) -> dict[int, Answer]:
        """A first resolvent, at 0 and with the natural steps. Returns the programs that seem to have no solution."""
        return self._resolve(np.zeros_like(self.x), self.in_rows(self.natural, 1.0) ** 2)

    def in_natural_scales(self) -> Self:
        """For `auto`. Both blocks have one solver and one state."""
        block = copy.copy(self)
        block.scales, block.share = self.in_rows(self.natural, 1.0), _SHARE_OF_MOVE
        return block

    def apply(self, x: Rows, out: Rows) -> None:
        out[:] = 0.0

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        self.resolve_whole(argument, steps[:, None], out)

    def resolve_whole(self, argument: Rows, steps: Rows, out: Rows) -> None:
        for row in self._resolve(argument * self.scales, steps * self.scales**2):
            if self.solver.errors[row] == math.inf:
                raise AgentFault(row, _NO_ANSWER)
        np.divide(self.x, self.scales, out=out)

    def _resolve(self, z: Rows, steps: Rows) -> dict[int, Answer]:
        solver, of_ports = self.solver, (self._port_columns, self.port_units, self.is_price.ravel())
        if (steps != self._steps).any():
            self._set_steps(steps)
        if not _pose(z, steps, *of_ports, self.cost_units, solver.linear):  # the run has diverged
            self.x[:] = np.nan
            return {}
        failed = solver.solve(self.share)
        for row in (row for row, answer in failed.items() if not (answer.infeasible or answer.unbounded)):
            raise AgentFault(row, _NO_ANSWER)
        _read(z, steps, *of_ports, self.is_limit.ravel(), solver.answers, self.x, self.forces)
        self.solves += 1
        return failed

    def _set_steps(self, steps: Rows) -> None:
        has_port = self._port_columns >= 0
        excess = np.abs(np.log(steps / self.in_rows(self.natural, 1.0) ** 2)) * has_port
        if (wild := excess.max(axis=1) > math.log(self._WIDEST)).any():
            raise AgentFault(int(wild.argmax()), "the method's step is far out of scale for its problem. Use auto.")
        penalties = np.where(self.is_price, steps, 1 / steps) * self.port_units**2 / self.cost_units[:, None]
        self.solver.penalty[has_port.nonzero()[0], self._port_columns[has_port]] = penalties[has_port]
        logs = np.log(penalties, where=has_port, out=np.zeros_like(penalties))
        self._steps[:], self.solver.level[:] = steps, np.exp(logs.sum(axis=1) / np.maximum(has_port.sum(axis=1), 1))

    def amounts(self, answers: Rows) -> Rows:
        """By row, the copies of the shared entries and the terms in these `answers`, and 0 where there is no port."""
        return np.take_along_axis(answers, self._port_columns, axis=1) * self.port_units

    def decisions(self, row: int) -> Vector:
        """An agent's w, in the user's units."""
        return self.solver.answer(row)[0] * self.own_units[row].columns

    def state(self) -> dict[str, NDArray[Any]]:
        latest = {"x": self.x, "forces": self.forces, "errors": self.solver.errors}
        return latest | {"answers": self.solver.answers, "solves": self.solves}

    def restore(self, saved: dict[str, NDArray[Any]]) -> None:
        """An earlier release kept other answers. They are only a guess, and the next solve replaces them."""
        for name, array in self.state().items():
            if name in saved and saved[name].shape == array.shape:
                array[...] = saved[name]


@kernel
def _pose(z: Rows, steps: Rows, columns: IndexRows, units: Rows, is_price: Flags, costs: Vector, linear: Rows) -> bool:
    """The linear terms of the programs. False if z is not finite."""
    for i in range(z.shape[0]):
        for j in range(z.shape[1]):
            if not abs(z[i, j]) < np.inf:
                return False
            if columns[i, j] >= 0:
                force = z[i, j] if is_price[i * z.shape[1] + j] else -z[i, j] / steps[i, j]
                linear[i, columns[i, j]] = force * units[i, j] / costs[i]
    return True


@kernel
def _read(
    z: Rows, steps: Rows, columns: IndexRows, units: Rows, is_price: Flags, is_limit: Flags, answers: Rows, x: Rows,
    forces: Rows,
) -> None:  # fmt: skip
    for i in range(z.shape[0]):
        for j in range(z.shape[1]):
            amount, k = answers[i, columns[i, j]] * units[i, j], i * z.shape[1] + j
            value = z[i, j] if columns[i, j] < 0 else z[i, j] + steps[i, j] * amount if is_price[k] else amount
            x[i, j] = max(value, 0.0) if is_limit[k] else value
            forces[i, j] = -amount if is_price[k] and columns[i, j] >= 0 else (z[i, j] - x[i, j]) / steps[i, j]
