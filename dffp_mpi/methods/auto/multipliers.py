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
    """`move` is how far y has come since the restart, and `moves` the sum of that over the rounds."""

    def __init__(self, method: Method, reduction: Reduction) -> None:
        network: Any = method.network
        links, wire, layout, x = network.links, network.wire, method.agents.layout, method.x
        self._network, self._reduction = network, reduction
        self._row, self._columns = links.row, layout.columns_by_link(links.row.size)
        self.fields = {
            name: np.zeros(x.shape) for name in ("message", "mixed", "link_change", "link_move", "link_moves")
        }
        self._y, self._move, self._moves = np.zeros((3, *self._columns.shape))
        self.by_link_state = {"y": self._y, "move": self._move, "moves": self._moves}
        message, mixed, changes = (self.fields[name] for name in ("message", "mixed", "link_change"))
        lengths, self._weights = (self._columns >= 0).sum(axis=1), links.weight
        self._where = where = links.offsets, self._columns, lengths, not layout.is_rectangular
        self._send = bind(_send, *where, links.weight, message, self._y, network.outbox)
        absent = np.zeros(len(x), dtype=bool) if network.absent is None else network.absent
        heard = wire.rows, wire.source, reduction.usable, reduction.gone, absent
        moved = self._y, self._move, self._moves, changes, mixed
        self._receive = bind(_receive, *where, links.weight, message, x, *heard, *moved)

    def send(self) -> None:
        self._network.begin_round()
        self._send()

    def receive(self, rho: Vector) -> None:
        self._receive(rho)

    def measure_moves(self, schedule: Schedule) -> None:
        due = np.flatnonzero(schedule.due == schedule.round)
        _add_up(*self._where, self._weights, due, self._move, self.fields["link_move"], True)
        _add_up(*self._where, self._weights, due, self._moves, self.fields["link_moves"], True)

    def go_to_mean(self, who: Who, schedule: Schedule) -> None:
        links = self._agents_and_links(who)[1]
        ages = schedule.round - schedule.began[self._row[links], None]
        self._y[links] += self._moves[links] / ages - self._move[links]

    def rescale(self, who: Who, factors: Rows, v: Rows, mass: Vector) -> None:
        """v is added up afresh, which rids it of round-off."""
        agents, links = self._agents_and_links(who)
        places = agents.searchsorted(self._row[links])[:, None]
        self._y[links] *= factors[places, self._columns[links] if factors.shape[1] > 1 else 0]
        self._move[links] = self._moves[links] = 0.0
        self._reduction.expect_jumps(links[(factors != 1).any(axis=1)[places[:, 0]]])
        _add_up(*self._where, self._weights, agents, self._y, v, False)
        v[who] /= mass[who, None]

    def load(self, given: dict[str, Any], v: Rows, mass: Vector, steps: Vector) -> None:
        self._y[:] = given["multipliers"]
        self.rescale(slice(None), (steps * mass)[:, None], v, mass)

    def _agents_and_links(self, who: Who) -> tuple[Indices, Indices]:
        chosen = np.zeros(len(self.fields["message"]), dtype=bool)
        chosen[who] = True
        return np.flatnonzero(chosen), np.flatnonzero(chosen[self._row])


# In these kernels link number l carries the first lengths[l] entries, or if `sparse` those in its row of `columns`.


@kernel
def _add_up(
    offsets: Indices, columns: IndexRows, lengths: Indices, sparse: bool, weights: Vector, agents: Indices,
    values: Rows, totals: Rows, squared: bool,
) -> None:  # fmt: skip
    """For these agents, the sum of their links' values. `squared`, it is that of value²/c: the norm under A⁻¹."""
    for i in agents:
        total = totals[i]
        for j in range(total.size):
            total[j] = 0.0
        for link in range(offsets[i], offsets[i + 1]):
            row, per_weight = values[link], 0.5 / weights[link]
            for k in range(lengths[link]):
                total[columns[link, k] if sparse else k] += per_weight * row[k] ** 2 if squared else row[k]


@kernel
def _send(
    offsets: Indices, columns: IndexRows, lengths: Indices, sparse: bool, weights: Vector, message: Rows, ys: Rows,
    outbox: Rows,
) -> None:  # fmt: skip
    for i in range(message.shape[0]):
        for link in range(offsets[i], offsets[i + 1]):
            m, y, out, per_weight = message[i], ys[link], outbox[link], 0.5 / weights[link]
            for k in range(lengths[link]):
                out[k] = m[np.uint64(columns[link, k] if sparse else k)] + per_weight * y[k]


@separate_kernel
def _receive(
    offsets: Indices, columns: IndexRows, lengths: Indices, sparse: bool, weights: Vector, message: Rows, x: Rows,
    heard: Rows, source: Indices, usable: Flags, gone: Flags, absent: Flags, ys: Rows, move: Rows, moves: Rows,
    changes: Rows, mixed: Rows, rho: Vector,
) -> None:  # fmt: skip
    """A link that is given up loses its multiplier at both ends, which leaves the problem on the other links.

    An absent agent's message becomes its x, which leaves it no residual to move by.
    """
    for i in range(message.shape[0]):
        m, own, total, squares = message[i], x[i], mixed[i], changes[i]
        for k in range(total.size):
            total[k] = squares[k] = 0.0
            m[k] = own[k] if absent[i] else m[k]
        for link in range(offsets[i], offsets[i + 1]):
            y, other, w, was_heard = ys[link], heard[source[link]], weights[link], usable[link]
            gain, decay = (w, 0.5) if was_heard else (0.0, 0.5) if gone[link] and not absent[i] else (2 * w, 0.0)
            per_weight = 0.5 / w
            for k in range(lengths[link]):
                j = np.uint64(columns[link, k] if sparse else k)
                change = gain * (m[j] - (other[k] if was_heard else own[j])) - decay * y[k]
                total[j] += change
                squares[j] += per_weight * change * change
                moves[link, k] += move[link, k]
                move[link, k] += rho[i] * change
                y[k] += rho[i] * change
