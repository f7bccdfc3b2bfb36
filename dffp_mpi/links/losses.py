"""Which messages are lost in a round, by chance or in an outage."""

import numpy as np

from dffp_mpi.kernels.compiling import bind
from dffp_mpi.links.chance import lose_once, lose_until_heard, make_keys
from dffp_mpi.links.conditions import Channels, Conditions
from dffp_mpi.links.keys import FOR_GOOD


class Losses:
    """Of this rank's links, in one direction. Both ends of a link draw alike.

    Attributes:
        keys: of each link's draws.
        count: the messages lost on each link in the latest round.
        arrived: whether one got through.
        in_run: whether the latest was lost by chance, on which the next one's chance rests.
    """

    def __init__(self, channels: Channels, conditions: Conditions) -> None:
        size = channels.number.size
        self.keys, self.count, self._down = np.empty(size, dtype=np.int64), np.zeros(size), np.zeros(size)
        self.arrived, self.in_run = channels.carries.copy(), np.zeros(size, dtype=bool)
        make_keys(channels.number, self.keys, conditions.seed)
        self._outages, self._resends = conditions.outages, not conditions.loses
        self._carries = channels.carries if conditions.misses else None
        self._unchanged = range(0)  # the rounds for which `_down` holds
        chances = channels.first_loss, channels.next_loss
        self._draw = bind(lose_until_heard, self.keys, *chances, self._down, self.count)
        self.draw_resends = bind(lose_until_heard, self.keys, *chances, np.zeros(size), self.count)
        if conditions.loses:
            results = self.in_run, self.count, self.arrived
            self._draw = bind(lose_once, self.keys, channels.carries, *chances, self._down, *results)

    def draw(self, round: int) -> None:
        if self._carries is not None:  # the clock has struck out those that came too late
            self.arrived[:] = self._carries
        if round not in self._unchanged:
            self._follow_outages(round)
        self._draw(round)

    def _follow_outages(self, round: int) -> None:
        """Rounds stand still while a message is resent. So then an outage takes a try for each of its rounds."""
        self._down[:] = 0.0
        changes = [FOR_GOOD]
        for links, first, last in self._outages:
            end = first if self._resends else last
            if first <= round <= end:
                self._down[links] = np.maximum(self._down[links], last - first + 1)
            changes += [change for change in (first, end + 1) if change > round]
        self._unchanged = range(round, min(changes))
