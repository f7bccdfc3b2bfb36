"""Which agents take part in a round, and for how long each computes.

An agent is late if it is ready too late for some neighbour's deadline. It misses that round, and those that its
neighbours go through until it is ready. Then it joins them with the result that it has been working on.
"""

from collections.abc import Callable

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Vector
from dffp_mpi.kernels.compiling import bind
from dffp_mpi.links.chance import draw_agents, make_keys
from dffp_mpi.links.conditions import Conditions, Habits
from dffp_mpi.transport.link_layout import Links


class Attendance:
    """Of this rank's agents, in the latest round.

    Attributes:
        seconds: that each takes before it sends. `their_seconds` has those that each link's neighbour computes for.
        silent: it sends nothing, since it sleeps or is still late.
        late: the clock finds this, once the neighbours' messages are there.
        absent: it is silent or late, so it hears nothing and keeps its state.
        has_result: it has been late, and has not sent since.
        pace: the seconds that it takes when it does not compute: those of the quickest agent around it.
        missed: how many rounds it was absent from.
    """

    def __init__(self, conditions: Conditions, agents: Indices, links: Links) -> None:
        own, theirs = conditions.habits, conditions.their_habits
        self.seconds, self.their_seconds = own.compute.copy(), theirs.compute.copy()
        self.silent, self.late, self.absent, self.has_result = np.zeros((4, agents.size), dtype=bool)
        self.missed = np.zeros(agents.size)
        self.pace = own.compute.copy()
        np.minimum.at(self.pace, links.row, theirs.compute)

        def drawing(habits: Habits, numbers: Indices, asleep: Flags, seconds: Vector) -> Callable[[int], None]:
            keys = np.empty_like(numbers)
            make_keys(-1 - numbers, keys, conditions.seed)  # apart from the links' numbers
            return bind(draw_agents, keys, *habits, asleep, seconds)

        self._draws = []
        if conditions.misses or conditions.stalls:
            self._draws.append(drawing(own, agents, self.silent, self.seconds))
        if conditions.stalls:
            self._draws.append(drawing(theirs, links.neighbour, np.zeros(links.row.size, bool), self.their_seconds))
        self._misses = conditions.misses

    def draw(self, round: int) -> None:
        for draw in self._draws:
            draw(round)
        if self._misses:
            np.copyto(self.seconds, self.pace, where=self.silent | self.has_result)
            self.seconds[self.late] = 0.0
            self.silent |= self.late

    def settle(self) -> None:
        """Once `late` is known."""
        np.logical_or(self.silent, self.late, out=self.absent)
        np.copyto(self.has_result, self.late, where=~self.silent)
        self.missed += self.absent
