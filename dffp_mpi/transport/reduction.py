"""Sums over all agents, and the answer to them, delivered at once. `links/tree_reduction.py` delivers them late."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Rows
from dffp_mpi.transport.exchange import Exchange, State

Who: TypeAlias = Flags | slice  # some of this rank's agents
ALL = slice(None)
Decide = Callable[[int, list[float]], Sequence[float]]
FLAGS_A_RIDER = 32


def riders_for(numbers: int, votes: int) -> int:
    """How many numbers a message needs to carry a reduction: a tag, the sums, and the packed flags."""
    return 1 + numbers + math.ceil(votes / FLAGS_A_RIDER)


class Reduction:
    """Each round calls `send` before the exchange, then `listen`, `submit` if any agent is ready, and `poll`.

    Sums and answers are lists of numbers, followed by `votes` flags. A flag is put to the vote, and not added up.

    Attributes:
        roots: the rows of this rank's agents that get sums and answer them. Here each rank does so for itself.
        delay: the rounds from `submit` to the answer, if no message is lost.
        rides: the sums travel on the messages. If not, a round that submits nothing need make no call at all.
        together: all agents get an answer in the same round.
        usable: by link, whether this round's message arrived, and was sent under the answer that its receiver has.
        gone: the links that have been given up. Sums go on without the agents behind them.
    """

    rides = False

    def __init__(self, network: Exchange, votes: int) -> None:
        self._network, self._votes = network, votes
        self.roots, self.delay, self.together = [0], 0, True
        self.usable, self.gone = (np.full(network.degrees.sum(), value) for value in (True, False))
        self._totals: list[float] = []

    def clear(self) -> None:
        """Forget all that is under way. All agents must do so in the same round."""

    def send(self) -> None:
        """Put what is under way on this round's messages."""

    def listen(self) -> None:
        """Find `usable` and `gone`."""

    def submit(self, shares: Rows, who: Who) -> None:
        """`shares` has a column an agent. Each agent submits once, and then waits for the answer."""
        totals = self._network.sum(shares.sum(axis=1))
        if self._votes:
            totals[-self._votes :] = 2 * totals[-self._votes :] > self._network.size
        self._totals = totals.tolist()

    def poll(self, decide: Decide) -> list[tuple[Who, Sequence[float]]]:
        """The answers that arrive in this round, each with the agents that get it. It is `decide(root, totals)`."""
        if not self._totals:
            return []
        totals, self._totals = self._totals, []
        return [(ALL, decide(0, totals))]

    def expect_jumps(self, links: Indices, jumps: Rows | None = None) -> None:
        """An answer makes the messages of these links jump. `jumps` has a row for every link, if both ends know it."""

    def state(self) -> State:
        return State({}, {}, {})
