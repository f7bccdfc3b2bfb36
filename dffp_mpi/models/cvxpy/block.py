"""A rank's CVXPY agents. G is 0, and a resolvent is one solve of the agent's own program.

With the step α and the argument z, the cost gains (e − z)²/2α for the agent's copy e of a shared entry, and
(z + αt)²/2α for its term t of a coupled constraint. The resolvent is e, or the price z + αt.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import AgentFault, InputError
from dffp_mpi.files.limits import require_memory
from dffp_mpi.models.cvxpy.certificates import why_unsolvable_alone
from dffp_mpi.models.cvxpy.interior import least_memory
from dffp_mpi.models.cvxpy.layout import Layout
from dffp_mpi.models.cvxpy.local import LocalSolver
from dffp_mpi.models.cvxpy.units import find_units
from dffp_mpi.models.site import Site
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.cvxpy_agent import CvxpyAgent

_WIDEST = 1e24  # the factor by which a step may differ from the natural one
_BYTES_AN_ENTRY = 128  # at least, for each agent and entry of x


class CvxpyBlock(Block):
    """Attributes:
    scales: x over the method's variables.
    natural: the scales in which a step of 1 suits the data.
    entries: for each agent, those of x that it has ports for.
    x, forces: by agent, the latest resolvent and the member of Tx that goes with it, in the user's units. The force
        on a price is the agent's term, negated.
    errors: of the latest solves.
    solves: how many each agent has made.
    """

    layout: Layout

    def __init__(self, site: Site, layout: Layout, agents: Sequence[CvxpyAgent]) -> None:
        """Collective."""
        require_memory(_BYTES_AN_ENTRY * len(agents) * layout.dim, f"{len(agents):,} agents of dim {layout.dim:,}")
        for row, agent in enumerate(agents):
            require_memory(least_memory(agent.program), f"{site.label(row)}, with its semidefinite matrices,")
        super().__init__(layout.dim, np.zeros(len(agents)))
        self.layout, self.entries = layout, [layout.entries_of(agent.ports) for agent in agents]
        ports = [np.concatenate([np.empty(0, np.int64), *(port.columns for port in agent.ports)]) for agent in agents]
        self.units, self.own_units = find_units(site, layout, [agent.program for agent in agents], ports, self.entries)
        self.solvers = [
            LocalSolver(agent.program.scaled(*units), columns)
            for agent, units, columns in zip(agents, self.own_units, ports, strict=True)
        ]
        self.natural = np.sqrt(self.units.amount / self.units.worth) ** np.where(layout.is_price, -1, 1)
        self.scales = np.ones(self.dim)
        self.port_units, self.x, self.forces, self._gradients, self._steps = np.zeros((5, self.size, self.dim))
        for row, units in enumerate(self.own_units):
            self.port_units[row, self.entries[row]] = units.columns[ports[row]]
        self._held = self.port_units > 0
        self._to_own_force = self.port_units / np.array([[units.cost] for units in self.own_units])
        self._lengths = lengths = [sum(solver.program.A.shape) for solver in self.solvers]
        self._answers = np.zeros((self.size, max(site.world.allgather(max(lengths)))))
        self._port_places = np.zeros((self.size, self.dim), np.int64)
        for row, columns in enumerate(ports):
            self._port_places[row, self.entries[row]] = row * self._answers.shape[1] + columns
        self.errors, self.solves = np.zeros((2, self.size))
        self._solve_alone(site)

    def _solve_alone(self, site: Site) -> None:
        steps = np.tile(self.natural**2, (self.size, 1))
        self._bend(steps)
        for row, solver in enumerate(self.solvers):
            answer = solver.solve_cold(np.zeros(solver.program.q.size))
            if answer.infeasible or answer.unbounded:
                raise InputError(f"{site.label(row)} {why_unsolvable_alone(solver.program, solver.ports, answer)}")
            self._answers[row, : self._lengths[row]] = np.nan_to_num(np.append(answer.w, answer.y))
        self._resolve(np.zeros_like(steps), steps)

    def in_scales(self, scales: Vector) -> "CvxpyBlock":
        """With answers of its own, so that what is asked of this block leaves no trace on the run."""
        block = copy.deepcopy(self, {id(self.solvers): [LocalSolver(own.program, own.ports) for own in self.solvers]})
        block.scales, block._steps = scales, 0 * self._steps
        return block

    def answer(self, row: int) -> tuple[Vector, Vector]:
        """An agent's latest w and multipliers, in its own units."""
        rows, size = self.solvers[row].program.A.shape
        return self._answers[row, :size], self._answers[row, size : size + rows]

    def apply(self, x: Rows, out: Rows) -> None:
        out[:] = 0.0

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        self._resolve(argument * self.scales, steps[:, None] * self.scales**2)
        np.divide(self.x, self.scales, out=out)

    def _resolve(self, z: Rows, steps: Rows) -> None:
        if not np.isfinite(z).all():  # the run has diverged, which its next sample says
            self.x[:] = np.nan
            return
        if (steps != self._steps).any():
            self._bend(steps)
        is_price, springs = self.layout.is_price, self._springs
        pulls = np.where(is_price, z, -z * springs)
        moves = np.abs((springs * self.amounts() + pulls - self._gradients) * self._to_own_force).max(axis=1).tolist()
        tilts = pulls * self._to_own_force
        for row, solver in enumerate(self.solvers):
            answer = self._answers[row, : self._lengths[row]]
            error = self.errors[row] = solver.solve(answer, tilts[row, self.entries[row]], moves[row])
            if error == math.inf:
                raise AgentFault(row, "no solver found an answer to its own problem. Rescale its data, or bound it.")
        amounts = self.amounts()
        self._gradients[:] = springs * amounts + pulls
        x = np.where(self._held, np.where(is_price, self._gradients, amounts), z)
        self.x[:] = np.where(self.layout.is_limit, np.maximum(x, 0.0), x)
        self.forces[:] = np.where(self._held & is_price, -amounts, (z - self.x) / steps)
        self.solves += 1

    def _bend(self, steps: Rows) -> None:
        if (wild := np.abs(np.log(steps / self.natural**2)).max(axis=1) > math.log(_WIDEST)).any():
            raise AgentFault(int(wild.argmax()), "the method's step is far out of scale for its problem. Use auto.")
        changed, self._steps = np.flatnonzero((steps != self._steps).any(axis=1)), steps
        self._springs = np.where(self.layout.is_price, steps, 1 / steps)
        for row in changed:
            self.solvers[row].bend(
                (self._springs[row] * self.port_units[row] * self._to_own_force[row])[self.entries[row]]
            )

    def amounts(self) -> Rows:
        """By agent, its copies of the shared entries and its terms. They are 0 where it has no port."""
        return self._answers.take(self._port_places) * self.port_units

    def decisions(self, row: int) -> Vector:
        """An agent's w, in the user's units."""
        return self.answer(row)[0] * self.own_units[row].columns

    def state(self) -> dict[str, NDArray[Any]]:
        latest = {"x": self.x, "forces": self.forces, "gradients": self._gradients, "errors": self.errors}
        return latest | {"answers": self._answers, "solves": self.solves}
