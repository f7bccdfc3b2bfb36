"""ND-DFFP, the paper's network-dependent method for Lipschitz Gᵢ. Only Gᵢ + Tᵢ need be monotone.

With a prime for the round before, and θ, η̂, γ̂ as in `update`:

    s = û + ŵ,  d = ½(I − W)s
    u⁺ = J_τT(s − τṽ − τGû + τσd′ − 2τσd)
    ŵ⁺ = s − u⁺
    û⁺ = û + θ(û − û′) − η̂ŵ⁺ + γ̂ŵ − θŵ′
    ṽ⁺ = ṽ + θ(ṽ − ṽ′) + σ(η̂d − γ̂d′ + θd″)
"""

import math

from dffp_mpi.arrays import Rows
from dffp_mpi.kernels.recurrence import Entry, Fields, Scratch, recurrence
from dffp_mpi.methods.base import Method, buffers, require
from dffp_mpi.methods.schedule import LipschitzSchedule
from dffp_mpi.methods.steps import plan_common_step


class State(Fields):
    x: Entry  # u
    u_hat: Entry
    u_hat_before: Entry
    w_hat: Entry
    w_hat_before: Entry
    v: Entry  # ṽ
    v_before: Entry
    d_before: Entry
    d_earlier: Entry  # d″
    argument: Entry
    g: Scratch  # Gû
    message: Scratch  # s
    mixed: Scratch  # 2d

    @recurrence
    def compose(s) -> None:
        s.message = s.u_hat + s.w_hat

    @recurrence
    def step_forward(s, tau: float, sigma: float) -> None:
        s.argument = s.message - tau * (s.v + s.g + sigma * (s.mixed - s.d_before))

    @recurrence
    def update(s, t: float, r: float, delta: float, nu: float, sigma: float) -> None:
        theta = (t - r) / (t + 1)
        eta = (2 * (r - 1) - delta) * (t + 1 - r) / (2 * (r - 1) * (t + 1)) + nu * (t - 1) / (t * (t + 1)) + 1
        gamma = (4 * (r - 1) - delta) * (t - r) / (2 * (r - 1) * (t + 1)) + 1
        w_hat, d = s.u_hat + s.w_hat - s.x, s.mixed / 2
        u_move = theta * (s.u_hat - s.u_hat_before - s.w_hat_before) - eta * w_hat + gamma * s.w_hat
        v_move = theta * (s.v - s.v_before) + sigma * (eta * d - gamma * s.d_before + theta * s.d_earlier)
        s.u_hat, s.u_hat_before = s.u_hat + u_move, s.u_hat
        s.w_hat, s.w_hat_before = w_hat, s.w_hat
        s.v, s.v_before = s.v + v_move, s.v
        s.d_before, s.d_earlier = d, s.d_before


class NdDffp(Method):
    name = "nd-dffp"

    class Parameters(LipschitzSchedule, frozen=True):
        r: float = 3.3
        delta: float = 1e-6
        sigma: float = 100.0  # σ, which does not scale with the problem. Try one near L
        tau: float | None = None  # τ ≤ 2/(4L√(r² − 3r + 4) + σ‖I − W‖), by default that bound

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
        p, self.t = self.parameters, self.chosen["t0"]
        beta = p.delta * (self.t - p.r) / (2 * (p.r - 1) * self.t)
        s = self.state = State(argument=self.argument, **buffers(self))
        xi = self.enter_domain()
        s.w_hat = s.w_hat_before = self.chosen["tau"] * (self.operator(s.x) + xi)
        s.u_hat, s.u_hat_before = s.x - (1 - beta) * s.w_hat, s.x
        s.d_before = s.d_earlier = d = self.network.mix(s.x + s.w_hat) / 2
        s.v, s.v_before = -p.sigma * beta * d, -p.sigma * d

    def send(self, message: Rows) -> None:
        self.state.compose()

    def receive(self, mixed: Rows) -> None:
        s, p = self.state, self.parameters
        self.agents.apply(s.u_hat, s.g)
        s.step_forward(self.chosen["tau"], p.sigma)
        self.resolve()
        s.update(self.t, p.r, p.delta, self.chosen["nu"], p.sigma)
        self.t += 1
