"""ND-DFRB: the decentralized forward-reflected-backward method of Malitsky and Tam, a baseline.

With a prime for the round before:

    v = 2Gx − Gx′
    u⁺ = u + Wx − ½(I + W)x′ − τ(v − v′)
    x⁺ = J_τT(u⁺)

The first step is v = Gx, u⁺ = x − τv. It needs no exchange, and is no round.
"""

from dffp_mpi.arrays import Rows
from dffp_mpi.kernels.recurrence import Entry, Fields, Scratch, recurrence
from dffp_mpi.methods.base import Method, Parameters, buffers, require
from dffp_mpi.methods.steps import plan_common_step


class State(Fields):
    x: Entry
    x_before: Entry
    u: Entry
    v: Entry
    g_before: Entry
    g: Scratch  # Gx
    message: Scratch
    mixed: Scratch

    @recurrence
    def compose(s) -> None:
        """For this message, Wx − ½(I + W)x′ is x − x′ − mixed."""
        s.message = s.x - s.x_before / 2

    @recurrence
    def update(s, tau: float) -> None:
        v = 2 * s.g - s.g_before
        s.u += (s.x - s.x_before) - s.mixed - tau * (v - s.v)
        s.x_before, s.g_before, s.v = s.x, s.g, v


class NdDfrb(Method):
    name = "nd-dfrb"

    class Parameters(Parameters, frozen=True):
        # τ as a share of (2 − ‖I − W‖)/(4L). That is tiny for the Laplacian W, so try `network.mixing = "metropolis"`.
        step: float = 0.9

    def prepare(self) -> None:
        share = self.parameters.step
        require(0 < share < 1, "step", share, "between 0 and 1")
        lipschitz, spread = plan_common_step(self, self.agents.lipschitz)
        self.steps[:] = self.chosen["tau"] = share * (2 - spread) / (4 * lipschitz)

    def start(self) -> None:
        s = self.state = State(u=self.argument, **buffers(self))
        s.x_before = s.x
        s.v = s.g_before = self.operator(s.x)
        s.u = s.x - self.chosen["tau"] * s.v
        self.resolve()

    def send(self, message: Rows) -> None:
        self.state.compose()

    def receive(self, mixed: Rows) -> None:
        self.agents.apply(self.x, self.state.g)
        self.state.update(self.chosen["tau"])
        self.resolve()
