"""Gradient tracking, in the form of Pu and Nedić (2021), which steps before it mixes. A baseline.

    z⁺ = W(z − αy),  y⁺ = Wy + Fz⁺ − Fz,  y⁰ = Fz⁰

Without T, x = z and F = G. With one T for all agents, x = J_γT(z) and Fz = Gx + (z − x)/γ, the normal map, as in
Huang, Pu and Nedić (2024). A message is two vectors. The code carries the running sum v = Fz − y of the exchanges.
"""

import math
from typing import Any, ClassVar

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.kernels.recurrence import Entry, Fields, PerAgent, Scratch, recurrence
from dffp_mpi.methods.base import Method, Needs, Parameters, cocoercive_constants, require
from dffp_mpi.methods.tracking_step import Matrices, tracking_steps
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.mixing import mixing_by_round
from dffp_mpi.transport.exchange import Plan


class State(Fields):
    x: Entry
    z: Entry
    v: Entry
    g: Scratch  # Gx
    y: Scratch
    gamma: PerAgent

    @recurrence
    def step(s, alpha: float) -> None:
        s.y = s.g + (s.z - s.x) / s.gamma - s.v
        s.z -= alpha * s.y


class GradientTracking(Method):
    name = "gradient-tracking"
    needs: ClassVar[Needs] = "gradient"
    mixing = "metropolis"
    vectors_a_round = 2
    needs_one_resolvent = True
    follows_changes = True

    class Parameters(Parameters, frozen=True):
        # α as a multiple of the step that the root finds on a model of the problem. That is a rule of thumb, so lower
        # it if a run diverges.
        step: float = 1.0

    def prepare(self) -> None:
        self._settle(self.parameters.step)

    def _settle(self, multiple: float) -> Plan:
        require(0 < multiple < math.inf, "step", multiple, "above 0")
        plan = self.network.plan(self._plan, cocoercive_constants(self.agents), mixing=self.mixing)
        # The model has no sleepers. They slow the mixing, and the best step falls in proportion.
        self.chosen = plan.shared | {"alpha": multiple * self.network.both_awake * plan.shared["alpha"]}
        self.steps[:] = self.chosen["gamma"]
        return plan

    def _plan(self, graph: Graph, weights: Vector, constants: Vector) -> Plan:
        rounds = mixing_by_round(graph, weights, self.mixing)
        senders, hearers = np.concatenate([own.links for own, _ in rounds]).T.copy()
        both = np.concatenate([weights[own.adjacency[2]] for own, weights in rounds])
        starts = np.cumsum([0, *(len(own.links) for own, _ in rounds)])
        return Plan(shared=tracking_steps(Matrices(senders, hearers, both, both, starts), constants, smooth=False))

    def _new_state(self) -> Any:
        return State(x=self.x, z=self.argument, gamma=self.steps)

    def start(self) -> None:
        self.state = self._new_state()
        self.argument[:] = self.x
        self.resolve()

    def send(self, message: Rows) -> None:
        s = self.state
        self.agents.apply(s.x, s.g)
        s.step(self.chosen["alpha"])
        message[:, 0], message[:, 1] = s.z, s.y

    def receive(self, mixed: Rows) -> None:
        s = self.state
        np.subtract(s.z, mixed[:, 0], out=s.z)
        np.add(s.v, mixed[:, 1], out=s.v)
        self.resolve()
