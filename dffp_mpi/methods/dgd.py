"""DGD: decentralized gradient descent of Nedić and Ozdaglar (2009), with a fixed step and a resolvent, a baseline.

    x⁺ = J_αT(Wx − αGx)

It converges for α < (1 + λmin(W))/max Lᵢ (Yuan, Ling and Yin 2016), but to a zero of G + T + (I − W)/α. There
the agents disagree, by an amount in proportion to α, unless one point is a zero of every Gᵢ + Tᵢ.
"""

from dffp_mpi.arrays import Rows
from dffp_mpi.kernels.recurrence import Entry, Fields, Scratch, recurrence
from dffp_mpi.methods.base import Method, Parameters, buffers, require
from dffp_mpi.methods.steps import plan_common_step


class State(Fields):
    x: Entry
    z: Entry
    g: Scratch  # Gx
    message: Scratch
    mixed: Scratch  # x − Wx

    @recurrence
    def update(s, alpha: float) -> None:
        s.z = s.x - s.mixed - alpha * s.g


class Dgd(Method):
    name = "dgd"
    needs = "gradient"
    mixing = "metropolis"
    follows_changes = True
    caveat = (
        "With its fixed step dgd settles beside the solution, however many rounds it has. "
        "A smaller method.step comes closer, and more slowly. To reach the solution, use auto or nids."
    )

    class Parameters(Parameters, frozen=True):
        step: float = 0.1  # α as a share of (2 − ‖I − W‖)/L

    def prepare(self) -> None:
        share = self.parameters.step
        require(0 < share < 1, "step", share, "between 0 and 1")
        lipschitz, spread = plan_common_step(self, self.agents.lipschitz)
        self.steps[:] = self.chosen["alpha"] = share * (2 - spread) / lipschitz

    def start(self) -> None:
        self.state = State(z=self.argument, **buffers(self))
        self.enter_domain()

    def send(self, message: Rows) -> None:
        message[:] = self.x

    def receive(self, mixed: Rows) -> None:
        self.agents.apply(self.x, self.state.g)
        self.state.update(self.chosen["alpha"])
        self.resolve()
