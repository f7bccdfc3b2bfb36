"""NI-DFFP2, the paper's network-independent method for co-coercive Gᵢ.

With Λ = diag(αᵢ), t = t₀ + k and νₖ = ν(t − 1)/t:

    x̂ = (1 − r/t)x + (r/t)sₓ,  v̂ = (1 − r/t)v + (r/t)sᵥ
    x⁺ = J_τΛT(x̂ − τv̂ − τΛGx̂)
    v⁺ = v̂ + σ/(2κ)·Λ(I − W)(2x⁺ − x̂)
    sₓ⁺ = sₓ − (νₖ/r)(x̂ − x⁺),  sᵥ⁺ = sᵥ − (νₖ/r)(v̂ − v⁺)

The last line is the paper's, with rₓ⁺ and rᵥ⁺ put in.
"""

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.methods.base import Method, cocoercive_constants, require
from dffp_mpi.methods.local_steps import plan_local_steps
from dffp_mpi.methods.schedule import CocoerciveSchedule


class NiDffp2(Method):
    name = "ni-dffp2"
    needs = "cocoercive"

    class Parameters(CocoerciveSchedule, frozen=True):
        tau: float = 0.1
        sigma: float = 2.8
        step: float = 0.99  # each αᵢ as a share of its bound
        kappa: float | str = "norm"

    def prepare(self) -> None:
        p = self.parameters
        self.chosen = p.settled()
        require(0 < p.step < 1, "step", p.step, "between 0 and 1")
        constants = cocoercive_constants(self.agents)
        self.steps, self.dual_steps, self.chosen["kappa"] = plan_local_steps(self, constants, 2 * p.step)

    def start(self) -> None:
        self.enter_domain()
        self.x_hat, self.s_x = self.x.copy(), self.x.copy()
        self.v_hat, self.s_v = np.zeros_like(self.x), np.zeros_like(self.x)
        self.t = self.chosen["t0"]

    def send(self, message: Rows) -> None:
        self.agents.apply(self.x_hat, self.argument)
        _step_forward(self.x_hat, self.v_hat, self.steps, self.parameters.tau, self.argument)
        self.resolve()
        np.subtract(self.x, self.x_hat, out=message)
        message += self.x

    def receive(self, mixed: Rows) -> None:
        r, t = self.parameters.r, self.t
        self.t = t + 1
        state = self.x, self.x_hat, self.v_hat, self.s_x, self.s_v
        _update(*state, mixed, self.dual_steps, self.chosen["nu"] * (t - 1) / (t * r), r / (t + 1))


@kernel
def _step_forward(x_hat: Rows, v_hat: Rows, steps: Vector, tau: float, g: Rows) -> None:
    """Turn g = Gx̂ into the resolvent's argument."""
    for i in range(g.shape[0]):
        for j in range(g.shape[1]):
            g[i, j] = x_hat[i, j] - tau * v_hat[i, j] - steps[i] * g[i, j]


@kernel
def _update(
    x: Rows,
    x_hat: Rows,
    v_hat: Rows,
    s_x: Rows,
    s_v: Rows,
    mixed: Rows,
    dual_steps: Vector,
    anchor_step: float,
    next_weight: float,
) -> None:
    """The round's last lines, and the next round's x̂ and v̂."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            v = v_hat[i, j] + dual_steps[i] * mixed[i, j]
            s_x[i, j] -= anchor_step * (x_hat[i, j] - x[i, j])
            s_v[i, j] += anchor_step * dual_steps[i] * mixed[i, j]
            x_hat[i, j] = x[i, j] + next_weight * (s_x[i, j] - x[i, j])
            v_hat[i, j] = v + next_weight * (s_v[i, j] - v)
