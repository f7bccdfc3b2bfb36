"""The round with exact local solves: Peaceman–Rachford on the links, under Halpern's anchor.

Agent i holds a zᵢⱼ for each link, of the entries that it must agree on with j. With the step s, which is one over the
penalty, and d links on an entry:

    xᵢ = J(the mean of the zᵢⱼ), with the step s/d in that entry
    mᵢⱼ = 2xᵢ − zᵢⱼ                                  the message
    zᵢⱼ⁺ = mⱼᵢ + (anchorᵢⱼ − mⱼᵢ)/(age + 2)

(zᵢⱼ − xᵢ)/s is the link's multiplier. A message replaces it, so one that is lost leaves no error behind.

In an entry on no link, the last x stands in for z, as a proximal term.
"""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, IndexRows, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.methods.auto.records import Decision, Statistics
from dffp_mpi.methods.auto.round import Decisions, Round
from dffp_mpi.methods.base import Method
from dffp_mpi.operators.warm_started import WarmStarted
from dffp_mpi.transport.exchange import State
from dffp_mpi.transport.reduction import Reduction

_SETTLING = 4  # resolvents, in which a block finds again what it keeps to itself
_RESIDUAL, _FIRST, _PRIMAL, _DUAL, _SIZE = range(5)  # the first of the `Statistics`


class ExactRound(Round):
    """For a block that `solves_exactly`. A link's age counts the messages that it has used since the restart."""

    def __init__(self, method: Method, reduction: Reduction) -> None:
        network: Any = method.network
        layout = method.agents.layout
        self._method, self._network, self._reduction = method, network, reduction
        row = self._row = network.links.row
        columns = self._columns = layout.columns_by_link(row.size)
        counts = np.zeros_like(method.x)
        np.add.at(counts, (row[:, None], columns), columns >= 0)
        self._most_links = counts.max(axis=1, initial=1.0)
        self._links_on_entry = np.maximum(counts, 1.0)
        self._step, self._relaxation = np.ones(len(counts)), 1.0
        self._z, self._anchor, first_sent, first_heard = np.zeros((4, *columns.shape))
        self._age, self._measures = np.zeros(row.size), np.zeros((row.size, _SIZE + 1))
        self._by_link = {"z": self._z, "anchor": self._anchor, "first_sent": first_sent, "first_heard": first_heard}
        self._by_link |= {"age": self._age, "measures": self._measures}

        z, heard = self._z, (network.mixed, reduction.usable)
        self._reflect = bind(_reflect, method.x, row, columns, z, network.message)
        self._measure = bind(_measure, network.message, *heard, z, self._age, first_sent, first_heard, self._measures)
        self._update = bind(_update, *heard, self._anchor, self._age, z)
        self._average = bind(_average, z, row, columns, self._links_on_entry, method.x, method.argument)

    def start(self, decision: Decision) -> None:
        self._z[:], self._relaxation = self._on_links(self._method.x), decision.relaxation
        self._restart(np.full(len(self._step), decision.step))
        self._resolve()

    def send(self) -> None:
        self._reflect()

    def receive(self, measures: bool) -> None:
        self._measure()

    def statistics(self) -> Rows:
        shares = np.zeros((len(Statistics._fields), len(self._step)))
        shares[: _SIZE + 1] = self._network.links.sum(self._measures * ~self._reduction.gone[:, None]).T
        return shares

    def finish(self, decisions: Decisions) -> None:
        steps = None
        for who, decision in decisions:
            if decision.action:
                steps = np.zeros(len(self._step)) if steps is None else steps
                steps[who] = decision.step
                self._age[steps[self._row] > 0] = np.inf  # this round's update is free of the old anchor
        self._update(self._relaxation)
        self._resolve()
        if steps is not None:
            self._announce_jumps(steps)
            self._restart(steps)

    def _resolve(self) -> None:
        method = self._method
        self._average()
        steps = self._step[:, None] / self._links_on_entry
        method.agents.resolve_whole(method.argument, steps, method.x)
        # The metrics read the subgradient as (argument − x)/steps, with one step for each agent.
        method.argument[:] = method.x + method.steps[:, None] / steps * (method.argument - method.x)

    def _restart(self, steps: Vector) -> None:
        """For the agents whose new step is not 0. z − x carries the step as a factor, so the multipliers stay."""
        method, links = self._method, steps[self._row] > 0
        change = np.where(steps > 0, steps / self._step - 1, 0.0)[:, None]
        self._z += change[self._row] * (self._z - self._on_links(method.x))
        method.argument += change * (method.argument - method.x)
        self._anchor[links], self._age[links], self._measures[links] = self._z[links], 0.0, 0.0
        self._step[steps > 0] = steps[steps > 0]
        method.steps[:] = self._step / self._most_links

    def _announce_jumps(self, steps: Vector) -> None:
        """A new step makes the messages jump, and coded ones would lag behind.

        Both ends of a link know its multiplier from the last two messages, and so they know the jump.
        """
        network, width = self._network, self._z.shape[1]
        change = np.where(steps > 0, steps / self._step - 1, 0.0)[self._row]
        jumps = change[:, None] * (network.sent - network.mixed)[:, :width] / 2
        self._reduction.expect_jumps(np.flatnonzero(change), jumps)

    def link_multipliers(self) -> dict[str, Any]:
        return {"multipliers": (self._z - self._on_links(self._method.x)) / self._step[self._row, None]}

    def load(self, by_agent: dict[str, Any], by_link: dict[str, Any]) -> None:
        if "multipliers" not in by_link or by_link["multipliers"].shape != self._z.shape:
            return
        self._drop_warm_start()
        self._method.x[:] = by_agent["x"]
        multipliers = (self._columns >= 0) * by_link["multipliers"]
        self._z[:] = self._anchor[:] = self._on_links(by_agent["x"]) + self._step[self._row, None] * multipliers
        for _ in range(_SETTLING):
            self._resolve()

    def _drop_warm_start(self) -> None:
        """Its multipliers are by agent, and those by link replace them."""
        if isinstance(self._method.agents, WarmStarted):
            self._method.agents.shifts[:] = 0.0

    def _on_links(self, x: Rows) -> Rows:
        return np.where(self._columns < 0, 0.0, x[self._row[:, None], self._columns])

    def state(self) -> State:
        return State({"step": self._step}, self._by_link, {})


@kernel
def _reflect(x: Rows, rows: Indices, columns: IndexRows, z: Rows, message: Rows) -> None:
    for link in range(z.shape[0]):
        for k in range(z.shape[1]):
            message[link, k] = 2 * x[rows[link], columns[link, k]] - z[link, k] if columns[link, k] >= 0 else 0.0


@kernel
def _measure(
    sent: Rows, heard: Rows, usable: Flags, z: Rows, age: Vector, first_sent: Rows, first_heard: Rows, measures: Rows
) -> None:
    """Each link's share of the statistics, as of the last message that it could use."""
    for link in range(z.shape[0]):
        if not usable[link]:
            continue
        residual = primal = dual = size = 0.0
        for k in range(z.shape[1]):
            if age[link] == 0:
                first_sent[link, k], first_heard[link, k] = sent[link, k], heard[link, k]
            ours, theirs = sent[link, k] - first_sent[link, k], heard[link, k] - first_heard[link, k]
            residual += (heard[link, k] - z[link, k]) ** 2
            primal += (theirs + ours) ** 2
            dual += (theirs - ours) ** 2
            size += z[link, k] ** 2
        own = measures[link]
        own[_RESIDUAL], own[_PRIMAL], own[_DUAL], own[_SIZE] = residual, primal, dual, size
        if age[link] == 0:
            own[_FIRST] = residual


@kernel
def _update(heard: Rows, usable: Flags, anchor: Rows, age: Vector, z: Rows, relaxation: float) -> None:
    for link in range(z.shape[0]):
        if usable[link]:
            weight = 1 / (age[link] + 2)
            age[link] += 1
            for k in range(z.shape[1]):
                moved = z[link, k] + relaxation * (heard[link, k] - z[link, k])
                z[link, k] = moved + weight * (anchor[link, k] - moved)


@kernel
def _average(z: Rows, rows: Indices, columns: IndexRows, links_on_entry: Rows, x: Rows, argument: Rows) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            argument[i, j] = x[i, j]
    for link in range(z.shape[0]):
        for k in range(z.shape[1]):
            i, j = rows[link], columns[link, k]
            if j >= 0:
                argument[i, j] += (z[link, k] - x[i, j]) / links_on_entry[i, j]
