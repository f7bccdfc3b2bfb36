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
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.methods.base import Method, Parameters, require, without_zeros
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.spectrum import largest_eigenvalue
from dffp_mpi.transport.exchange import Plan


class NiDfb(Method):
    name = "ni-dfb"

    class Parameters(Parameters, frozen=True):
        # β from ‖Λ^½(I − W)Λ^½‖ or from the largest αᵢ; `equal` also gives all agents the smallest αᵢ.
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
        self.x_before, self.g_before = self.x.copy(), self.operator(self.x)
        self.g, self.v = np.zeros_like(self.x), self.g_before.copy()
        self.y = self.x - self.steps[:, None] * self.v
        self.argument[:] = self.y
        self.resolve()

    def send(self, message: Rows) -> None:
        self.agents.apply(self.y, self.g)
        _compose(self.x, self.x_before, self.g, self.g_before, self.v, self.steps, message)

    def receive(self, mixed: Rows) -> None:
        _update(self.argument, self.y, self.x, self.network.message, mixed, self.steps, self.chosen["beta"])
        self.resolve()


@kernel
def _compose(x: Rows, x_before: Rows, g: Rows, g_before: Rows, v: Rows, alpha: Vector, message: Rows) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            reflected = 2.0 * g[i, j] - g_before[i, j]
            message[i, j] = 2.0 * x[i, j] - x_before[i, j] - alpha[i] * (reflected - v[i, j])
            x_before[i, j], g_before[i, j], v[i, j] = x[i, j], g[i, j], reflected


@kernel
def _update(z: Rows, y: Rows, x: Rows, message: Rows, mixed: Rows, alpha: Vector, beta: float) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            y[i, j] = message[i, j] - 0.5 * beta * alpha[i] * mixed[i, j]
            z[i, j] += y[i, j] - x[i, j]
