"""ND-DFRB: the decentralized forward-reflected-backward method of Malitsky and Tam, a baseline.

With a prime for the round before:

    v = 2Gx − Gx′
    u⁺ = u + Wx − ½(I + W)x′ − τ(v − v′)
    x⁺ = J_τT(u⁺)

The first step is v = Gx, u⁺ = x − τv. It needs no exchange, and is no round.
"""

import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.methods.base import Method, Parameters, require
from dffp_mpi.methods.common_step import plan_common_step


class NdDfrb(Method):
    name = "nd-dfrb"

    class Parameters(Parameters, frozen=True):
        step: float = 0.9  # τ as a share of its bound

    def prepare(self) -> None:
        share = self.parameters.step
        require(0 < share < 1, "step", share, "between 0 and 1")
        lipschitz, spread = plan_common_step(self, self.agents.lipschitz)
        self.steps[:] = self.chosen["tau"] = share * (2 - spread) / (4 * lipschitz)

    def start(self) -> None:
        self.x_before, self.g_before = self.x.copy(), self.operator(self.x)
        self.g, self.v = np.zeros_like(self.x), self.g_before.copy()
        self.argument[:] = self.x - self.chosen["tau"] * self.v
        self.resolve()

    def send(self, message: Rows) -> None:
        np.multiply(self.x_before, -0.5, out=message)
        message += self.x

    def receive(self, mixed: Rows) -> None:
        self.agents.apply(self.x, self.g)
        _update(self.argument, self.x, self.x_before, self.g, self.g_before, self.v, mixed, self.chosen["tau"])
        self.resolve()


@kernel
def _update(u: Rows, x: Rows, x_before: Rows, g: Rows, g_before: Rows, v: Rows, mixed: Rows, tau: float) -> None:
    """Wx − ½(I + W)x′ is x − x′ − mixed, for the message x − ½x′."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            reflected = 2.0 * g[i, j] - g_before[i, j]
            u[i, j] += (x[i, j] - x_before[i, j]) - mixed[i, j] - tau * (reflected - v[i, j])
            x_before[i, j], g_before[i, j], v[i, j] = x[i, j], g[i, j], reflected
