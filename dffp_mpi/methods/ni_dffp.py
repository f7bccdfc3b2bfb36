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

from dffp_mpi.arrays import Rows
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.kernels.recurrence import Entry, Fields, PerAgent, Scratch, recurrence
from dffp_mpi.methods.base import Method, buffers, require
from dffp_mpi.methods.schedule import LipschitzSchedule
from dffp_mpi.methods.steps import plan_local_steps


@kernel
def _beta(t: float, r: float, delta: float) -> float:
    return delta * (t - r) / (2 * (r - 1) * t)


class State(Fields):
    x: Entry
    x_hat: Entry
    v_hat: Entry
    y: Entry
    r_x: Entry
    r_v: Entry
    s_x: Entry
    s_v: Entry
    argument: Entry
    g: Scratch  # Gy
    x_before: Scratch
    message: Scratch
    mixed: Scratch
    step: PerAgent  # ταᵢ
    dual_step: PerAgent  # σαᵢ/(2κ)

    @recurrence
    def step_forward(s, t: float, r: float, delta: float, tau: float) -> None:
        s.argument = s.x_hat - tau * s.v_hat - s.step * s.g + tau * _beta(t, r, delta) * s.r_x
        s.x_before = s.x

    @recurrence
    def reflect(s, t: float, r: float, delta: float) -> None:
        s.message = 2 * s.x - s.x_hat - _beta(t, r, delta) * s.x_before

    @recurrence
    def update(s, t: float, r: float, delta: float, tau: float, sigma: float, nu: float) -> None:
        """The round's last lines, and in the same pass the next round's first."""
        beta, nu_k, weight = _beta(t, r, delta), nu * (t - 1) / t, r / (t + 1)
        dx, dv = s.x_hat - s.x, -s.dual_step * s.mixed  # x̂ − x⁺ and v̂ − v⁺
        s.r_x = dx / tau - dv + beta * s.r_x
        s.r_v = dv / sigma - dx + beta * s.r_v
        move_x = tau * (s.r_x + sigma * s.r_v) / (1 - tau * sigma)
        move_v = sigma * (tau * s.r_x + s.r_v) / (1 - tau * sigma)
        s.s_x -= nu_k / r * move_x
        s.s_v -= nu_k / r * move_v
        v = s.v_hat - dv
        s.x_hat = s.x + weight * (s.s_x - s.x)
        s.v_hat = v + weight * (s.s_v - v)
        s.y = s.x_hat - (1 - _beta(t + 1, r, delta)) * move_x


class NiDffp(Method):
    name = "ni-dffp"

    class Parameters(LipschitzSchedule, frozen=True):
        r: float = 6.2
        delta: float = 0.115
        tau: float = 0.1  # τ, with τσ < 1
        sigma: float = 2.8  # σ
        step: float = 0.99  # each αᵢ as a share of (1 − τσ)/(2τLᵢ√(r² − 3r + 4))
        kappa: float | str = "norm"  # κ > ‖Λ^½(I − W)Λ^½‖/2: "norm" (just above), "max" (the largest αᵢ) or a number

    def prepare(self) -> None:
        p = self.parameters
        self.chosen = p.settled()
        require(0 < p.step <= 1, "step", p.step, "above 0 and at most 1")
        scale = p.step / (2 * math.sqrt(1 + p.omega))
        self.steps, self.dual_steps, self.chosen["kappa"] = plan_local_steps(self, self.agents.lipschitz, scale)

    def start(self) -> None:
        p, self.t = self.parameters, self.chosen["t0"]
        s = self.state = State(argument=self.argument, step=self.steps, dual_step=self.dual_steps, **buffers(self))
        xi = self.enter_domain()
        pull = s.step[:, None] * (self.operator(s.x) + xi)  # τΛw
        s.x_hat = s.s_x = s.x
        s.v_hat = s.s_v = s.dual_step[:, None] * self.network.mix(s.x - pull)
        s.r_x, s.r_v = pull / p.tau + s.v_hat, -pull - s.v_hat / p.sigma
        s.y = s.x - (1 - _beta(self.t, p.r, p.delta)) / (1 - p.tau * p.sigma) * p.tau * (s.r_x + p.sigma * s.r_v)

    def send(self, message: Rows) -> None:
        s, p = self.state, self.parameters
        self.agents.apply(s.y, s.g)
        s.step_forward(self.t, p.r, p.delta, p.tau)
        self.resolve()
        s.reflect(self.t, p.r, p.delta)

    def receive(self, mixed: Rows) -> None:
        p = self.parameters
        self.state.update(self.t, p.r, p.delta, p.tau, p.sigma, self.chosen["nu"])
        self.t += 1
