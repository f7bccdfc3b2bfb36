"""A multiplier for each direction of each edge, so that a lost message leaves no lasting error.

Agent i has yᵢⱼ for each neighbour, and v = Σⱼyᵢⱼ/mass. With the scheme's message m and cᵢⱼ = 2wᵢⱼ:

    rᵢⱼ = m + yᵢⱼ/cᵢⱼ                       is sent
    eᵢⱼ = (rᵢⱼ + rⱼᵢ)/2                     or x, if rⱼᵢ was not heard
    Δyᵢⱼ = cᵢⱼ(m − eᵢⱼ)                     their sum stands for (I − W)·m

Where all is heard, yᵢⱼ = −yⱼᵢ and the round is the scheme's own. In the variables z + v − yᵢⱼ/cᵢⱼ it is Davis and Yin's
splitting, in which a link that is not heard keeps its variable: a random choice of coordinates, as in the relaxed ADMM
of Bastianello, Carli, Schenato and Todescato (2021). At a fixed point yᵢⱼ = −yⱼᵢ again, whatever was lost.
"""

from collections.abc import Callable

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import Kernel, argument_types, bind, kernel
from dffp_mpi.links.simulated import Simulated
from dffp_mpi.methods.auto.relay import Relay


class Multipliers:
    """Attributes:
    y: by link.
    changes: the `squares` of the latest round's Δy.
    coded: whether the messages are.
    move, moves: how far y has come since `mark`, and the sum of that over the rounds.
    """

    def __init__(self, network: Simulated, relay: Relay, x: Rows, message: Rows, mixed: Rows) -> None:
        links, wire, self._relay = network.links, network.wire, relay
        self._rows, self._offsets, self._weights = links.row, links.offsets, links.weight
        shared = network.message.shape[1] - 1 - relay.orders.shape[1]
        self.y, self.move, self.moves = np.zeros((3, links.row.size, shared))
        self.link_state = {"y": self.y, "move": self.move, "moves": self.moves}
        self._heard, self._source = wire.rows[:, :shared], wire.source
        self.changes, self.coded = np.zeros_like(x), network.conditions.coded
        if self.coded:
            self._last_heard, self._jumps = np.zeros_like(self.y), np.zeros(len(self.y))
            self.link_state |= {"last_heard": self._last_heard, "jumps": self._jumps}
        common = self._offsets, links.weight, message, self.y
        self.send = bind(_send, *common, network.outbox)
        heard = wire.rows, wire.source, relay.agreed, relay.gone
        self._receive = bind(_receive, *common, x, *heard, self.move, self.moves, self.changes, mixed)

    def receive(self, rho: float) -> None:
        """Fill `mixed`, and move y by ρ·Δy."""
        self._relay.usable()
        if self.coded and self._jumps.any():
            self._await_coding()
        self._receive(rho)

    def _await_coding(self) -> None:
        """A new step makes r jump by far more than the residual, and a few bits take some messages to follow that.

        So the link is left as it is while the corrections that it brings keep falling.
        """
        agreed = self._relay.agreed
        links = np.flatnonzero(agreed & (self._jumps > 0))
        heard = self._heard[self._source[links]]
        jumps = np.abs(heard - self._last_heard[links]).max(axis=1, initial=0.0)
        falling = jumps < self._jumps[links] / 2
        agreed[links], self._jumps[links], self._last_heard[links] = ~falling, falling * jumps, heard

    def mark(self, who: Flags) -> None:
        links = who[self._rows]
        self.move[links] = self.moves[links] = 0.0

    def scale(self, who: Flags, factors: Rows) -> None:
        """`factors` has a row for each of these agents."""
        links, places = self._links_of(who)
        self.y[links] *= factors[places, : self.y.shape[1]]
        if self.coded:
            links = links[(factors != 1).any(axis=1)[places]]
            self._jumps[links], self._last_heard[links] = np.inf, self._heard[self._source[links]]

    def go_to_mean(self, who: Flags, ages: Rows) -> None:
        links, places = self._links_of(who)
        self.y[links] += self.moves[links] / ages[places] - self.move[links]

    def total(self, who: Flags) -> Rows:
        """Σy for each of these agents."""
        return self._add_up(who, self.y, False)

    def squares(self, who: Flags, values: Rows) -> Rows:
        """Σvalues²/c by entry, for each of these agents. It is their share of a move of v, measured by A⁻¹."""
        return self._add_up(who, values, True)

    def _links_of(self, who: Flags) -> tuple[Indices, Indices]:
        """The links of these agents, and for each its agent's place among them."""
        agents = np.flatnonzero(who)
        return np.flatnonzero(who[self._rows]), np.repeat(np.arange(agents.size), np.diff(self._offsets)[agents])

    def _add_up(self, who: Flags, values: Rows, squared: bool) -> Rows:
        agents = np.flatnonzero(who)
        total = np.zeros((agents.size, self.changes.shape[1]))
        _add_up(agents, self._offsets, self._weights, values, total, squared)
        return total


@kernel
def _add_up(agents: Indices, offsets: Indices, weights: Vector, values: Rows, totals: Rows, squared: bool) -> None:
    for place, i in enumerate(agents):
        for link in range(offsets[i], offsets[i + 1]):
            total, row, per_weight = totals[place], values[link], 0.5 / weights[link]
            for j in range(row.size):
                total[j] += per_weight * row[j] ** 2 if squared else row[j]


@kernel
def _send(offsets: Indices, weights: Vector, own: Rows, y: Rows, message: Rows) -> None:
    for i in range(own.shape[0]):
        for link in range(offsets[i], offsets[i + 1]):
            m, mine, out, per_weight = own[i], y[link], message[link], 0.5 / weights[link]
            for j in range(mine.size):
                out[j] = m[j] + per_weight * mine[j]


def _without_overlap(function: Callable[..., None]) -> Kernel:
    return Kernel(function, argument_types(function), separate=True)


@_without_overlap
def _receive(
    offsets: Indices,
    weights: Vector,
    own: Rows,
    ys: Rows,
    x: Rows,
    heard: Rows,
    source: Indices,
    usable: Flags,
    gone: Flags,
    ways: Rows,
    all_ways: Rows,
    changes: Rows,
    mixed: Rows,
    rho: float,
) -> None:
    """A link that is given up loses its multiplier at both ends, which leaves the problem on the other links."""
    for i in range(own.shape[0]):
        m, total, squares = own[i], mixed[i], changes[i]
        for j in range(ys.shape[1]):
            total[j] = squares[j] = 0.0
        for link in range(offsets[i], offsets[i + 1]):
            y, move, moves, w = ys[link], ways[link], all_ways[link], weights[link]
            other = heard[source[link]] if usable[link] else x[i]
            pull, decay = (w, 0.5) if usable[link] else (0.0, 0.5) if gone[link] else (2 * w, 0.0)
            per_weight = 0.5 / w
            for j in range(y.size):
                change = pull * (m[j] - other[j]) - decay * y[j]
                total[j] += change
                squares[j] += per_weight * change * change
                moves[j] += move[j]
                move[j] += rho * change
                y[j] += rho * change
