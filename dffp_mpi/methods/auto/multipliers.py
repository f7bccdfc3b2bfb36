"""Where the round with forward steps keeps its multipliers: one for each agent, or one for each link.

By link, a lost message leaves no lasting error. Agent i has yᵢⱼ for each neighbour, and v = Σⱼyᵢⱼ/mass. With the
round's message m and cᵢⱼ = 2wᵢⱼ:

    rᵢⱼ = m + yᵢⱼ/cᵢⱼ                       is sent
    eᵢⱼ = (rᵢⱼ + rⱼᵢ)/2                     or x, if rⱼᵢ was not heard
    δyᵢⱼ = cᵢⱼ(m − eᵢⱼ)                     their sum stands for (I − W)·m

Where all is heard, yᵢⱼ = −yⱼᵢ and the round is the usual one. In the variables z + v − yᵢⱼ/cᵢⱼ it is Davis and Yin's
splitting, in which a link that is not heard keeps its variable: a random choice of coordinates, as in the relaxed ADMM
of Bastianello, Carli, Schenato and Todescato (2021). At a fixed point yᵢⱼ = −yⱼᵢ again, whatever was lost.
"""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, IndexRows, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import bind, kernel, separate_kernel
from dffp_mpi.methods.auto.round import Schedule
from dffp_mpi.methods.base import Method
from dffp_mpi.transport.exchange import Exchange
from dffp_mpi.transport.reduction import Reduction, Who

_LEAST_SHARE_HEARD = 0.02


class AgentMultipliers:
    """The round's v is all there is, and the exchange does the mixing.

    Attributes:
        fields: the arrays that the round's recurrences share with this.
    """

    def __init__(self, network: Exchange) -> None:
        self.fields = {"message": network.message, "mixed": network.mixed}
        self.by_link_state: dict[str, Any] = {}

    def rescale(self, who: Who, factors: Rows, v: Rows, mass: Vector) -> None:
        """`factors` has a row for each of these agents, with a number for each entry or one for all."""
        v[who] *= factors

    def load(self, given: dict[str, Any], v: Rows, mass: Vector, steps: Vector) -> None:
        v[:] = steps[:, None] * given["multipliers"]


class LinkMultipliers(AgentMultipliers):
    """`first` is y at the restart. `weighted` sums y's changes since, each times its round, which gives y's mean."""

    def __init__(self, method: Method, schedule: Schedule, reduction: Reduction) -> None:
        network: Any = method.network
        links, wire, layout, x = network.links, network.wire, method.agents.layout, method.x
        self._network, self._schedule, self._reduction = network, schedule, reduction
        self._agents, self._row, self._columns = np.arange(len(x)), links.row, layout.columns_by_link(links.row.size)
        self.fields = {
            name: np.zeros(x.shape) for name in ("message", "mixed", "link_change", "link_move", "link_moves")
        }
        self._y, self._first, self._weighted = np.zeros((3, *self._columns.shape))
        self.by_link_state = {"y": self._y, "first": self._first, "weighted": self._weighted}
        message, mixed, changes = (self.fields[name] for name in ("message", "mixed", "link_change"))
        lengths = (self._columns >= 0).sum(axis=1)
        self._where = where = links.offsets, self._columns, lengths, not layout.is_rectangular
        self._send = bind(_send, *where, links.weight, message, self._y, network.outbox)
        absent = np.zeros(len(x), dtype=bool) if network.absent is None else network.absent
        heard = wire.rows, wire.source, reduction.usable, reduction.gone, absent
        moved = self._y, self._weighted, changes, mixed, schedule.began
        self._receive = bind(_receive, *where, links.weight, message, x, *heard, *moved)
        moves = self._y, self._first, self._weighted, self.fields["link_move"], self.fields["link_moves"]
        self.measure_moves = bind(_measure_moves, *where, links.weight, *moves, schedule.began, schedule.due)

        # Where links are often silent, one round's residual shows only those that it happens to hear.
        self._misses, self._unheard = network.conditions.misses, np.zeros(len(x))
        self._last_residual, self._times_heard = np.zeros((2, links.row.size))
        if self._misses:
            self.by_link_state |= {"last_residual": self._last_residual, "times_heard": self._times_heard}
            remembered = self._y, self._last_residual, self._times_heard, self._unheard
            self._remember = bind(_remember, *where, links.weight, message, x, *heard[:-1], *remembered)

    def send(self) -> None:
        self._network.begin_round()
        self._send()

    def receive(self, rho: Vector) -> None:
        if self._misses:
            self._remember()
        self._receive(rho, self._schedule.round)
        if self._misses:
            self.fields["link_change"][:, 0] += self._unheard

    def share_heard(self) -> Vector | float:
        """For each agent, of its links' rounds since the restart. Its moves are shorter by that factor."""
        if not self._misses:
            return 1.0
        links, ages = self._network.links, self._schedule.round - self._schedule.began
        heard, possible = (
            links.sum(links.weight * self._times_heard),
            ages * links.sum(links.weight * ~self._reduction.gone),
        )
        return np.divide(heard, possible, out=np.ones_like(heard), where=possible > 0).clip(_LEAST_SHARE_HEARD, 1.0)

    def go_to_mean(self, who: Who) -> None:
        _go_to_mean(
            self._where[0], self._agents[who], self._schedule.round - self._schedule.began, self._y, self._weighted
        )

    def rescale(self, who: Who, factors: Rows, v: Rows, mass: Vector) -> None:
        """v is added up afresh, which rids it of round-off."""
        agents, jumps = self._agents[who], np.zeros(len(v), dtype=bool)
        _restart(*self._where, agents, np.ascontiguousarray(factors), self._y, self._first, self._weighted, v)
        v[who] /= mass[who, None]
        self._times_heard[np.isin(self._row, agents, kind="table") if self._misses else []] = 0.0
        jumps[who] = (factors != 1).any(axis=1)
        self._reduction.expect_jumps(np.flatnonzero(jumps[self._row]))

    def load(self, given: dict[str, Any], v: Rows, mass: Vector, steps: Vector) -> None:
        self._y[:] = given["multipliers"]
        self.rescale(slice(None), (steps * mass)[:, None], v, mass)


# In these kernels link number l carries the first lengths[l] entries, or if `sparse` those in its row of `columns`.
# An unsigned index spares the tests for a negative one.


@kernel
def _go_to_mean(offsets: Indices, agents: Indices, ages: Vector, ys: Rows, weighted: Rows) -> None:
    for i in agents:
        for link in range(offsets[i], offsets[i + 1]):
            for k in range(ys.shape[1]):
                ys[link, k] -= weighted[link, k] / ages[i]


@kernel
def _restart(
    offsets: Indices, columns: IndexRows, lengths: Indices, sparse: bool, agents: Indices, factors: Rows, ys: Rows,
    first: Rows, weighted: Rows, totals: Rows,
) -> None:  # fmt: skip
    for place, i in enumerate(agents):
        total = totals[i]
        for k in range(total.size):
            total[k] = 0.0
        for link in range(offsets[i], offsets[i + 1]):
            for k in range(lengths[link]):
                j = np.uint64(columns[link, k] if sparse else k)
                y = ys[link, k] * factors[place, j if factors.shape[1] > 1 else np.uint64(0)]
                ys[link, k], first[link, k], weighted[link, k] = y, y, 0.0
                total[j] += y


@separate_kernel
def _measure_moves(
    offsets: Indices, columns: IndexRows, lengths: Indices, sparse: bool, weights: Vector, ys: Rows, first: Rows,
    weighted: Rows, move: Rows, moves: Rows, began: Vector, due: Vector, round: int,
) -> None:  # fmt: skip
    """The norms under A⁻¹ of y's move since the restart, and of the sum of its moves before each round."""
    for i in range(due.size):
        if due[i] == round:
            for k in range(move.shape[1]):
                move[i, k] = moves[i, k] = 0.0
            for link in range(offsets[i], offsets[i + 1]):
                for k in range(lengths[link]):
                    j, moved = np.uint64(columns[link, k] if sparse else k), ys[link, k] - first[link, k]
                    move[i, j] += 0.5 / weights[link] * moved**2
                    moves[i, j] += 0.5 / weights[link] * ((round - began[i]) * moved - weighted[link, k]) ** 2


@separate_kernel
def _send(
    offsets: Indices, columns: IndexRows, lengths: Indices, sparse: bool, weights: Vector, message: Rows, ys: Rows,
    outbox: Rows,
) -> None:  # fmt: skip
    for i in range(message.shape[0]):
        for link in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            m, y, out, per_weight = message[i], ys[link], outbox[link], 0.5 / weights[link]
            for k in range(lengths[link]):
                out[k] = m[np.uint64(columns[link, k] if sparse else k)] + per_weight * y[k]


@kernel
def _remember(
    offsets: Indices, columns: IndexRows, lengths: Indices, sparse: bool, weights: Vector, message: Rows, x: Rows,
    heard: Rows, source: Indices, usable: Flags, gone: Flags, ys: Rows, last_residual: Vector, times_heard: Vector,
    unheard: Vector,
) -> None:  # fmt: skip
    """A link's share of the residual is c‖e − x‖². For one that is not heard, its last share stands in."""
    for i in range(message.shape[0]):
        unheard[i] = 0.0
        for link in range(offsets[i], offsets[i + 1]):
            if usable[link]:
                c, other, total = 2 * weights[link], heard[source[link]], 0.0
                for k in range(lengths[link]):
                    j = np.uint64(columns[link, k] if sparse else k)
                    total += ((message[i, j] + ys[link, k] / c + other[k]) / 2 - x[i, j]) ** 2
                last_residual[link], times_heard[link] = c * total, times_heard[link] + 1
            elif not gone[link]:
                unheard[i] += last_residual[link]


@separate_kernel
def _receive(
    offsets: Indices, columns: IndexRows, lengths: Indices, sparse: bool, weights: Vector, message: Rows, x: Rows,
    heard: Rows, source: Indices, usable: Flags, gone: Flags, absent: Flags, ys: Rows, weighted: Rows, changes: Rows,
    mixed: Rows, began: Vector, rho: Vector, round: int,
) -> None:  # fmt: skip
    """A link that is given up loses its multiplier at both ends, which leaves the problem on the other links.

    An absent agent's message becomes its x, which leaves it no residual to move by.
    """
    for i in range(message.shape[0]):
        m, own, total, squares, relaxation, age = message[i], x[i], mixed[i], changes[i], rho[i], round - began[i]
        for k in range(total.size):
            total[k], squares[k], m[k] = 0.0, 0.0, own[k] if absent[i] else m[k]
        for link in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            y, other, w, was_heard = ys[link], heard[np.uint64(source[link])], weights[link], usable[link]
            gain, decay = (w, 0.5) if was_heard else (0.0, 0.5) if gone[link] and not absent[i] else (2 * w, 0.0)
            so_far, per_weight = weighted[link], 0.5 / w
            for k in range(lengths[link]):
                j = np.uint64(columns[link, k] if sparse else k)
                change = gain * (m[j] - (other[k] if was_heard else own[j])) - decay * y[k]
                total[j] += change
                squares[j] += per_weight * change * change
                y[k] += relaxation * change
                so_far[k] += age * relaxation * change
