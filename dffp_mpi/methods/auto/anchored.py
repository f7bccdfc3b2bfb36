"""The round of `auto` for monotone Gᵢ: a primal-dual splitting under the paper's fast fixed-point scheme.

With steps Λ = diag(αᵢ), A = diag(1/mass)·D for the weighted Laplacian D, and the previous iterate x⁻:

    x = J_ΛT(z),  y = x + θ(x − x⁻)
    m = 2x − z − ΛGy − v                          the message
    Δv = Am,  Δz = m − Δv − x                     both are 0 at a solution

For θ = 0 this is the map of PD3O (Yan, 2018). With w = (z, v), its anchor s, the relaxation ρ and t = r + k:

    s⁺ = s + ρ·ν(t − 1)/(rt)·Δw
    w⁺ = (1 − r/(t + 1))(w + ρΔw) + r/(t + 1)·s⁺

The plain round has no anchor: w⁺ = w + Δw, with y = x + z − z⁻.
"""

from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.arrays import Rows, Stack, Vector
from dffp_mpi.kernels.compiling import allocating_kernel, bind, kernel
from dffp_mpi.methods.base import Method
from dffp_mpi.operators.block import Block
from dffp_mpi.transport.exchange import Exchange

LAST_MOVE, FIRST_Y, FIRST_PULL, FIRST_PUSH = range(4)


class Sums(NamedTuple):
    """Squared norms and one inner product, over all agents, in the metric of the splitting."""

    primal: float  # Δz
    dual: float  # Δv
    jitter: float  # the change of Δz since the round before
    size: float  # z and v
    run: float  # the change of y over the epoch
    rise: float  # the change of ΛGy over the epoch
    along: float  # the inner product of these two
    shift: float  # the change of z − x, which is Λξ, over the epoch
    first: float  # Δw in the epoch's first round


_FIRST = Sums._fields.index("first")


class AnchoredSplitting(Method):
    """The state and the arithmetic. A subclass chooses the parameters, and when to restart.

    Attributes:
        argument: z.
        before: what the next extrapolation looks back to.
        anchor: s, as an agent's z and v.
        age: rounds since the last restart.
        keep: call it to note the point that `go_back` returns to.
    """

    def __init__(self, agents: Block, network: Exchange, x: Rows, parameters: Any) -> None:
        super().__init__(agents, network, x, parameters)
        count, dim = x.shape
        self.y, self.before, self.v = (np.zeros((count, dim)) for _ in range(3))
        self.anchor, self.kept, self.seen = (np.zeros((count, vectors, dim)) for vectors in (2, 3, 4))
        self.sums = np.zeros((count, len(Sums._fields)))
        self.mass = np.ones(count)
        self.theta, self.rho, self.r, self.nu = 0.0, 1.0, 3.0, 1.0
        self.age, self.plain = 0, False
        x, z, v, message, mixed = self.x, self.argument, self.v, network.message, network.mixed
        self._extrapolate_x = bind(_extrapolate, x, x, self.before, self.y)
        self._extrapolate_z = bind(_extrapolate, x, z, self.before, self.y)
        self._reflect = bind(_reflect, x, z, v, self.steps, message)
        self._update = bind(_update, x, message, mixed, self.mass, z, v, self.anchor)
        self._measure_at_x, self._measure_at_y = (
            bind(_measure, x, y, z, v, message, mixed, self.mass, self.seen, self.sums) for y in (x, self.y)
        )
        self._totals = bind(_add_rows, self.sums)
        self._rescale = bind(_rescale, x, z, v, self.steps, self.mass)
        self._anchor_here = bind(_anchor_here, z, v, self.anchor)
        self.keep = bind(_keep, x, z, v, self.kept)

    def send(self, message: Rows) -> None:
        if self.theta:
            (self._extrapolate_z if self.plain else self._extrapolate_x)(self.theta)
        self.agents.apply(self.y if self.theta else self.x, message)
        self._reflect()

    def advance(self) -> None:
        self._update(self.age, self.rho, self.r, self.nu, self.plain)
        self.age += 1
        self.agents.resolve(self.argument, self.steps, self.x)

    def measure(self) -> None:
        """Take each agent's share of the sums, before `advance`. `jitter` needs two rounds in a row."""
        (self._measure_at_y if self.theta else self._measure_at_x)(self.age == 0)

    def share_sums(self) -> Sums:
        return Sums(*self.network.sum(self._totals()).tolist())

    def change_steps(self, step: float, unit: float) -> None:
        """Make each αᵢ = step/(unit·massᵢ)."""
        self._rescale(step, unit)

    def restart(self) -> None:
        self._anchor_here()
        self.age = 0
        self.keep()

    def go_back(self) -> None:
        """Return to the point that was last kept."""
        self.x[:], self.argument[:], self.v[:] = self.kept.swapaxes(0, 1)
        self.before[:] = self.x


@allocating_kernel
def _add_rows(rows: Rows) -> Vector:
    total = np.zeros(rows.shape[1])
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            total[j] += rows[i, j]
    return total


@kernel
def _rescale(x: Rows, z: Rows, v: Rows, steps: Vector, mass: Vector, step: float, unit: float) -> None:
    """z − x and v carry the step as a factor: rescale them, so that x and the multipliers stay."""
    for i in range(x.shape[0]):
        new_step = step / (unit * mass[i])
        factor, steps[i] = new_step / steps[i], new_step
        for j in range(x.shape[1]):
            z[i, j], v[i, j] = x[i, j] + factor * (z[i, j] - x[i, j]), factor * v[i, j]


@kernel
def _anchor_here(z: Rows, v: Rows, s: Stack) -> None:
    for i in range(z.shape[0]):
        for j in range(z.shape[1]):
            s[i, 0, j], s[i, 1, j] = z[i, j], v[i, j]


@kernel
def _keep(x: Rows, z: Rows, v: Rows, kept: Stack) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            kept[i, 0, j], kept[i, 1, j], kept[i, 2, j] = x[i, j], z[i, j], v[i, j]


@kernel
def _extrapolate(x: Rows, trail: Rows, before: Rows, y: Rows, theta: float) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            y[i, j], before[i, j] = x[i, j] + theta * (trail[i, j] - before[i, j]), trail[i, j]


@kernel
def _reflect(x: Rows, z: Rows, v: Rows, steps: Vector, g: Rows) -> None:
    """Turn g = Gy into the message."""
    for i in range(x.shape[0]):
        step = steps[i]
        for j in range(x.shape[1]):
            g[i, j] = 2.0 * x[i, j] - z[i, j] - v[i, j] - step * g[i, j]


@kernel
def _update(
    x: Rows,
    message: Rows,
    mixed: Rows,
    mass: Vector,
    z: Rows,
    v: Rows,
    s: Stack,
    age: int,
    rho: float,
    r: float,
    nu: float,
    plain: bool,
) -> None:
    t = r + age
    drift, weight = (0.0, 0.0) if plain else (rho * nu * (t - 1) / (r * t), r / (t + 1))
    for i in range(x.shape[0]):
        per_mass = 1.0 / mass[i]
        for j in range(x.shape[1]):
            dv = per_mass * mixed[i, j]
            dz = message[i, j] - x[i, j] - dv
            anchor_z, moved_z = s[i, 0, j] + drift * dz, z[i, j] + rho * dz
            anchor_v, moved_v = s[i, 1, j] + drift * dv, v[i, j] + rho * dv
            s[i, 0, j], z[i, j] = anchor_z, moved_z + weight * (anchor_z - moved_z)
            s[i, 1, j], v[i, j] = anchor_v, moved_v + weight * (anchor_v - moved_v)


@kernel
def _measure(
    x: Rows,
    y: Rows,
    z: Rows,
    v: Rows,
    message: Rows,
    mixed: Rows,
    mass: Vector,
    seen: Stack,
    sums: Rows,
    first: bool,
) -> None:
    """Fill a row of `sums` an agent. Δv is measured by A⁻¹ − I, which makes its square (m − Am)·Dm."""
    for i in range(x.shape[0]):
        last_move, first_y, per_mass = seen[i, LAST_MOVE], seen[i, FIRST_Y], 1.0 / mass[i]
        first_pull, first_push = seen[i, FIRST_PULL], seen[i, FIRST_PUSH]  # ΛGy and Λξ
        if first:
            for j in range(x.shape[1]):
                first_y[j], first_push[j] = y[i, j], z[i, j] - x[i, j]
                first_pull[j] = 2.0 * x[i, j] - z[i, j] - v[i, j] - message[i, j]
        primal = dual = jitter = size = run = rise = along = shift = 0.0
        for j in range(x.shape[1]):
            dv = per_mass * mixed[i, j]
            dz = message[i, j] - x[i, j] - dv
            dy = y[i, j] - first_y[j]
            dg = 2.0 * x[i, j] - z[i, j] - v[i, j] - message[i, j] - first_pull[j]
            primal += dz * dz
            dual += (message[i, j] - dv) * dv
            jitter += (dz - last_move[j]) ** 2
            size += z[i, j] ** 2 + v[i, j] ** 2
            run += dy * dy
            rise += dg * dg
            along += dy * dg
            shift += (z[i, j] - x[i, j] - first_push[j]) ** 2
            last_move[j] = dz
        for column, total in enumerate((primal, dual, jitter, size, run, rise, along, shift)):
            sums[i, column] = mass[i] * total
        if first:
            sums[i, _FIRST] = mass[i] * (primal + dual)
