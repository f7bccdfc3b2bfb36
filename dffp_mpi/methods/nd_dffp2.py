"""ND-DFFP2, the paper's network-dependent method for co-coercive Gᵢ.

With a prime for the round before, θ = (t − r)/(t + 1) and η̂ = (t + 1 − r)/(t + 1) + ν(t − 1)/(t(t + 1)):

    d = ½(I − W)û
    u⁺ = J_τT(û − τṽ − τGû − 2τσd)
    ŵ⁺ = û − u⁺
    û⁺ = û + θ(û − û′) − η̂ŵ⁺ + θŵ
    ṽ⁺ = ṽ + θ(ṽ − ṽ′) + σ(η̂d − θd′)
"""

import math

import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.methods.base import Method, cocoercive_constants, require
from dffp_mpi.methods.common_step import plan_common_step
from dffp_mpi.methods.schedule import CocoerciveSchedule


class NdDffp2(Method):
    name = "nd-dffp2"
    needs = "cocoercive"

    class Parameters(CocoerciveSchedule, frozen=True):
        sigma: float | None = None  # the largest Lᵢ over ‖I − W‖, which shares τ's bound evenly
        tau: float | None = None  # 0.99 of its bound

    def prepare(self) -> None:
        p = self.parameters
        self.chosen = p.settled()
        lipschitz, spread = plan_common_step(self, cocoercive_constants(self.agents))
        sigma = self.chosen["sigma"] = lipschitz / (spread or 1.0) if p.sigma is None else p.sigma
        require(0 < sigma < math.inf, "sigma", sigma, "above 0")
        bound = 2 / (lipschitz + sigma * spread)
        tau = self.chosen["tau"] = 0.99 * bound if p.tau is None else p.tau
        require(0 < tau < bound, "tau", tau, f"between 0 and {bound:g}")
        self.steps[:] = tau

    def start(self) -> None:
        self.enter_domain()
        self.u_hat, self.v = self.x.copy(), np.zeros_like(self.x)
        # û − û′ + ŵ and ṽ − ṽ′ − σd′: all that the next round needs of this one.
        self.u_momentum, self.v_momentum = np.zeros_like(self.x), np.zeros_like(self.x)
        self.t = self.chosen["t0"]

    def send(self, message: Rows) -> None:
        message[:] = self.u_hat

    def receive(self, mixed: Rows) -> None:
        r, t, sigma = self.parameters.r, self.t, self.chosen["sigma"]
        self.t = t + 1
        theta, eta = (t - r) / (t + 1), (t + 1 - r) / (t + 1) + self.chosen["nu"] * (t - 1) / (t * (t + 1))
        self.agents.apply(self.u_hat, self.argument)
        _step_forward(self.u_hat, self.v, mixed, self.chosen["tau"], sigma, self.argument)
        self.resolve()
        _update(self.x, self.u_hat, self.u_momentum, self.v, self.v_momentum, mixed, sigma, theta, eta)


@kernel
def _step_forward(u_hat: Rows, v: Rows, mixed: Rows, tau: float, sigma: float, g: Rows) -> None:
    """Turn g = Gû into the resolvent's argument. `mixed` is 2d."""
    for i in range(g.shape[0]):
        for j in range(g.shape[1]):
            g[i, j] = u_hat[i, j] - tau * (v[i, j] + g[i, j] + sigma * mixed[i, j])


@kernel
def _update(
    u: Rows,
    u_hat: Rows,
    u_momentum: Rows,
    v: Rows,
    v_momentum: Rows,
    mixed: Rows,
    sigma: float,
    theta: float,
    eta: float,
) -> None:
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            w, sigma_d = u_hat[i, j] - u[i, j], 0.5 * sigma * mixed[i, j]
            u_move, v_move = theta * u_momentum[i, j] - eta * w, theta * v_momentum[i, j] + eta * sigma_d
            u_hat[i, j] += u_move
            v[i, j] += v_move
            u_momentum[i, j], v_momentum[i, j] = u_move + w, v_move - sigma_d
