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
from dffp_mpi.kernels.recurrence import Entry, Fields, PerAgent, Scratch, recurrence
from dffp_mpi.methods.base import Method, Parameters, buffers, require, without_zeros
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.spectrum import largest_eigenvalue
from dffp_mpi.transport.exchange import Plan


class State(Fields):
    x: Entry
    z: Entry
    v: Entry
    g: Scratch  # Gx
    message: Scratch
    mixed: Scratch
    alpha: PerAgent

    @recurrence
    def compose(s) -> None:
        forward = s.x - s.alpha * s.g - s.v
        s.message = forward + (s.x - s.z)
        s.z = forward

    @recurrence
    def update(s, c: float) -> None:
        dv = c * s.alpha * s.mixed
        s.v += dv
        s.z -= dv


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
        s = self.state = State(z=self.argument, alpha=self.steps, **buffers(self))
        s.z = s.x - s.alpha[:, None] * self.operator(s.x)
        self.resolve()

    def send(self, message: Rows) -> None:
        self.agents.apply(self.x, self.state.g)
        self.state.compose()

    def receive(self, mixed: Rows) -> None:
        self.state.update(self.chosen["c"])
        self.resolve()
