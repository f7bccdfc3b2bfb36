"""The round of `auto` for gradients: PD3O (Yan, 2018), with G taken at Nesterov's extrapolated point.

With steps Λ = diag(αᵢ), A = diag(1/mass)·D for the weighted Laplacian D, and a weight θᵢ ≤ 1 an agent:

    y = x̄ + θ(x − x̄)
    m = 2x − z − ΛGy − v                          the message
    v⁺ = v + Am
    z⁺ = x − ΛGy − v⁺,  x⁺ = J_ΛT(z⁺)
    x̄⁺ = x̄ + θ(x⁺ − x̄)

For θ = 1 this is NIDS, and for T = 0 it is APAPC (Kovalev, Salim and Richtárik, 2020) without its terms for
strong convexity. A step may be of any length, since θᵢ falls until θᵢαᵢ is short enough for Gᵢ's curvature.
"""

import math
from typing import NamedTuple

import numpy as np

from dffp_mpi.arrays import Rows, Stack, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.methods.base import Method

LONGEST_STEP = 1.2  # θᵢαᵢ times the curvature. On a quadratic, momentum is stable up to 4/3.
_GRID = math.sqrt(2.0)  # curvatures move by this factor, so that round-off does not reach them
_MOST_DROPS = 6  # a review
_LEAST_SECANT = 1e-26  # squared and relative; a shorter one is round-off

_TINY = 1e-150  # where x is 0, x̄ would decay into subnormal numbers, which are slow

# An agent's vectors share one array, and its numbers another: with few agents, each argument of a kernel counts.
AVERAGE, Y_MOVE, LAST_G, V, V_MOVE, MESSAGES, FIRST_X, FIRST_XI, FIRST_Y, FIRST_G, _VECTORS = range(11)
MASS, BOUND, THETA, CURVATURE, STEEPEST, ENERGY, _NUMBERS = range(7)


class Sums(NamedTuple):
    """What happened since the last review, over all agents. Norms are weighted by `mass`."""

    primal: float  # ‖Δx‖²
    dual: float  # ‖Δv‖², measured by A⁻¹
    size: float  # ‖x‖² + ‖v‖² + ‖ΛGy‖²
    energy: float  # the rounds' squared residuals
    y_run: float  # ‖Δy‖²
    g_rise: float  # ⟨ΛΔG, Δy⟩
    t_rise: float  # ⟨ΛΔξ, Δx⟩
    curvature: float  # of the agents that saw one, added up


class MomentumSplitting(Method):
    """The state and the arithmetic. A subclass sets `mass` and chooses the steps.

    Attributes:
        argument: z.
        numbers: a row an agent. CURVATURE is what it takes for Lᵢ, its BOUND. That rises in any round that
            shows more, and falls at reviews towards STEEPEST, the most that it has seen since the last one.
        margin: the factor between the curvature that is seen and the one that is assumed.
    """

    mass: Vector

    def start(self) -> None:
        count, dim = self.x.shape
        self.argument[:] = self.x
        self.resolve()
        self.y, self.state = self.x.copy(), np.zeros((count, _VECTORS, dim))
        self.state[:, AVERAGE] = self.x
        self.numbers, self.margin = np.zeros((count, _NUMBERS)), 1.2
        self.numbers[:, MASS], self.numbers[:, THETA] = self.mass, 1.0
        self.numbers[:, BOUND] = self.numbers[:, CURVATURE] = self.agents.lipschitz
        x, z, y, steps, numbers, state = self.x, self.argument, self.y, self.steps, self.numbers, self.state
        message, mixed = self.network.message, self.network.mixed
        self._extrapolate = bind(_extrapolate, x, steps, numbers, state, y)
        self._compose = bind(_compose, x, z, y, steps, numbers, state, message)
        self._update = bind(_update, x, message, mixed, numbers, state, z)

    def send(self, message: Rows) -> None:
        self._extrapolate()
        self.agents.apply(self.y, message)
        self._compose(self.margin)

    def advance(self) -> None:
        self._update()
        self.agents.resolve(self.argument, self.steps, self.x)

    def share_sums(self) -> Sums:
        """Close the window of rounds that `open_window` began."""
        own = np.zeros(len(Sums._fields))
        _close_window(self.x, self.argument, self.y, self.steps, self.numbers, self.state, own)
        return Sums(*self.network.sum(own).tolist())

    def open_window(self) -> None:
        _open_window(self.x, self.argument, self.y, self.steps, self.numbers, self.state)

    def scale_steps(self, factor: float) -> None:
        """z − x and v carry the step as a factor: scale them too, so that x and the multipliers stay."""
        self.argument[:] = self.x + factor * (self.argument - self.x)
        self.state[:, V] *= factor
        self.steps *= factor

    def distrust_curvature(self, factor: float) -> None:
        self.margin *= factor
        self.numbers[:, CURVATURE] = np.minimum(factor * self.numbers[:, CURVATURE], self.numbers[:, BOUND])


@kernel
def _extrapolate(x: Rows, steps: Vector, numbers: Rows, state: Stack, y: Rows) -> None:
    """The last round's x̄⁺, with the θ that it used, and this round's θ and y."""
    for i in range(x.shape[0]):
        last_weight, weight = numbers[i, THETA], LONGEST_STEP / max(steps[i] * numbers[i, CURVATURE], LONGEST_STEP)
        numbers[i, THETA] = weight
        for j in range(x.shape[1]):
            average = state[i, AVERAGE, j] + last_weight * (x[i, j] - state[i, AVERAGE, j])
            average = 0.0 if abs(average) < _TINY else average
            point = average + weight * (x[i, j] - average)
            state[i, AVERAGE, j], state[i, Y_MOVE, j], y[i, j] = average, point - y[i, j], point


@kernel
def _compose(x: Rows, z: Rows, y: Rows, steps: Vector, numbers: Rows, state: Stack, g: Rows, margin: float) -> None:
    """Turn g = Gy into the message and z into x − ΛGy − v, and watch the curvature.

    ‖Δg‖²/⟨Δg, Δy⟩ is at most Lᵢ, and leans to the steepest direction that Δy has any part in.
    """
    for i in range(x.shape[0]):
        run = rise = along = size = 0.0
        for j in range(x.shape[1]):
            change, move = g[i, j] - state[i, LAST_G, j], state[i, Y_MOVE, j]
            run += move * move
            rise += change * change
            along += change * move
            size += y[i, j] * y[i, j]
        step, bound = steps[i], numbers[i, BOUND]
        for j in range(x.shape[1]):
            value = g[i, j]
            forward = x[i, j] - (step * value + state[i, V, j])
            state[i, LAST_G, j], g[i, j], z[i, j] = value, forward + (x[i, j] - z[i, j]), forward
        if rise > 0.0 and run > _LEAST_SECANT * size:
            seen = min(margin * rise / along, bound) if along > 0.0 else bound
            numbers[i, STEEPEST] = max(numbers[i, STEEPEST], seen)
            while 0.0 < numbers[i, CURVATURE] < seen:
                numbers[i, CURVATURE] = min(numbers[i, CURVATURE] * _GRID, bound)


@kernel
def _update(x: Rows, message: Rows, mixed: Rows, numbers: Rows, state: Stack, z: Rows) -> None:
    for i in range(x.shape[0]):
        per_mass, residual = 1.0 / numbers[i, MASS], 0.0
        for j in range(x.shape[1]):
            sent, change = message[i, j], per_mass * mixed[i, j]
            residual += (sent - x[i, j]) ** 2 + sent * change
            state[i, V, j] += change
            state[i, V_MOVE, j] += change
            state[i, MESSAGES, j] += sent
            z[i, j] -= change
        numbers[i, ENERGY] += residual


@kernel
def _open_window(x: Rows, z: Rows, y: Rows, steps: Vector, numbers: Rows, state: Stack) -> None:
    for i in range(x.shape[0]):
        numbers[i, STEEPEST] = numbers[i, ENERGY] = 0.0
        for j in range(x.shape[1]):
            state[i, FIRST_X, j], state[i, FIRST_XI, j] = x[i, j], (z[i, j] - x[i, j]) / steps[i]
            state[i, FIRST_Y, j], state[i, FIRST_G, j] = y[i, j], state[i, LAST_G, j]
            state[i, MESSAGES, j] = state[i, V_MOVE, j] = 0.0


@kernel
def _close_window(x: Rows, z: Rows, y: Rows, steps: Vector, numbers: Rows, state: Stack, sums: Vector) -> None:
    """Lower the curvatures, and add these agents' shares to `sums`, in the order of `Sums`."""
    for i in range(x.shape[0]):
        for _ in range(_MOST_DROPS):
            if 0.0 < numbers[i, STEEPEST] < numbers[i, CURVATURE] / _GRID:
                numbers[i, CURVATURE] /= _GRID
        step = steps[i]
        primal = dual = size = y_run = g_rise = t_rise = 0.0
        for j in range(x.shape[1]):
            dx, dy, pull = x[i, j] - state[i, FIRST_X, j], y[i, j] - state[i, FIRST_Y, j], step * state[i, LAST_G, j]
            primal += dx * dx
            dual += state[i, MESSAGES, j] * state[i, V_MOVE, j]  # Δv = A·Σm, so no inverse is needed
            size += x[i, j] ** 2 + state[i, V, j] ** 2 + pull**2
            y_run += dy * dy
            g_rise += (pull - step * state[i, FIRST_G, j]) * dy
            t_rise += (z[i, j] - x[i, j] - step * state[i, FIRST_XI, j]) * dx
        for column, total in enumerate((primal, dual, size, numbers[i, ENERGY], y_run, g_rise, t_rise)):
            sums[column] += numbers[i, MASS] * total
        sums[-1] += numbers[i, CURVATURE] if numbers[i, STEEPEST] > 0.0 else 0.0
