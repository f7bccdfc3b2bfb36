"""ND-DFFP, the paper's network-dependent method for Lipschitz Gᵢ. Only Gᵢ + Tᵢ need be monotone.

With a prime for the round before, and θ, η̂, γ̂ as in `receive`:

    s = û + ŵ,  d = ½(I − W)s
    u⁺ = J_τT(s − τṽ − τGû + τσd′ − 2τσd)
    ŵ⁺ = s − u⁺
    û⁺ = û + θ(û − û′) − η̂ŵ⁺ + γ̂ŵ − θŵ′
    ṽ⁺ = ṽ + θ(ṽ − ṽ′) + σ(η̂d − γ̂d′ + θd″)
"""

import math

import numpy as np

from dffp_mpi.arrays import Rows, Stack
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.methods.base import Method, require
from dffp_mpi.methods.common_step import plan_common_step
from dffp_mpi.methods.schedule import LipschitzSchedule

U_HAT_BEFORE, W_HAT_BEFORE, V, V_BEFORE, D_BEFORE, D_EARLIER = range(6)


class NdDffp(Method):
    name = "nd-dffp"

    class Parameters(LipschitzSchedule, frozen=True):
        r: float = 3.3
        delta: float = 1e-6
        sigma: float = 100.0
        tau: float | None = None  # its bound

    def prepare(self) -> None:
        p = self.parameters
        self.chosen = p.settled()
        require(0 < p.sigma < math.inf, "sigma", p.sigma, "above 0")
        lipschitz, spread = plan_common_step(self, self.agents.lipschitz)
        bound = 2 / (4 * math.sqrt(1 + p.omega) * lipschitz + p.sigma * spread)
        tau = self.chosen["tau"] = bound if p.tau is None else p.tau
        require(0 < tau <= bound * (1 + 1e-12), "tau", tau, f"above 0 and at most {bound:g}")
        self.steps[:] = tau

    def start(self) -> None:
        p, u = self.parameters, self.x
        self.t = self.chosen["t0"]
        beta = p.delta * (self.t - p.r) / (2 * (p.r - 1) * self.t)
        xi = self.enter_domain()
        self.w_hat = self.chosen["tau"] * (self.operator(u) + xi)
        self.u_hat = u - (1 - beta) * self.w_hat
        d = self.network.mix(u + self.w_hat) / 2
        self.state = np.stack([u, self.w_hat, -p.sigma * beta * d, -p.sigma * d, d, d], axis=1)

    def send(self, message: Rows) -> None:
        np.add(self.u_hat, self.w_hat, out=message)

    def receive(self, mixed: Rows) -> None:
        p, t = self.parameters, self.t
        r, delta, self.t = p.r, p.delta, t + 1
        theta = (t - r) / (t + 1)
        eta = (2 * (r - 1) - delta) * (t + 1 - r) / (2 * (r - 1) * (t + 1))
        eta += self.chosen["nu"] * (t - 1) / (t * (t + 1)) + 1
        gamma = (4 * (r - 1) - delta) * (t - r) / (2 * (r - 1) * (t + 1)) + 1
        self.agents.apply(self.u_hat, self.argument)
        _step_forward(self.state, self.u_hat, self.w_hat, mixed, self.chosen["tau"], p.sigma, self.argument)
        self.resolve()
        _update(self.state, self.u_hat, self.w_hat, self.x, mixed, p.sigma, theta, eta, gamma)


@kernel
def _step_forward(state: Stack, u_hat: Rows, w_hat: Rows, mixed: Rows, tau: float, sigma: float, g: Rows) -> None:
    """Turn g = Gû into the resolvent's argument. `mixed` is 2d."""
    for i in range(g.shape[0]):
        for j in range(g.shape[1]):
            pull = state[i, V, j] + g[i, j] + sigma * (mixed[i, j] - state[i, D_BEFORE, j])
            g[i, j] = u_hat[i, j] + w_hat[i, j] - tau * pull


@kernel
def _update(
    state: Stack,
    u_hat: Rows,
    w_hat: Rows,
    u: Rows,
    mixed: Rows,
    sigma: float,
    theta: float,
    eta: float,
    gamma: float,
) -> None:
    for i in range(u.shape[0]):
        own = state[i]
        for j in range(u.shape[1]):
            u_now, w_now = u_hat[i, j], w_hat[i, j]
            w_next = u_now + w_now - u[i, j]
            move = theta * (u_now - own[U_HAT_BEFORE, j] - own[W_HAT_BEFORE, j]) - eta * w_next + gamma * w_now
            u_hat[i, j], w_hat[i, j] = u_now + move, w_next
            own[U_HAT_BEFORE, j], own[W_HAT_BEFORE, j] = u_now, w_now
        for j in range(u.shape[1]):
            v, d, d_before = own[V, j], 0.5 * mixed[i, j], own[D_BEFORE, j]
            move = theta * (v - own[V_BEFORE, j]) + sigma * (eta * d - gamma * d_before + theta * own[D_EARLIER, j])
            own[V, j], own[V_BEFORE, j] = v + move, v
            own[D_BEFORE, j], own[D_EARLIER, j] = d, d_before
