"""A user's method, with the imports that version 1's manual led to. It is never updated."""

import numpy as np
from dffp_mpi.operators.compiled import kernel
from dffp_mpi.transport.network import Plan

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.methods.base import Method, Parameters, require, without_zeros
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.spectrum import largest_eigenvalue


class Planned(Method):
    name = "ni-dffp"  # as in a copy that was not renamed

    class Parameters(Parameters, frozen=True):
        step: float = 0.5

    def prepare(self):
        require(self.parameters.step > 0, "step", self.parameters.step, "above 0")
        plan = self.network.plan(self._plan, self.agents.lipschitz)
        self.steps[:], self.chosen = plan.shared["step"], plan.shared

    def _plan(self, graph: Graph, weights: Vector, lipschitz: Vector) -> Plan:
        step = self.parameters.step / without_zeros(lipschitz).max()
        return Plan(shared={"step": step, "pull": 0.5 / largest_eigenvalue(graph, weights)})

    def start(self):
        self.state = np.zeros_like(self.x)

    def send(self, message):
        message[:] = self.x

    def receive(self, mixed):
        _add(self.state, mixed, self.chosen["pull"] / 2)
        self.argument[:] = self.x - self.chosen["pull"] * mixed - self.chosen["step"] * self.operator(self.x)
        self.argument -= self.state
        self.resolve()


@kernel
def _add(total: Rows, mixed: Rows, share: float) -> None:
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] += share * mixed[i, j]
