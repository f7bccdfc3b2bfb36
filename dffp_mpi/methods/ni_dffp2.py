"""NI-DFFP2, the paper's network-independent method for co-coercive Gᵢ.

With Λ = diag(αᵢ), t = t₀ + k and νₖ = ν(t − 1)/t:

    x̂ = (1 − r/t)x + (r/t)sₓ,  v̂ = (1 − r/t)v + (r/t)sᵥ
    x⁺ = J_τΛT(x̂ − τv̂ − τΛGx̂)
    v⁺ = v̂ + σ/(2κ)·Λ(I − W)(2x⁺ − x̂)
    sₓ⁺ = sₓ − (νₖ/r)(x̂ − x⁺),  sᵥ⁺ = sᵥ − (νₖ/r)(v̂ − v⁺)

The last line is the paper's, with rₓ⁺ and rᵥ⁺ put in.
"""

from dffp_mpi.arrays import Rows
from dffp_mpi.kernels.recurrence import Entry, Fields, PerAgent, Scratch, recurrence
from dffp_mpi.methods.base import Method, buffers, cocoercive_constants, require
from dffp_mpi.methods.schedule import CocoerciveSchedule
from dffp_mpi.methods.steps import plan_local_steps


class State(Fields):
    x: Entry
    x_hat: Entry
    v_hat: Entry
    s_x: Entry
    s_v: Entry
    argument: Entry
    g: Scratch  # Gx̂
    message: Scratch
    mixed: Scratch
    step: PerAgent  # ταᵢ
    dual_step: PerAgent  # σαᵢ/(2κ)

    @recurrence
    def step_forward(s, tau: float) -> None:
        s.argument = s.x_hat - tau * s.v_hat - s.step * s.g

    @recurrence
    def reflect(s) -> None:
        s.message = 2 * s.x - s.x_hat

    @recurrence
    def update(s, t: float, r: float, nu: float) -> None:
        """The round's last lines, and in the same pass the next round's first."""
        nu_k, weight = nu * (t - 1) / t, r / (t + 1)
        dx, dv = s.x_hat - s.x, -s.dual_step * s.mixed  # x̂ − x⁺ and v̂ − v⁺
        s.s_x -= nu_k / r * dx
        s.s_v -= nu_k / r * dv
        v = s.v_hat - dv
        s.x_hat = s.x + weight * (s.s_x - s.x)
        s.v_hat = v + weight * (s.s_v - v)


class NiDffp2(Method):
    name = "ni-dffp2"
    needs = "cocoercive"

    class Parameters(CocoerciveSchedule, frozen=True):
        tau: float = 0.1  # τ, with τσ < 1
        sigma: float = 2.8  # σ
        step: float = 0.99  # each αᵢ as a share of 2(1 − τσ)/(τLᵢ)
        kappa: float | str = "norm"  # κ > ‖Λ^½(I − W)Λ^½‖/2: "norm" (just above), "max" (the largest αᵢ) or a number

    def prepare(self) -> None:
        p = self.parameters
        self.chosen = p.settled()
        require(0 < p.step < 1, "step", p.step, "between 0 and 1")
        constants = cocoercive_constants(self.agents)
        self.steps, self.dual_steps, self.chosen["kappa"] = plan_local_steps(self, constants, 2 * p.step)

    def start(self) -> None:
        self.enter_domain()
        s = self.state = State(argument=self.argument, step=self.steps, dual_step=self.dual_steps, **buffers(self))
        s.x_hat = s.s_x = s.x
        self.t = self.chosen["t0"]

    def send(self, message: Rows) -> None:
        s = self.state
        self.agents.apply(s.x_hat, s.g)
        s.step_forward(self.parameters.tau)
        self.resolve()
        s.reflect()

    def receive(self, mixed: Rows) -> None:
        self.state.update(self.t, self.parameters.r, self.chosen["nu"])
        self.t += 1
