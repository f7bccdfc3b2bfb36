"""The paper's lifted form: x holds every battery's schedule uⱼ, each followed by its multipliers vⱼ.

With s = Σuⱼ, M = NᵀN and b = (K − m, m), agent i's operators are 0 but in its own part:

    Gᵢx = (M(uᵢ + s + vᵢ) + Nᵀm, b − Ms),  Tᵢx = (∂gᵢ(uᵢ) + the normal cone of Ωᵢ, the normal cone of vᵢ ≥ 0)

A message has 4 × periods × agents numbers, and reveals the schedules. The operators are not monotone one by one, so no
theorem covers this form. All methods start from 0. `ni-dffp` defaults to r = 2.8, δ = 0.115, τ = 0.3 and σ = 1/30, and
`nd-dffp` to r = 3, δ = 1e-5 and σ = 10.

`optimality_gap` is the paper's, over all agents' copies, and `schedule_gap` is the price form's. Where a limit binds, a
run may end at an equilibrium with a different price for each battery. The gaps then say nothing, and `price` is the
batteries' mean.
"""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Stack, Vector
from dffp_mpi.kernels.compiling import allocating_kernel
from dffp_mpi.models.vpp.plant import Equilibrium, Form, Grid
from dffp_mpi.models.vpp.scheduling import best_schedules

# Where the paper's parameters for this problem differ from those for its matrix game.
PAPER_PARAMETERS: dict[str, dict[str, Any]] = {
    "ni-dffp": {"r": 2.8, "delta": 0.115, "tau": 0.3, "sigma": 1 / 30},
    "nd-dffp": {"r": 3.0, "delta": 1e-5, "sigma": 10.0},
}


class LiftedBlock(Form):
    def __init__(self, batteries: Stack, grid: Grid, agents: Indices, count: int) -> None:
        # Gᵢ's matrix is B ⊗ M for a B of two rows, with this BBᵀ, and ‖M‖ = 2.
        gram = np.array([[count + 4.0, -count - 1.0], [-count - 1.0, count]])
        super().__init__(4 * grid.periods * count, np.full(agents.size, 2 * np.linalg.norm(gram, 2) ** 0.5))
        self.batteries, self.grid, self.agents, self.count = batteries, grid, agents, count
        self.worth, self._answers = np.zeros((agents.size, grid.periods)), np.empty((agents.size, 2 * grid.periods))
        self._own = np.arange(agents.size), agents

    def apply(self, x: Rows, out: Rows) -> None:
        _gradients(x, self.agents, self.grid.demand, self.grid.capacity, out)

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        own = self._parts(argument)[self._own]
        best_schedules(self.batteries, 1.0, 1 / steps, 0.0, own[:, 0] / -steps[:, None], self.worth, self._answers)
        own[:, 0], own[:, 1] = self._answers, own[:, 1].clip(0.0)
        out[:] = argument
        self._parts(out)[self._own] = own

    def schedules(self, x: Rows) -> Rows:
        return self._parts(x)[self._own][:, 0]

    def market(self, mean: Vector, total: Vector) -> tuple[Vector, Vector, Vector]:
        charge, discharge, above, below = mean.reshape(self.count, 4, -1).sum(axis=0)
        load, surcharge = self.grid.demand + charge - discharge, (above - below) / self.count
        return load + surcharge, surcharge, load

    def point(self, equilibrium: Equilibrium) -> Vector:
        """The x at which all batteries have the central solution's multipliers."""
        multipliers = np.concatenate([equilibrium.surcharge, -equilibrium.surcharge]).clip(0.0)
        return np.hstack([equilibrium.schedules, np.tile(multipliers, (self.count, 1))]).ravel()

    def _parts(self, x: Rows) -> Any:
        """By row, battery, u or v, and entry."""
        return x.reshape(len(x), self.count, 2, -1)


@allocating_kernel
def _gradients(x: Rows, agents: Indices, demand: Vector, capacity: Vector, out: Rows) -> None:
    periods = demand.size
    load = np.empty(periods)
    for i in range(x.shape[0]):
        parts, own = x[i].reshape((-1, 4, periods)), agents[i]
        load[:] = demand
        for j in range(parts.shape[0]):
            for t in range(periods):
                load[t] += parts[j, 0, t] - parts[j, 1, t]
        out[i] = 0.0
        values = out[i].reshape((-1, 4, periods))[own]
        for t in range(periods):
            marginal = load[t] + (parts[own, 0, t] - parts[own, 1, t]) + (parts[own, 2, t] - parts[own, 3, t])
            # Without a capacity, the multiplier must go to 0.
            room = capacity[t] - load[t] if capacity[t] < np.inf else parts[own, 2, t]
            values[0, t], values[1, t], values[2, t], values[3, t] = marginal, -marginal, room, load[t]
