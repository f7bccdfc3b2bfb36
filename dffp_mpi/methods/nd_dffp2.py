"""ND-DFFP2, the paper's network-dependent method for co-coercive Gᵢ.

With a prime for the round before, θ = (t − r)/(t + 1) and η̂ = (t + 1 − r)/(t + 1) + ν(t − 1)/(t(t + 1)):

    d = ½(I − W)û
    u⁺ = J_τT(û − τṽ − τGû − 2τσd)
    ŵ⁺ = û − u⁺
    û⁺ = û + θ(û − û′) − η̂ŵ⁺ + θŵ
    ṽ⁺ = ṽ + θ(ṽ − ṽ′) + σ(η̂d − θd′)
"""

import math

from dffp_mpi.arrays import Rows
from dffp_mpi.kernels.recurrence import Entry, Fields, Scratch, recurrence
from dffp_mpi.methods.base import Method, buffers, cocoercive_constants, require
from dffp_mpi.methods.schedule import CocoerciveSchedule
from dffp_mpi.methods.steps import plan_common_step


class State(Fields):
    x: Entry  # u
    u_hat: Entry
    v: Entry  # ṽ
    u_momentum: Entry  # û − û′ + ŵ
    v_momentum: Entry  # ṽ − ṽ′ − σd′
    argument: Entry
    g: Scratch  # Gû
    message: Scratch
    mixed: Scratch  # 2d

    @recurrence
    def step_forward(s, tau: float, sigma: float) -> None:
        s.argument = s.u_hat - tau * (s.v + s.g + sigma * s.mixed)

    @recurrence
    def update(s, t: float, r: float, nu: float, sigma: float) -> None:
        theta, eta = (t - r) / (t + 1), (t + 1 - r) / (t + 1) + nu * (t - 1) / (t * (t + 1))
        w_hat, d = s.u_hat - s.x, s.mixed / 2
        u_move = theta * s.u_momentum - eta * w_hat
        v_move = theta * s.v_momentum + sigma * eta * d
        s.u_hat, s.u_momentum = s.u_hat + u_move, u_move + w_hat
        s.v, s.v_momentum = s.v + v_move, v_move - sigma * d


class NdDffp2(Method):
    name = "nd-dffp2"
    needs = "cocoercive"

    class Parameters(CocoerciveSchedule, frozen=True):
        sigma: float | None = None  # σ, by default L/‖I − W‖, which shares τ's bound evenly
        tau: float | None = None  # τ < 2/(L + σ‖I − W‖), by default 0.99 of that bound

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
        self.state = State(argument=self.argument, **buffers(self))
        self.state.u_hat, self.t = self.x, self.chosen["t0"]

    def send(self, message: Rows) -> None:
        message[:] = self.state.u_hat

    def receive(self, mixed: Rows) -> None:
        s, chosen = self.state, self.chosen
        self.agents.apply(s.u_hat, s.g)
        s.step_forward(chosen["tau"], chosen["sigma"])
        self.resolve()
        s.update(self.t, self.parameters.r, chosen["nu"], chosen["sigma"])
        self.t += 1
