"""A rank's agents, each a convex program. G is 0, and a resolvent is one solve of the agent's own program."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.conic.interior import Answer
from dffp_mpi.conic.local import LocalSolver
from dffp_mpi.conic.penalty import Cells, Penalty
from dffp_mpi.conic.program import Program
from dffp_mpi.conic.units import OwnUnits, Units, least_size, order_of_magnitude
from dffp_mpi.errors import AgentFault
from dffp_mpi.files.limits import require_memory
from dffp_mpi.operators.block import Block
from dffp_mpi.transport.holders import Holders

_BYTES_AN_ENTRY = 128  # at least, for each agent and entry of its row
_SHARE_OF_MOVE = 1e-5  # an error so far below the round's own move does not slow the run
_MOST_CHANGE = np.array([[256.0], [8.0]])  # in the size of new data, against those that gave the units and the last
_NO_ANSWER = "no solver found an answer to its own problem. Rescale its data, or bound it."


class ConicBlock(Block):
    """It is made from programs in their `own_units`, whose `ports` stand for the layout's `own_columns`. Collective.

    Attributes:
        port_units: by row, the unit of each port, and 0 where the agent has none.
        natural: by entry, the scale in which a step of 1 suits the data.
        scales: by row, x over the method's variables.
        x, forces: by row, the latest resolvent and the member of Tx that goes with it, in the user's units. The force
            on a price is the agent's term, negated.
        force_sums: over the solves since they were last cleared.
        least_size: of w, by the data of this rank's programs.
        share: of the change since the last round, which a local solve may leave as its error.
        present: by row, whether the agent still counts. `counts` has how many such agents hold each entry.
        solves: how many each agent has made.
    """

    solves_exactly, has_natural_units, precision = True, True, 1e-3
    _WIDEST = 1e24  # the factor by which a step may differ from the natural one

    def __init__(
        self,
        holders: Holders,
        programs: Sequence[Program],
        ports: Sequence[Indices],
        units: Units,
        own_units: Sequence[OwnUnits],
        for_auto: bool,
    ) -> None:
        """`for_auto`, whose penalties join entries, a program gains a free variable for each that it only relays."""
        layout, size = holders.layout, len(programs)
        require_memory(_BYTES_AN_ENTRY * size * layout.dim, f"{size:,} agents of dim {layout.dim:,}")
        super().__init__(layout.dim, np.zeros(size))
        self.holders, self.layout, self.units, self.ports, self.own_units = holders, layout, units, ports, own_units
        self.least_size, self.share = max(map(least_size, programs)), _SHARE_OF_MOVE * for_auto
        self.natural = np.sqrt(units.amount / units.worth) ** np.where(layout.roles == "shared", 1, -1)
        self.is_price, self.is_limit = self.in_rows(layout.roles != "shared"), self.in_rows(layout.roles == "<=")
        self.port_units, self.x, self.forces, self.force_sums = np.zeros((4, size, self.dim))
        self.cost_units, self.solves = np.array([own.cost for own in own_units]), np.zeros(size)
        self._columns = np.full((size, self.dim), -1)
        for row, (own, columns) in enumerate(zip(layout.own_columns, ports, strict=True)):
            self._columns[row, own], self.port_units[row, own] = columns, own_units[row].columns[columns]
        relayed = self.in_rows(layout.roles == "shared") & (self._columns < 0) & for_auto
        self._columns[relayed] = (relayed.cumsum(axis=1) + [[one.q.size - 1] for one in programs])[relayed]
        self._column_units = np.where(relayed, self.in_rows(units.amount), self.port_units)
        self.programs = list(map(Program.with_free_variables, programs, relayed.sum(axis=1)))
        work = sum(one.A.nnz + one.P.nnz + sum(cone.size**2 for cone in one.cones[2:]) for one in programs)
        widths, works = zip(
            *holders.world.allgather((max(sum(one.A.shape) for one in self.programs), work)), strict=True
        )
        self.solver, self.work = LocalSolver(self.programs, max(widths)), sum(works) / holders.agents
        self._set_scales(np.ones((size, self.dim)))
        self.present, self.counts = np.ones(size, dtype=bool), holders.count
        self._sizes: list[Vector] = []  # of the first data and of the last
        self._latest: list[Any] = []  # resolvent, of this block or of its copy in other scales

    def _set_scales(self, scales: Rows) -> None:
        gains = self._column_units * scales ** np.where(self.is_price, 1, -1)
        cells = Cells(self._columns.ravel(), gains.ravel(), self.cost_units.repeat(self.dim), self.is_price.ravel())
        self.scales, self._cells, self._steps = scales, cells, np.zeros(self.size)
        self._diagonal: Penalty | None = None

    def in_rows(self, by_entry: Any, padding: Any = 0) -> Any:
        return np.broadcast_to(self.layout.in_rows(by_entry, padding), (self.size, self.dim)).copy()

    def in_natural_scales(self) -> Self:
        """Both blocks have one solver and one state."""
        block = copy.copy(self)
        block._set_scales(self.in_rows(self.natural, 1.0))
        return block

    def solve_alone(self) -> dict[int, Answer]:
        """A first resolvent, at 0 and with the natural steps. Returns the programs that seem to have no solution."""
        block = self.in_natural_scales()
        block.share = 0.0
        return block._resolve(block._with_steps(np.ones(self.size)), *np.zeros((3, self.size, self.dim)))

    def take_vectors(self, programs: Sequence[Program]) -> bool:
        """Take q and b of these programs, which are in the user's units. Collective.

        It declines data of another size than the units were chosen for, and those that leave an agent no answer.
        """
        before, world = list(self.programs), self.holders.world
        for row, (new, own, old) in enumerate(zip(programs, self.own_units, before, strict=True)):
            q = np.append(new.q * own.columns / own.cost, old.q[new.q.size :])
            self.programs[row] = replace(old, q=q, offset=new.offset / own.cost, b=new.b / own.rows)
        self._sizes = self._sizes or [world.max(_sizes(before))] * 2
        now = world.max(_sizes(self.programs))
        if (np.maximum(now, self._sizes) <= _MOST_CHANGE * np.minimum(now, self._sizes)).all():
            self.solver.take_vectors()
            block, penalty, r = self._latest
            if not any(world.allgather(bool(block._resolve(penalty, r, *np.zeros((2, *r.shape)))))):
                self.least_size, self._sizes[1] = now[0], now
                return True
        self.programs[:] = before
        self.solver.take_vectors()
        return False

    def apply(self, x: Rows, out: Rows) -> None:
        out[:] = 0.0

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        self.resolve_with(self._with_steps(steps), argument / steps[:, None], out, np.empty_like(out))
        below = self.is_limit & (out < 0)  # as by round-off, or where the agent has no term
        self.forces += below * (self._columns < 0) * out / (steps[:, None] * self.scales)
        out[below] = self.x[below] = 0.0

    def _with_steps(self, steps: Vector) -> Penalty:
        if not self._diagonal:
            self._diagonal = self.penalty(*[np.arange(self.size * self.dim)] * 2)
        if (steps != self._steps).any() or not self._diagonal.is_in_use:
            excess = np.log(steps[:, None] * (self.scales / self.in_rows(self.natural, 1.0)) ** 2) * (
                self._columns >= 0
            )
            for row in np.flatnonzero(np.abs(excess).max(axis=1) > math.log(self._WIDEST)).tolist():
                raise AgentFault(row, "the method's step is far out of scale for its problem. Use auto.")
            self._diagonal.set(1 / steps.repeat(self.dim))
            self._steps = steps.copy()
        return self._diagonal

    def penalty(self, i: Indices, j: Indices) -> Penalty:
        return Penalty(self.solver, self._cells, i, j)

    def resolve_with(self, penalty: Penalty, r: Rows, out: Rows, forces: Rows) -> None:
        for row in self._resolve(penalty, r, out, forces):
            if self.solver.errors[row] == math.inf:
                raise AgentFault(row, _NO_ANSWER)

    def _resolve(self, penalty: Penalty, r: Rows, out: Rows, forces: Rows) -> dict[int, Answer]:
        failed, self._latest[:] = penalty.resolve(r, self.share, out, forces), (self, penalty, r)
        for row in (row for row, answer in failed.items() if not (answer.infeasible or answer.unbounded)):
            raise AgentFault(row, _NO_ANSWER)
        np.multiply(out, self.scales, out=self.x)
        np.divide(forces, self.scales, out=self.forces)
        self.force_sums += self.forces
        self.solves += 1
        return failed

    def amounts(self, answers: Rows) -> Rows:
        """By row, the copies of the shared entries and the terms in these `answers`, and 0 where there is no port."""
        return np.take_along_axis(answers, self._columns, axis=1) * self.port_units

    def decisions(self, row: int) -> Vector:
        """An agent's w, in the user's units."""
        units = self.own_units[row].columns
        return self.solver.answers[row, : units.size] * units

    def state(self) -> dict[str, NDArray[Any]]:
        latest = {"x": self.x, "forces": self.forces, "errors": self.solver.errors}
        return latest | {"answers": self.solver.answers, "solves": self.solves}

    def restore(self, saved: dict[str, NDArray[Any]]) -> None:
        """An earlier release kept other answers. They are only a guess, and the next solve replaces them."""
        for name, array in self.state().items():
            if name in saved and saved[name].shape == array.shape:
                array[...] = saved[name]


def _sizes(programs: Sequence[Program]) -> Vector:
    """Of w by the data, of q and of b."""
    own = [[least_size(one), np.abs(one.q).max(initial=0.0), np.abs(one.b).max(initial=0.0)] for one in programs]
    return np.array(list(map(order_of_magnitude, np.max(own, axis=0))))
