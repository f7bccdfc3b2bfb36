"""Sums with no collective call: their numbers ride on the messages between neighbours.

The agents' shares are added up along a spanning tree. The root, an agent at the graph's centre, gives the answer, which
spreads over all links. A sum or an answer is repeated in every round until the next replaces it, so a lost message
only delays it. The first rider is the round in which the sender's latest answer was given, negated on a sum.
"""

from collections.abc import Sequence

import numpy as np

from dffp_mpi.arrays import Flags, IndexRows, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.links.simulated import Simulated
from dffp_mpi.links.tree import ways_to_centre
from dffp_mpi.network.graph import Graph
from dffp_mpi.transport.exchange import Plan, State
from dffp_mpi.transport.link_layout import link_ends
from dffp_mpi.transport.reduction import FLAGS_A_RIDER, Decide, Reduction, Who, riders_for

_PATIENCE = 300  # rounds of silence on a link, or as many as went before, after which it is given up

# What a link leads to
_CHILD, _OTHER, _PARENT = -1, 0, 1
# An agent's marks: the round, that of its latest answer, its stage, and the rounds until it follows that answer
_ROUND, _ANSWER, _STAGE, _WAIT = range(4)
_WORKING, _SUBMITTED, _SUMMED = range(3)


class TreeReduction(Reduction):
    """For a flat message that ends in `riders_for(numbers, votes)` riders. Make it before the method's own `plan`.

    With `together`, which needs every message to arrive, all agents get an answer in the same round. Without it each
    gets it as soon as it can, and one that is cut off may miss some. The root's vote stands for all, since a count for
    each flag would double the message.
    """

    rides = True
    _network: Simulated

    def __init__(self, network: Simulated, numbers: int, votes: int, together: bool) -> None:
        super().__init__(network, votes)
        tree, links, wire = network.plan(_plan_tree), network.links, network.wire
        depth, height, kin = tree.agents["depth"], int(tree.shared["height"]), np.concatenate(tree.agents["kin"])
        self.roots, self.delay = np.flatnonzero(depth == 0).tolist(), 2 * height
        self._numbers, self.together, self._islands = numbers, together, tree.agents["island"]
        self._lags, self._fresh = (height - depth) * together, np.zeros(depth.size, dtype=bool)
        self._sums, self._answers = np.zeros((2, depth.size, riders_for(numbers, votes) - 1))
        self._marks, silence = np.zeros((depth.size, 4), dtype=np.int64), np.concatenate(tree.agents["silence"])
        tag = network.form.shape[0] - riders_for(numbers, votes)
        self._lagging = network.conditions.coded and not together
        self._jumps, self._last_heard = np.zeros(kin.size), np.zeros((kin.size, tag * self._lagging))
        self._by_link = {"silence": silence, "jumps": self._jumps, "last_heard": self._last_heard}

        state, heard = (self._marks, self._sums, self._answers), (wire.rows, wire.source, tag, np.zeros(kin.size))
        # A message by agent takes a sum to all neighbours. Those further down have had the answer by then.
        by_agent = np.arange(depth.size), np.ones(depth.size, dtype=bool)
        senders = (links.row, kin == _PARENT) if network.form.by_link else by_agent
        self._send = bind(
            _send, *senders, *state, np.zeros(len(network.outbox)), network.rewritten, network.outbox, tag
        )
        network.hold_only(kin == _CHILD)
        # Where every message arrives, none brings an answer sooner than the parent's.
        heeded = np.flatnonzero((kin != _OTHER) | (not together))
        offsets = heeded.searchsorted(links.offsets)
        self._hear = bind(_hear, offsets, heeded, kin, *state, *heard, self._lags, self.gone, self._fresh, together)
        self._sort = bind(_sort_links, links.row, self._marks, *heard, network.arrived, silence, self.gone, self.usable)

    def clear(self) -> None:
        marks = self._marks
        marks[:, _ROUND] += 1
        marks[:, _ANSWER], marks[:, _STAGE], marks[:, _WAIT] = marks[:, _ROUND], _WORKING, 0

    def send(self) -> None:
        self._send()

    def listen(self) -> None:
        if not self.together:
            self._sort()
        if self._lagging and self._jumps.any():
            self._await_coding()

    def submit(self, shares: Rows, who: Who) -> None:
        numbers = self._numbers
        self._sums[who, :numbers], self._marks[who, _STAGE] = shares[:numbers, who].T, _SUBMITTED
        if self._votes:
            votes = np.zeros_like(self._sums[:, numbers:])
            votes[self.roots] = _packed(shares[numbers:, self.roots].T)
            self._sums[who, numbers:] = votes[who]

    def poll(self, decide: Decide) -> list[tuple[Who, Sequence[float]]]:
        marks, fresh, any_fresh = self._marks, self._fresh, self._hear()
        for root in self.roots:
            if marks[root, _STAGE] == _SUMMED and not marks[root, _WAIT]:
                self._answer(root, decide(root, self._unpacked(self._sums[root])))
                any_fresh |= fresh[root]
        found: list[tuple[Who, Sequence[float]]] = []
        while any_fresh:
            first = fresh.argmax()
            who = fresh & (marks[:, _ANSWER] == marks[first, _ANSWER]) & (self._islands == self._islands[first])
            found.append((who, self._unpacked(self._answers[first])))
            fresh &= ~who
            any_fresh = fresh.any()
        return found

    def _answer(self, root: int, answer: Sequence[float]) -> None:
        marks, lag, numbers = self._marks[root], self._lags[root], len(answer) - self._votes
        self._answers[root, :numbers], self._fresh[root] = answer[:numbers], not lag
        if self._votes:
            self._answers[root, self._numbers :] = _packed(np.array([answer[numbers:]]))
        marks[_ANSWER], marks[_WAIT], marks[_STAGE] = marks[_ROUND], lag, _SUBMITTED if lag else _WORKING

    def _unpacked(self, riders: Vector) -> list[float]:
        if not self._votes:
            return riders.tolist()
        flags = np.unpackbits(riders[self._numbers :].astype(np.uint32).view(np.uint8), count=self._votes)
        return riders[: self._numbers].tolist() + flags.tolist()

    def expect_jumps(self, links: Indices, jumps: Rows | None = None) -> None:
        """A jump is far larger than the residual, and a few bits take some messages to follow it."""
        if self._lagging:
            self._jumps[links], self._last_heard[links] = np.inf, self._heard_on(links)
        elif jumps is not None and self._network.conditions.coded:
            self._network.foresee(jumps)

    def _await_coding(self) -> None:
        """A link is not usable while the corrections that it brings keep halving."""
        links = np.flatnonzero(self.usable & (self._jumps > 0))
        heard = self._heard_on(links)
        jumps = np.abs(heard - self._last_heard[links]).max(axis=1, initial=0.0)
        halved = jumps < self._jumps[links] / 2
        self.usable[links], self._jumps[links], self._last_heard[links] = ~halved, halved * jumps, heard

    def _heard_on(self, links: Indices) -> Rows:
        wire = self._network.wire
        return wire.rows[wire.source[links], : self._last_heard.shape[1]]

    def state(self) -> State:
        return State({"marks": self._marks, "sums": self._sums, "answers": self._answers}, self._by_link, {})


def _packed(flags: Rows) -> Rows:
    return np.packbits(np.pad(flags > 0, [(0, 0), (0, -flags.shape[1] % FLAGS_A_RIDER)]), axis=1).view(np.uint32)


def _plan_tree(graph: Graph, _: Vector) -> Plan:
    """Shortest paths from a central agent. Each island has its own root.

    On a changing network a link is as long as the mean wait for it. One that no known round has begins as given up.
    """
    offsets, neighbours, edges = graph.adjacency
    presence = graph.presence[edges]
    lengths = np.rint(1 / np.maximum(presence, 1e-9))
    depth = ways_to_centre(graph, lengths)[1].astype(np.int64)
    tails, parents = link_ends(graph)[0], np.full(graph.size, graph.size)
    upward = depth[neighbours] + lengths == depth[tails]
    np.minimum.at(parents, tails[upward], neighbours[upward])
    kin = np.select([parents[tails] == neighbours, parents[neighbours] == tails], [_PARENT, _CHILD], _OTHER)
    by_link = {"kin": kin, "silence": (presence == 0) * (_PATIENCE + 1)}
    by_agent = {name: np.fromiter(np.split(values, offsets[1:-1]), dtype=object) for name, values in by_link.items()}
    return Plan(agents={"depth": depth, "island": graph.parts()} | by_agent, shared={"height": depth.max()})


@kernel
def _send(
    rows: Indices, to_parent: Flags, marks: IndexRows, sums: Rows, answers: Rows, sent: Vector, rewritten: Flags,
    out: Rows, tag: int,
) -> None:  # fmt: skip
    """`sent` has each row's first rider. Here and in `tags` they lie side by side, which spares a look at every row."""
    for r in range(rows.size):
        i = np.uint64(rows[r])
        upward = to_parent[r] and marks[i, _STAGE] == _SUMMED and not marks[i, _WAIT]
        first = -marks[i, _ANSWER] if upward else marks[i, _ANSWER]
        if sent[r] != first:
            out[r, tag], sent[r], rewritten[r] = first, first, True
            for j in range(answers.shape[1]):
                out[r, tag + 1 + j] = sums[i, j] if upward else answers[i, j]


@kernel
def _hear(
    offsets: Indices,
    heeded: Indices,
    kin: Indices,
    marks: IndexRows,
    sums: Rows,
    answers: Rows,
    heard: Rows,
    source: Indices,
    tag: int,
    tags: Vector,
    lags: Indices,
    gone: Flags,
    fresh: Flags,
    together: bool,
) -> bool:
    width, any_fresh = answers.shape[1], False
    for i in range(marks.shape[0]):
        marks[i, _ROUND] += 1
        complete = marks[i, _STAGE] == _SUBMITTED and not marks[i, _WAIT]
        first, end = np.uint64(offsets[i]), np.uint64(offsets[i + 1])  # which spares the tests for a negative index
        for place in range(first, end):
            link = np.uint64(heeded[place])
            theirs = heard[np.uint64(source[link]), tag] if together else tags[link]
            if theirs > marks[i, _ANSWER]:
                marks[i, _ANSWER], marks[i, _WAIT], complete = int(theirs), lags[i] + 1, False
                for j in range(width):
                    answers[i, j] = heard[source[link], tag + 1 + j]
            elif complete and kin[link] == _CHILD and theirs != -marks[i, _ANSWER] and not gone[link]:
                complete = False
        if complete:
            marks[i, _STAGE] = _SUMMED
            for link in heeded[first:end]:
                if kin[link] == _CHILD and heard[source[link], tag] == -marks[i, _ANSWER]:
                    for j in range(width):
                        sums[i, j] += heard[source[link], tag + 1 + j]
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
    tags: Vector,
    arrived: Flags,
    silence: Indices,
    gone: Flags,
    usable: Flags,
) -> None:
    for link in range(rows.size):
        i = np.uint64(rows[link])
        silence[link] = (not arrived[link]) * (silence[link] + 1)
        gone[link] = silence[link] > max(_PATIENCE, marks[i, _ROUND] - silence[link])
        tags[link] = heard[np.uint64(source[link]), tag]
        usable[link] = arrived[link] & (abs(tags[link]) == marks[i, _ANSWER])
