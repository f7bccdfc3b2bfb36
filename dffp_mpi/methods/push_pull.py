"""Push-pull: the gradient tracking of Pu, Shi, Xu and Nedić (2021), whose links may run one way.

    d⁺ = d + θ(y − d),  z⁺ = R(z − αd⁺),  y⁺ = Cy + Fz⁺ − Fz,  y⁰ = Fz⁰

By R an agent takes the mean of itself and those that it hears. By C it shares its y evenly between itself and those
that hear it. F and x are as in gradient tracking. The paper has θ = 1, which is `smooth = false`. But waves that travel
round a long one-way ring then grow at all but tiny steps. A smaller θ averages them out of y.

An agent sends the running sum σ of its shares, and y is Fz, plus the
sums that it hears, less those that it sends. The iterates are the same, and a late or coarse message loses nothing.
"""

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.kernels.recurrence import Entry, Fields, PerAgent, Scratch, recurrence
from dffp_mpi.methods.auto.parameters import AutoParameters
from dffp_mpi.methods.gradient_tracking import GradientTracking
from dffp_mpi.methods.tracking_step import Matrices, tracking_steps
from dffp_mpi.network.graph import Graph
from dffp_mpi.transport.exchange import Plan


class State(Fields):
    x: Entry
    z: Entry
    v: Entry  # Fz − y
    d: Entry
    sigma: Entry
    g: Scratch  # Gx
    mixed_z: Scratch  # over those that it hears, the sum of its own less theirs
    mixed_sigma: Scratch
    gamma: PerAgent
    hears: PerAgent
    tells: PerAgent

    @recurrence
    def step(s, alpha: float, theta: float) -> None:
        y = s.g + (s.z - s.x) / s.gamma - s.v
        s.d += theta * (y - s.d)
        s.z -= alpha * s.d
        s.sigma += y / (1.0 + s.tells)

    @recurrence
    def update(s) -> None:
        s.z -= s.mixed_z / (1.0 + s.hears)
        s.v = (s.tells - s.hears) * s.sigma + s.mixed_sigma


class PushPull(GradientTracking):
    name = "push-pull"
    needs = "cocoercive"
    one_way = True
    follows_changes = False
    exact_on_loss = ("stale",)

    class Parameters(GradientTracking.Parameters, frozen=True):
        # `false` gives the published recurrence. On a one-way ring of 10 that took 5,806 rounds in place of 708.
        smooth: bool = True

    @property
    def _keys(self) -> Parameters:
        return self.parameters

    def prepare(self) -> None:
        counts = self._settle(self._keys.step).agents
        self.hears, self.tells = counts["hears"], counts["tells"]

    def _plan(self, graph: Graph, weights: Vector, constants: Vector) -> Plan:
        senders, hearers = graph.links.T.copy()
        tells, hears = (np.bincount(ends, minlength=graph.size).astype(np.float64) for ends in (senders, hearers))
        links = Matrices(senders, hearers, 1 / (1 + hears[hearers]), 1 / (1 + tells[senders]))
        steps = tracking_steps(links, constants, self._keys.smooth)
        return Plan(np.ones(len(graph.edges)), {"hears": hears, "tells": tells}, {"theta": 1.0} | steps)

    def _new_state(self) -> State:
        return State(x=self.x, z=self.argument, gamma=self.steps, hears=self.hears, tells=self.tells)

    def send(self, message: Rows) -> None:
        s = self.state
        self.agents.apply(s.x, s.g)
        s.step(self.chosen["alpha"], self.chosen["theta"])
        message[:, 0], message[:, 1] = s.z, s.sigma

    def receive(self, mixed: Rows) -> None:
        s = self.state
        s.mixed_z, s.mixed_sigma = mixed[:, 0], mixed[:, 1]
        s.update()
        self.resolve()


class AutoPushPull(PushPull):
    """What `auto` runs on one-way links, in its own metric."""

    name = "push-pull"
    Parameters = AutoParameters  # type: ignore[assignment]
    _keys = PushPull.Parameters()

    def prepare(self) -> None:
        super().prepare()
        # A run is called slow against 1/√gap rounds. Here what the network costs is the shortness of the step.
        self.chosen["gap"] = (self.chosen["alpha"] / self.chosen["gamma"]) ** 2
