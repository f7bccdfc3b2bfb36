"""The round with exact local solves: Peaceman–Rachford on the links, under Halpern's anchor.

The two ends of a link must agree on some entries y of their x. The link has the penalty B²/s, for the step s, and works
in the variables By. Agent i holds a zᵢⱼ for each link:

    xᵢ minimises its own cost + Σⱼ ‖Byᵢⱼ − zᵢⱼ‖²/2s
    mᵢⱼ = 2Byᵢⱼ − zᵢⱼ                                the message
    zᵢⱼ⁺ = zᵢⱼ + (a(mⱼᵢ − zᵢⱼ)/2 + age·(mⱼᵢ − mⱼᵢ⁻))/(age + a)

For a = 2 that is Halpern's iteration. A larger a weakens the anchor, which would hold a quick run back.
B(zᵢⱼ − Byᵢⱼ)/s is the link's multiplier. A message replaces it, so one that is lost leaves no error behind. In an entry
on no link, the last x stands in for z, as a proximal term.
"""

from functools import partial
from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, IndexRows, Indices, Rows, Stack, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.methods.absence import copies, put_back
from dffp_mpi.methods.auto.handshake import RIDERS, Handshake
from dffp_mpi.methods.auto.penalties import WINDOW, LinkPenalties
from dffp_mpi.methods.auto.records import Decision, Statistics
from dffp_mpi.methods.auto.round import Decisions, Round, Schedule
from dffp_mpi.methods.base import Method
from dffp_mpi.transport.exchange import State
from dffp_mpi.transport.reduction import Reduction

_RESIDUAL, _FIRST, _PRIMAL, _DUAL, _SIZE = range(5)  # the first of the `Statistics`


class ExactRound(Round):
    """For a block that `solves_exactly`. A link's age counts the messages that it has used since its restart.

    Unless it `learns`, every B stays as it is.
    """

    def __init__(self, method: Method, schedule: Schedule, reduction: Reduction, learns: bool) -> None:
        network: Any = method.network
        agents, x, row = method.agents, method.x, network.links.row
        self._method, self._network, self._schedule, self._reduction = method, network, schedule, reduction
        columns = agents.layout.columns_by_link(row.size)
        self._row, self._cells = row, np.where(columns < 0, -1, row[:, None] * x.shape[1] + columns)
        B = self._penalties = LinkPenalties(agents, network, columns)
        self._handshake, self._learns, self._all = Handshake(row.size), learns, np.ones(row.size, dtype=bool)
        self._riders = slice(columns.shape[1], columns.shape[1] + RIDERS)
        i, j = (self._cells.take(places) for places in B.pattern())
        alone = self._alone = np.setdiff1d(np.arange(x.size), i)
        i, j = np.append(i, alone), np.append(j, alone)
        self._penalty, self._agent_of_value = agents.penalty(i, j), i // x.shape[1]

        self._z, self._last, first_sent, first_heard, self._y, self._product = np.zeros((6, *columns.shape))
        self._damping = np.zeros(len(x))  # the same for all agents
        self._age, self._measures = np.zeros(row.size), np.zeros((row.size, _SIZE + 1))
        self._r, self._subgradients, self._relaxation = np.zeros_like(x), np.zeros_like(x), 1.0
        self._by_link = {"z": self._z, "last": self._last, "first_sent": first_sent, "first_heard": first_heard}
        self._by_link |= {"age": self._age, "measures": self._measures, "factors": B.factors, "record": B.record}
        self._by_link |= vars(self._handshake)

        z, y, product, usable = self._z, self._y, self._product, self._all.copy()
        self._usable, self._recording = usable, self._all & learns
        self._take = bind(_take, x.ravel(), self._cells, y)
        self._times_y, self._times_z = (partial(B.multiply, v.ravel(), product.ravel()) for v in (y, z))
        self._reflect = bind(_reflect, product, z, network.message)
        heard, record = (network.mixed, usable), B.record.reshape(row.size, 2 * WINDOW, z.shape[1])
        self._measure = bind(_measure, network.message, *heard, z, self._age, first_sent, first_heard, self._measures)
        self._record = bind(_record, network.sent, *heard, self._recording, record, self._handshake.recorded)
        self._update = bind(_update, *heard, self._last, self._age, z)
        self._add_up = bind(_add_up, product, self._cells, row, alone, method.steps, x.ravel(), self._r.ravel())

    def start(self, decision: Decision) -> None:
        self._method.steps[:], self._relaxation = decision.step, decision.relaxation
        self._damping[:] = decision.damping
        self._restart(self._all, np.zeros_like(self._z))
        self._resolve()

    def send(self) -> None:
        self._take()
        self._times_y()
        self._reflect()
        if not self._reduction.together:
            self._network.message[:, self._riders] = self._handshake.told

    def receive(self, measures: bool) -> None:
        if not self._reduction.together:
            handshake, heard = self._handshake, self._network.mixed[:, self._riders]
            behind = ~handshake.is_alike(heard)
            if (settled := self._network.arrived & handshake.has_news(heard)).any():
                multipliers = self._multipliers()
                self._penalties.learn(handshake.settle(settled, heard))
                self._restart(settled, multipliers)
            self._usable[:] = self._reduction.usable & ~(behind | settled)
            self._reduction.expect_jumps(np.flatnonzero(behind | settled))
            self._recording[:] = handshake.is_recording() & self._learns
        self._measure()
        self._record(self._schedule.round)

    def statistics(self) -> Rows:
        shares = np.zeros((len(Statistics._fields), len(self._r)))
        shares[: _SIZE + 1] = self._network.links.sum(self._measures * ~self._reduction.gone[:, None]).T
        return shares

    def finish(self, decisions: Decisions) -> None:
        steps = None
        for who, decision in decisions:
            if decision.action:
                steps = np.zeros(len(self._r)) if steps is None else steps
                steps[who] = decision.step
                self._age[steps[self._row] > 0] = np.inf  # this round's update is free of the old anchor
                self._damping[:] = decision.damping
        self._update(self._relaxation, 2.0 + self._damping[0])
        if not self._reduction.together and (gone := self._reduction.gone).any():
            self._take()
            self._z[gone] = self._last[gone] = self._penalties.times(self._y)[gone]  # which leaves no multiplier
            self._age[self._age > self._schedule.round / 2] = 0.0  # no restart comes if the tuner's agent has left
        absent, solved = self._network.absent, {"x": self._method.x, "argument": self._method.argument}
        before = {} if absent is None else copies(solved)
        self._resolve()
        if before:
            put_back(solved, before, absent)
        if steps is not None:
            self._change(steps)

    def _resolve(self) -> None:
        method = self._method
        self._times_z()
        self._add_up()
        method.agents.resolve_with(self._penalty, self._r, method.x, self._subgradients)
        self._set_argument()

    def _set_argument(self) -> None:
        """The metrics read the subgradient as (argument − x)/steps."""
        np.multiply(self._subgradients, self._method.steps[:, None], out=self._method.argument)
        self._method.argument += self._method.x

    def _change(self, steps: Vector) -> None:
        """A restart of the agents whose new step is not 0. The points and the multipliers stay."""
        B, handshake, old_steps, links = self._penalties, self._handshake, self._method.steps, steps[self._row] > 0
        multipliers, together = self._multipliers(), self._reduction.together
        # The messages will jump, and coded ones would lag behind. Both ends know the jump from the last two.
        sent, heard = (rows[:, : self._z.shape[1]] for rows in (self._network.sent, self._network.mixed))
        if foreseen := together and self._reduction.rides:
            point, force = B.solve(heard + sent, links) / 2, B.times(heard - sent) / 2 / old_steps[self._row, None]
        handshake.stop(links & (handshake.recorded >= 0).any(axis=1))
        if together:  # both ends have recorded the same rounds
            B.learn(handshake.settle(handshake.has_news(handshake.told), handshake.told), self._damping[0])
        old_steps[steps > 0] = steps[steps > 0]
        self._restart(links, multipliers)
        self._set_argument()
        jumps = B.times(point) - steps[self._row, None] * B.solve(force, links) - sent if foreseen else None
        self._reduction.expect_jumps(np.flatnonzero(links), jumps)

    def _multipliers(self) -> Rows:
        self._take()
        B = self._penalties
        return B.times(self._z - B.times(self._y)) / self._method.steps[self._row, None]

    def _restart(self, links: Flags, multipliers: Rows) -> None:
        """At the present x, with the present penalties and steps."""
        self._take()
        B = self._penalties
        z = B.times(self._y) + self._method.steps[self._row, None] * B.solve(multipliers, links)
        self._z[links] = self._last[links] = z[links]
        self._age[links], self._measures[links] = 0.0, 0.0
        self.resume()

    def resume(self) -> None:
        values = np.append(self._penalties.values(), np.ones(self._alone.size))
        self._penalty.set(values / self._method.steps[self._agent_of_value])

    def learned(self) -> dict[str, Any]:
        return {"factors": self._penalties.factors.copy(), "sizes": self._penalties.sizes}

    def take_learned(self, by_link: dict[str, Any], may_differ: bool) -> None:
        B, width = self._penalties, min(by_link["factors"].shape[1], self._penalties.factors.shape[1])
        alike = (by_link["sizes"] == B.sizes).all(axis=1)
        if may_differ:  # one end may have been a version ahead when the run ended
            marks = np.zeros_like(self._network.message)
            marks[:, 0] = by_link["factors"].sum(axis=1)
            alike &= self._network.tell(marks)[:, 0] == marks[:, 0]
        B.factors[alike, :width] = by_link["factors"][alike, :width]

    def load(self, by_agent: dict[str, Any], by_link: dict[str, Any]) -> None:
        if "multipliers" in by_link and by_link["multipliers"].shape == self._z.shape:
            self._method.x[:] = by_agent["x"]
            self._restart(self._all, by_link["multipliers"])
            self._resolve()

    def state(self) -> State:
        return State({"damping": self._damping}, self._by_link, {})


@kernel
def _take(x: Vector, cells: IndexRows, y: Rows) -> None:
    for link in range(y.shape[0]):
        for k in range(y.shape[1]):
            y[link, k] = x[cells[link, k]] if cells[link, k] >= 0 else 0.0


@kernel
def _reflect(point: Rows, z: Rows, message: Rows) -> None:
    for link in range(z.shape[0]):
        for k in range(z.shape[1]):
            message[link, k] = 2 * point[link, k] - z[link, k]


@kernel
def _record(
    sent: Rows, heard: Rows, usable: Flags, recording: Flags, record: Stack, rounds: IndexRows, round: int
) -> None:
    slot = round % rounds.shape[1]
    for link in range(record.shape[0]):
        if usable[link] and recording[link]:
            rounds[link, slot] = round
            for k in range(record.shape[2]):
                record[link, 2 * slot, k], record[link, 2 * slot + 1, k] = sent[link, k], heard[link, k]


@kernel
def _add_up(Bz: Rows, cells: IndexRows, rows: Indices, alone: Indices, steps: Vector, x: Vector, r: Vector) -> None:
    """r = Σⱼ Bzᵢⱼ/s, the linear term of the agent's solve."""
    r[:] = 0.0
    for cell in alone:
        r[cell] = x[cell] / steps[cell * steps.size // x.size]
    for link in range(Bz.shape[0]):
        for k in range(Bz.shape[1]):
            if cells[link, k] >= 0:
                r[cells[link, k]] += Bz[link, k] / steps[rows[link]]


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
def _update(heard: Rows, usable: Flags, last: Rows, age: Vector, z: Rows, relaxation: float, a: float) -> None:
    for link in range(z.shape[0]):
        if usable[link]:
            pull, momentum = (
                (a / 2 / (age[link] + a), age[link] / (age[link] + a)) if age[link] < np.inf else (1.0, 0.0)
            )
            age[link] += 1
            for k in range(z.shape[1]):
                moved = z[link, k] + relaxation * (heard[link, k] - z[link, k])
                z[link, k] += pull * (moved - z[link, k]) + momentum * (moved - last[link, k])
                last[link, k] = moved
