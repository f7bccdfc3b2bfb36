"""NI-DFB: the decentralized forward-backward method with local steps of Tam, Timms and Zhang, a baseline.

With Λ = diag(αᵢ), W̃ = I − (β/2)Λ(I − W) and a prime for the round before:

    v = 2Gy − Gy′
    z⁺ = z − x + W̃(2x − x′ − Λ(v − v′))
    x⁺ = J_ΛT(z⁺)
    y⁺ = x + z⁺ − z

The first step is v = Gx, y⁺ = z⁺ = x − Λv. It needs no exchange, and is no round.
"""

from typing import Literal

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.kernels.recurrence import Entry, Fields, PerAgent, Scratch, recurrence
from dffp_mpi.methods.base import Method, Parameters, buffers, require, without_zeros
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.spectrum import largest_eigenvalue
from dffp_mpi.transport.exchange import Plan


class State(Fields):
    x: Entry
    x_before: Entry
    y: Entry
    z: Entry
    v: Entry
    g_before: Entry
    g: Scratch  # Gy
    message: Scratch
    mixed: Scratch
    alpha: PerAgent

    @recurrence
    def compose(s) -> None:
        v = 2 * s.g - s.g_before
        s.message = 2 * s.x - s.x_before - s.alpha * (v - s.v)
        s.x_before, s.g_before, s.v = s.x, s.g, v

    @recurrence
    def update(s, beta: float) -> None:
        s.y = s.message - beta / 2 * s.alpha * s.mixed  # W̃·message
        s.z += s.y - s.x


class NiDfb(Method):
    name = "ni-dfb"

    class Parameters(Parameters, frozen=True):
        # "norm" has β = 1.8/‖Λ^½(I − W)Λ^½‖, and "max" has β = 0.9/max αᵢ. "equal" is "max" with the least αᵢ for all
        # agents.
        variant: Literal["norm", "max", "equal"] = "norm"
        step: float = 0.9  # each αᵢ as a share of 1/(8Lᵢ)

    def prepare(self) -> None:
        require(0 < self.parameters.step < 1, "step", self.parameters.step, "between 0 and 1")
        plan = self.network.plan(self._plan, self.agents.lipschitz)
        self.steps, self.chosen = plan.agents["alpha"], plan.shared

    def _plan(self, graph: Graph, weights: Vector, lipschitz: Vector) -> Plan:
        alpha = self.parameters.step / (8 * without_zeros(lipschitz))
        if self.parameters.variant == "equal":
            alpha[:] = alpha.min()
        beta = 0.9 / alpha.max()
        if self.parameters.variant == "norm" and graph.size > 1:
            beta = 1.8 / largest_eigenvalue(graph, weights, np.sqrt(alpha))
        return Plan(agents={"alpha": alpha}, shared={"beta": beta})

    def start(self) -> None:
        s = self.state = State(z=self.argument, alpha=self.steps, **buffers(self))
        s.x_before = s.x
        s.v = s.g_before = self.operator(s.x)
        s.y = s.z = s.x - s.alpha[:, None] * s.v
        self.resolve()

    def send(self, message: Rows) -> None:
        s = self.state
        self.agents.apply(s.y, s.g)
        s.compose()

    def receive(self, mixed: Rows) -> None:
        self.state.update(self.chosen["beta"])
        self.resolve()
