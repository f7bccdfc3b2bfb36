"""A review with no collective call: its numbers ride on the messages between neighbours.

The agents' reports are added up along a spanning tree. The root, an agent at the graph's centre, answers with an order,
which spreads over all links. A report or an order is repeated in every round until the next order replaces it, so a
lost message only delays it. The first rider is the round in which the sender's order was given, negated for a report.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dffp_mpi.arrays import Flags, IndexRows, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.links.simulated import Simulated
from dffp_mpi.links.tree import ways_to_centre
from dffp_mpi.network.graph import Graph
from dffp_mpi.transport.exchange import Plan
from dffp_mpi.transport.link_exchange import LinkExchange
from dffp_mpi.transport.link_layout import link_ends

_PATIENCE = 300  # rounds of silence on a link, or as many as went before, after which it is given up
_MEMORY = "S1024"

# What a link leads to
_CHILD, _OTHER, _PARENT = -1, 0, 1
# An agent's marks: the round, that of its order, its stage, and the rounds until it obeys
_ROUND, _ORDER, _STAGE, _WAIT = range(4)
_WORKING, _REPORTED, _SUMMED = range(3)


class Relay:
    """For a method whose flat message ends in 1 + `width` riders. Make it before the method's own `plan`.

    With `together`, which needs every message to arrive, all agents obey an order in the same round, `delay` rounds
    after they reported. Without it each obeys when it hears, and may miss an order altogether.

    Attributes:
        roots: the rows of this rank's agents that are at the top of a tree.
        orders: each agent's latest.
        fresh: the agents that are to obey theirs now.
        agreed: the links that were last found `usable`, where orders are not obeyed together.
        gone: the links that have been given up. Sums go on without the agents behind them.
    """

    def __init__(self, network: Simulated, width: int, together: bool) -> None:
        tree, links = network.plan(_plan_tree), network.links
        depth, height = tree.agents["depth"], int(tree.shared["height"])
        self.delay, self.roots = 2 * height, np.flatnonzero(depth == 0).tolist()
        self._lags = (height - depth) * together
        self.orders, self._reports = np.zeros((2, depth.size, width))
        self._marks, self._memory = np.zeros((depth.size, 4), dtype=np.int64), np.zeros(depth.size, dtype=_MEMORY)
        self._silence = np.zeros(links.row.size, dtype=np.int64)
        self.fresh = np.zeros(depth.size, dtype=bool)
        self.gone, self.agreed = np.zeros((2, links.row.size), dtype=bool)
        self._together, self._everywhere = together, np.ones(links.row.size, dtype=bool)
        self.link_state = {"relay.silence": self._silence, "relay.gone": self.gone}
        offsets, kin = links.offsets, np.concatenate(tree.agents["kin"])
        state, tag = (self._marks, self._reports, self.orders), network.message.shape[1] - width - 1
        # A message by agent takes a report to all neighbours. Those further down have had the order by then.
        by_agent = np.arange(depth.size), np.ones(depth.size, dtype=bool)
        senders = (links.row, kin == _PARENT) if isinstance(network, LinkExchange) else by_agent
        heard = network.wire.rows, network.wire.source, tag
        self.send = bind(_send, *senders, *state, network.outbox, tag)
        # Where every message arrives, none brings an order sooner than the parent's.
        heeded = np.flatnonzero((kin != _OTHER) | (not together))
        self._hear = bind(
            _hear, heeded.searchsorted(offsets), heeded, kin, *state, *heard, self._lags, self.gone, self.fresh
        )
        self._sort = bind(
            _sort_links, links.row, self._marks, *heard, network.arrived, self._silence, self.gone, self.agreed
        )
        self.clear()

    def lasting(self) -> dict[str, NDArray[Any]]:
        """What a checkpoint holds, by agent."""
        return {"marks": self._marks, "reports": self._reports, "orders": self.orders, "memory": self._memory}

    def clear(self) -> None:
        """Forget all that is under way. All agents must do so in the same round."""
        marks = self._marks
        marks[:, _ROUND] += 1
        marks[:, _ORDER], marks[:, _STAGE], marks[:, _WAIT], self._memory[:] = marks[:, _ROUND], _WORKING, 0, b""

    @property
    def reported(self) -> Flags:
        """The agents that wait for an order."""
        return self._marks[:, _STAGE] != _WORKING

    def usable(self) -> Flags:
        """By link, whether the message arrived and was sent under the receiver's order. Call it once a round."""
        self._sort()
        return self._everywhere if self._together else self.agreed

    def report(self, shares: Rows, who: Flags | slice = slice(None)) -> None:
        """Send these agents' rows of `shares` on their way. Each reports once for each order."""
        self._reports[who] = 0.0
        self._reports[who, : shares.shape[1]] = shares[who]
        self._marks[who, _STAGE] = _REPORTED

    def receive(self, decide: Callable[[Vector], ArrayLike] = np.asarray, memory: Any = None) -> bool:
        """Take in the riders, and say whether any agent is `fresh`.

        The root calls `decide(totals)` for the order. It keeps `memory`, a dataclass that `decide` may change.
        """
        any_fresh = self._hear()
        for root in self.roots:
            if self._marks[root, _STAGE] == _SUMMED and not self._marks[root, _WAIT]:
                self._give_order(root, decide, memory)
                any_fresh |= self.fresh[root]
        return any_fresh

    def _give_order(self, root: int, decide: Callable[[Vector], ArrayLike], memory: Any) -> None:
        if memory is not None and self._memory[root]:
            vars(memory).update(json.loads(self._memory[root]))
        order, marks, lag = np.asarray(decide(self._reports[root])), self._marks[root], self._lags[root]
        if memory is not None:
            self._memory[root] = json.dumps(vars(memory))
        self.orders[root, : order.size], self.fresh[root] = order, not lag
        marks[_ORDER], marks[_WAIT], marks[_STAGE] = marks[_ROUND], lag, _REPORTED if lag else _WORKING


def _plan_tree(graph: Graph, _: Vector) -> Plan:
    """Shortest paths from a central agent. Each island has its own root."""
    offsets, neighbours, _edges = graph.adjacency
    depth = ways_to_centre(graph, np.ones(neighbours.size))[1].astype(np.int64)
    tails, parents = link_ends(graph)[0], np.full(graph.size, graph.size)
    upward = depth[neighbours] < depth[tails]
    np.minimum.at(parents, tails[upward], neighbours[upward])
    kin = np.select([parents[tails] == neighbours, parents[neighbours] == tails], [_PARENT, _CHILD], _OTHER)
    by_agent = np.fromiter(np.split(kin, offsets[1:-1]), dtype=object)
    return Plan(agents={"depth": depth, "kin": by_agent}, shared={"height": depth.max()})


@kernel
def _send(rows: Indices, to_parent: Flags, marks: IndexRows, reports: Rows, orders: Rows, out: Rows, tag: int) -> None:
    for r in range(rows.size):
        i = rows[r]
        upward = to_parent[r] and marks[i, _STAGE] == _SUMMED and not marks[i, _WAIT]
        first = -marks[i, _ORDER] if upward else marks[i, _ORDER]
        if out[r, tag] != first:
            out[r, tag] = first
            for j in range(orders.shape[1]):
                out[r, tag + 1 + j] = reports[i, j] if upward else orders[i, j]


@kernel
def _hear(
    offsets: Indices,
    heeded: Indices,
    kin: Indices,
    marks: IndexRows,
    reports: Rows,
    orders: Rows,
    heard: Rows,
    source: Indices,
    tag: int,
    lags: Indices,
    gone: Flags,
    fresh: Flags,
) -> bool:
    width, any_fresh = orders.shape[1], False
    for i in range(marks.shape[0]):
        marks[i, _ROUND] += 1
        complete = marks[i, _STAGE] == _REPORTED and not marks[i, _WAIT]
        first, end = np.uint64(offsets[i]), np.uint64(offsets[i + 1])  # which spares the tests for a negative index
        for place in range(first, end):
            link = np.uint64(heeded[place])
            row = heard[np.uint64(source[link])]
            if row[tag] > marks[i, _ORDER]:
                marks[i, _ORDER], marks[i, _WAIT], complete = int(row[tag]), lags[i] + 1, False
                for j in range(width):
                    orders[i, j] = row[tag + 1 + j]
            elif complete and kin[link] == _CHILD and row[tag] != -marks[i, _ORDER] and not gone[link]:
                complete = False
        if complete:
            marks[i, _STAGE] = _SUMMED
            for link in heeded[first:end]:
                if kin[link] == _CHILD and heard[source[link], tag] == -marks[i, _ORDER]:
                    for j in range(width):
                        reports[i, j] += heard[source[link], tag + 1 + j]
        fresh[i] = marks[i, _WAIT] == 1
        marks[i, _WAIT] = max(marks[i, _WAIT] - 1, 0)
        if fresh[i]:
            marks[i, _STAGE], any_fresh = _WORKING, True
    return any_fresh


@kernel
def _sort_links(
    rows: Indices,
    marks: IndexRows,
    heard: Rows,
    source: Indices,
    tag: int,
    arrived: Flags,
    silence: Indices,
    gone: Flags,
    usable: Flags,
) -> None:
    for link in range(rows.size):
        i = rows[link]
        silence[link] = 0 if arrived[link] else silence[link] + 1
        gone[link] = silence[link] > max(_PATIENCE, marks[i, _ROUND] - silence[link])
        usable[link] = arrived[link] and abs(heard[source[link], tag]) == marks[i, _ORDER]
