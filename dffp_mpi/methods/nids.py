"""NIDS: the proximal gradient method with local steps of Li, Shi and Yan (2019), a baseline.

With Λ = diag(αᵢ), W̃ = I − cΛ(I − W) and a prime for the round before:

    z⁺ = z − x + W̃(2x − x′ − Λ(Gx − Gx′))
    x⁺ = J_ΛT(z⁺)

The first step is z⁺ = x − ΛGx. It needs no exchange, and is no round. The code carries the running sum v of
the exchanges in place of x′ and Gx′. The iterates are the same, and their round-off does not pile up:

    v⁺ = v + cΛ(I − W)(2x − z − ΛGx − v),  z⁺ = x − ΛGx − v⁺
"""

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.methods.base import Method, Parameters, require, without_zeros
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.spectrum import largest_eigenvalue
from dffp_mpi.transport.exchange import Plan


class Nids(Method):
    name = "nids"
    needs = "gradient"
    mixing = "metropolis"

    class Parameters(Parameters, frozen=True):
        step: float = 0.95  # each αᵢ as a share of 2/Lᵢ

    def prepare(self) -> None:
        require(0 < self.parameters.step < 1, "step", self.parameters.step, "between 0 and 1")
        plan = self.network.plan(self._plan, self.agents.lipschitz, mixing=self.mixing)
        self.steps, self.chosen = plan.agents["alpha"], plan.shared

    def _plan(self, graph: Graph, weights: Vector, lipschitz: Vector) -> Plan:
        alpha = 2 * self.parameters.step / without_zeros(lipschitz)
        largest_c = 1 / largest_eigenvalue(graph, weights, np.sqrt(alpha)) if graph.size > 1 else 0.0
        return Plan(agents={"alpha": alpha}, shared={"c": largest_c})

    def start(self) -> None:
        self.v = np.zeros_like(self.x)
        self.argument[:] = self.x - self.steps[:, None] * self.operator(self.x)
        self.resolve()

    def send(self, message: Rows) -> None:
        self.agents.apply(self.x, message)
        _compose(self.x, self.argument, self.v, self.steps, message)

    def receive(self, mixed: Rows) -> None:
        _update(self.argument, self.v, mixed, self.steps, self.chosen["c"])
        self.resolve()


@kernel
def _compose(x: Rows, z: Rows, v: Rows, alpha: Vector, g: Rows) -> None:
    """Turn g = Gx into the message, and z into x − ΛGx − v."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            forward = x[i, j] - alpha[i] * g[i, j] - v[i, j]
            g[i, j], z[i, j] = forward + (x[i, j] - z[i, j]), forward


@kernel
def _update(z: Rows, v: Rows, mixed: Rows, alpha: Vector, c: float) -> None:
    for i in range(z.shape[0]):
        for j in range(z.shape[1]):
            change = c * alpha[i] * mixed[i, j]
            v[i, j] += change
            z[i, j] -= change
