"""NI-DFFP, the paper's network-independent method for monotone Lipschitz Gᵢ.

With Λ = diag(αᵢ), t = t₀ + k, β = δ(t − r)/(2(r − 1)t) and νₖ = ν(t − 1)/t:

    x̂ = (1 − r/t)x + (r/t)sₓ,  v̂ = (1 − r/t)v + (r/t)sᵥ
    y = x̂ − (1 − β)/(1 − τσ)·(τrₓ + τσrᵥ)
    x⁺ = J_τΛT(x̂ − τv̂ − τΛGy + τβrₓ)
    v⁺ = v̂ + σ/(2κ)·Λ(I − W)(2x⁺ − x̂ − βx)
    rₓ⁺ = (x̂ − x⁺)/τ − (v̂ − v⁺) + βrₓ,  rᵥ⁺ = (v̂ − v⁺)/σ − (x̂ − x⁺) + βrᵥ
    sₓ⁺ = sₓ − νₖ/(r(1 − τσ))·(τrₓ⁺ + τσrᵥ⁺),  sᵥ⁺ = sᵥ − νₖ/(r(1 − τσ))·(τσrₓ⁺ + σrᵥ⁺)
"""

import math

import numpy as np

from dffp_mpi.arrays import Rows, Stack, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.methods.base import Method, require
from dffp_mpi.methods.local_steps import plan_local_steps
from dffp_mpi.methods.schedule import LipschitzSchedule

X_HAT, V_HAT, S_X, S_V, R_X, R_V = range(6)


class NiDffp(Method):
    name = "ni-dffp"

    class Parameters(LipschitzSchedule, frozen=True):
        r: float = 6.2
        delta: float = 0.115
        tau: float = 0.1
        sigma: float = 2.8
        step: float = 0.99  # each αᵢ as a share of its bound
        kappa: float | str = "norm"

    def prepare(self) -> None:
        p = self.parameters
        self.chosen = p.settled()
        require(0 < p.step <= 1, "step", p.step, "above 0 and at most 1")
        scale = p.step / (2 * math.sqrt(1 + p.omega))
        self.steps, self.dual_steps, self.chosen["kappa"] = plan_local_steps(self, self.agents.lipschitz, scale)

    def start(self) -> None:
        p = self.parameters
        xi = self.enter_domain()
        pull = self.steps[:, None] * (self.operator(self.x) + xi)  # τΛw
        v = self.dual_steps[:, None] * self.network.mix(self.x - pull)
        r_x, r_v = pull / p.tau + v, -pull - v / p.sigma
        self.state = np.stack([self.x, v, self.x, v, r_x, r_v], axis=1)
        self.t = self.chosen["t0"]
        beta = _beta(self.t, p.r, p.delta)
        self.y = self.x - (1 - beta) / (1 - p.tau * p.sigma) * p.tau * (r_x + p.sigma * r_v)
        self.constants = p.tau, p.sigma, p.r, p.delta, self.chosen["nu"]
        self._step_forward = bind(_step_forward, self.state, self.x, self.steps, self.argument, self.y)
        self._reflect = bind(_reflect, self.x, self.y, self.network.message)
        self._update = bind(_update, self.state, self.x, self.network.mixed, self.dual_steps, self.y)

    def send(self, message: Rows) -> None:
        p = self.parameters
        self.agents.apply(self.y, self.argument)
        self._step_forward(self.t, p.tau, p.r, p.delta)
        self.agents.resolve(self.argument, self.steps, self.x)
        self._reflect()

    def receive(self, mixed: Rows) -> None:
        self._update(self.t, *self.constants)
        self.t += 1


@kernel
def _beta(t: float, r: float, delta: float) -> float:
    return delta * (t - r) / (2 * (r - 1) * t)


@kernel
def _step_forward(
    state: Stack, x: Rows, steps: Vector, g: Rows, held: Rows, t: float, tau: float, r: float, delta: float
) -> None:
    """Turn g = Gy into the resolvent's argument. `held` keeps x̂ + βx, since x is about to change."""
    beta = _beta(t, r, delta)
    for i in range(x.shape[0]):
        x_hat, v_hat, r_x, step = state[i, X_HAT], state[i, V_HAT], state[i, R_X], steps[i]
        for j in range(x.shape[1]):
            g[i, j] = x_hat[j] - tau * v_hat[j] - step * g[i, j] + tau * beta * r_x[j]
        for j in range(x.shape[1]):
            held[i, j] = x_hat[j] + beta * x[i, j]


@kernel
def _reflect(x: Rows, held: Rows, message: Rows) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            message[i, j] = 2.0 * x[i, j] - held[i, j]


@kernel
def _update(
    state: Stack,
    x: Rows,
    mixed: Rows,
    dual_steps: Vector,
    y: Rows,
    t: float,
    tau: float,
    sigma: float,
    r: float,
    delta: float,
    nu: float,
) -> None:
    """The round's last lines, and in the same pass the next round's x̂, v̂ and y."""
    beta, next_beta = _beta(t, r, delta), _beta(t + 1, r, delta)
    anchor_step, next_weight = nu * (t - 1) / (t * r), r / (t + 1)
    per_tau, per_sigma, per_rest = 1.0 / tau, 1.0 / sigma, 1.0 / (1.0 - tau * sigma)
    for i in range(x.shape[0]):
        own, dual_step = state[i], dual_steps[i]
        for j in range(x.shape[1]):
            dx, dv = own[X_HAT, j] - x[i, j], -dual_step * mixed[i, j]  # x̂ − x⁺ and v̂ − v⁺
            r_x = dx * per_tau - dv + beta * own[R_X, j]
            r_v = dv * per_sigma - dx + beta * own[R_V, j]
            move_x, move_v = tau * (r_x + sigma * r_v) * per_rest, sigma * (tau * r_x + r_v) * per_rest
            s_x, s_v = own[S_X, j] - anchor_step * move_x, own[S_V, j] - anchor_step * move_v
            x_hat = x[i, j] + next_weight * (s_x - x[i, j])
            v = own[V_HAT, j] - dv
            own[X_HAT, j], own[V_HAT, j] = x_hat, v + next_weight * (s_v - v)
            own[S_X, j], own[S_V, j], own[R_X, j], own[R_V, j] = s_x, s_v, r_x, r_v
            y[i, j] = x_hat - (1.0 - next_beta) * move_x
