"""PG-EXTRA: the proximal gradient method with one common step of Shi, Ling, Wu and Yin (2015), a baseline.

With a prime for the round before:

    z⁺ = z + Wx − ½(I + W)x′ − α(Gx − Gx′)
    x⁺ = J_αT(z⁺)

The first round is z⁺ = Wx − αGx. The code carries the running sum v of the exchanges in place of x′ and Gx′:

    z⁺ = Wx − αGx − v,  v⁺ = v + ½(I − W)x

The step's bound is Li and Yan's (5 + 3λmin(W))/(4·max Lᵢ), which is wider than the original one.
"""

from dffp_mpi.arrays import Rows
from dffp_mpi.kernels.recurrence import Entry, Fields, Scratch, recurrence
from dffp_mpi.methods.base import Method, Parameters, buffers, require
from dffp_mpi.methods.steps import plan_common_step


class State(Fields):
    x: Entry
    z: Entry
    v: Entry
    g: Scratch  # Gx
    message: Scratch
    mixed: Scratch  # x − Wx

    @recurrence
    def update(s, alpha: float) -> None:
        s.z = s.x - s.mixed - alpha * s.g - s.v
        s.v += s.mixed / 2


class PgExtra(Method):
    name = "pg-extra"
    needs = "gradient"
    mixing = "metropolis"

    class Parameters(Parameters, frozen=True):
        step: float = 0.95  # α as a share of (8 − 3‖I − W‖)/(4L)

    def prepare(self) -> None:
        share = self.parameters.step
        require(0 < share < 1, "step", share, "between 0 and 1")
        lipschitz, spread = plan_common_step(self, self.agents.lipschitz)
        self.steps[:] = self.chosen["alpha"] = share * (8 - 3 * spread) / (4 * lipschitz)

    def start(self) -> None:
        self.state = State(z=self.argument, **buffers(self))
        self.enter_domain()

    def send(self, message: Rows) -> None:
        message[:] = self.x

    def receive(self, mixed: Rows) -> None:
        self.agents.apply(self.x, self.state.g)
        self.state.update(self.chosen["alpha"])
        self.resolve()
