"""Decentralized consensus ADMM, in the form of Shi, Ling, Yuan, Wu and Yin (2014), a baseline.

With the graph's Laplacian D, a penalty c, and ρᵢ = 2c times agent i's degree:

    a⁺ = a + cDx,  p = x − (a⁺ + cDx)/ρ
    x⁺ solves 0 ∈ Gx⁺ + Tx⁺ + ρ(x⁺ − p)

The local problem is solved, and not linearised. That is one call where G is constant, or where the agents have a
resolvent of all of G + T. Otherwise each agent starts from its last x, and repeats, with a prime for the step before,

    y = x + β(x − x′),  x⁺ = J_sT(s(ρp + Mŷ − Gy)),  s = 1/(ρ + M)

often enough to shrink its error by about `accuracy`. For gradients that is Nesterov's method, with M = L and ŷ = y.
For other G it is the reflected forward-backward method, with M = 2.5L, β = 1 and ŷ = x.
"""

import math

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.kernels.recurrence import Entry, Fields, PerAgent, Scratch, recurrence
from dffp_mpi.methods.base import Method, Parameters, buffers, require
from dffp_mpi.methods.first_step import natural_step
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.spectrum import smallest_eigenvalues
from dffp_mpi.operators.implicit import ImplicitBlock
from dffp_mpi.transport.exchange import Plan

_REFLECTED = 2.5  # above 1/(√2 − 1)
_GRADIENT_SLOPE = 0.1  # the share of its constant at which a gradient is taken to act; other G act at all of theirs


class State(Fields):
    x: Entry
    z: Entry
    a: Entry
    p: Scratch
    y: Scratch
    g: Scratch  # Gy
    before: Scratch  # x′
    message: Scratch
    mixed: Scratch  # Dx
    rho: PerAgent
    m: PerAgent
    beta: PerAgent

    @recurrence
    def update(s, c: float) -> None:
        s.a += c * s.mixed
        s.p = s.x - (s.a + c * s.mixed) / s.rho
        s.before = s.x

    @recurrence
    def look_ahead(s) -> None:
        s.y = s.x + s.beta * (s.x - s.before)
        s.before = s.x

    @recurrence
    def step_forward(s, momentum: float) -> None:
        s.z = s.p + (s.m * (s.x + momentum * (s.y - s.x) - s.p) - s.g) / (s.rho + s.m)


class Admm(Method):
    name = "admm"

    class Parameters(Parameters, frozen=True):
        # The penalty c, by default L̄/√(2d̄λ₂) for the mean constant, the mean degree and the Laplacian's second
        # eigenvalue, and a tenth of that for gradients. One that is three times off can take three times the rounds.
        penalty: float | None = None
        accuracy: float = 1e-3  # the error of the local solve, as a share of the move that it makes

    def prepare(self) -> None:
        penalty, accuracy, agents = self.parameters.penalty, self.parameters.accuracy, self.agents
        require(penalty is None or 0 < penalty < math.inf, "penalty", penalty, "above 0")
        require(0 < accuracy < 1, "accuracy", accuracy, "between 0 and 1")
        plan = self.network.plan(self._plan, agents.lipschitz, np.full(agents.size, float(agents.gradient)))
        self.chosen, self.m, self.beta = plan.shared, plan.agents["m"], plan.agents["beta"]
        if not self.chosen["penalty"]:  # no G has a slope to take it from
            self.chosen["penalty"] = self.chosen["balance"] / natural_step(agents, self.network, self.x)
        self.rho = 2 * self.chosen["penalty"] * np.maximum(self.network.degrees, 1)
        self.steps = 1 / (self.rho + self.m)

    def _plan(self, graph: Graph, weights: Vector, lipschitz: Vector, gradient: Vector) -> Plan:
        """The penalty sets G's slope against the geometric mean of the Laplacian's gap and its scale."""
        ones, degrees = np.ones(len(graph.edges)), np.maximum(graph.degrees, 1)
        balance = 1 / math.sqrt(2 * degrees.mean() * smallest_eigenvalues(graph, ones)[1])
        slope = lipschitz.mean() * (_GRADIENT_SLOPE if gradient.all() else 1.0)
        penalty = self.parameters.penalty or slope * balance
        rho = 2 * (penalty or 1.0) * degrees
        if gradient.all():
            m, rate = lipschitz, 1 - np.sqrt(rho / (rho + lipschitz))
            beta = rate / (2 - rate)
        else:
            m, beta = _REFLECTED * lipschitz, np.ones(graph.size)
            rate = np.maximum(m / (rho + m), np.sqrt(lipschitz / (rho + m)))
        repeats = math.ceil(math.log(self.parameters.accuracy) / math.log(rate.max())) if rate.any() else 1
        if isinstance(self.agents, ImplicitBlock):
            repeats = 1
        shared = {"penalty": penalty, "balance": balance, "local_steps": repeats, "momentum": gradient.all()}
        return Plan(ones, {"m": m, "beta": beta}, shared)

    def start(self) -> None:
        self.state = State(z=self.argument, rho=self.rho, m=self.m, beta=self.beta, **buffers(self))

    def send(self, message: Rows) -> None:
        message[:] = self.x

    def receive(self, mixed: Rows) -> None:
        s = self.state
        s.update(self.chosen["penalty"])
        if isinstance(self.agents, ImplicitBlock):
            self.agents.resolve_whole(s.p, np.ones_like(s.p) / s.rho[:, None], s.x)
            s.z = s.x
            return
        for _ in range(int(self.chosen["local_steps"])):
            s.look_ahead()
            self.agents.apply(s.y, s.g)
            s.step_forward(self.chosen["momentum"])
            self.resolve()
