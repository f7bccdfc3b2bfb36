"""Each agent's simulated clock, and the tally of what crossed each link.

An agent computes, sends, and starts its next round once every neighbour's message has arrived or been given up.
"""

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.links.chance import add_jitter
from dffp_mpi.links.conditions import Channels
from dffp_mpi.links.losses import Losses

# The simulator's own two numbers at the end of a row on the wire. They are no part of the message.
SENT_AT, BYTES = -2, -1
COUNTS = ("messages", "bytes", "lost")


class Clock:
    """Attributes:
    now: for each of this rank's agents.
    counts: of what was sent to each of them, with the columns of `COUNTS`.
    waits: for each link into them, the seconds waited for the link itself and for its sender's computing.
    free_at: when each of these links can take more bits.
    """

    def __init__(self, inward: Channels, losses: Losses, offsets: Indices, wire: Rows, theirs: Indices) -> None:
        self.now, self.counts = np.zeros(offsets.size - 1), np.zeros((offsets.size - 1, len(COUNTS)))
        self.waits, self.free_at = np.zeros((theirs.size, 2)), np.zeros(theirs.size)
        delay = inward.latency.copy()
        self._jitter = bind(add_jitter, losses.keys, inward.latency, inward.jitter, delay)
        self._jitters, self._limited = bool(inward.jitter.any()), bool(inward.seconds_a_byte.any())
        links = inward.carries, delay, inward.seconds_a_byte, inward.timeout, inward.compute, losses.count
        due = np.empty(np.diff(offsets).max())
        self._wait = bind(_wait, offsets, wire, theirs, *links, due, self.free_at, self.waits, self.counts, self.now)

    def wait(self, round: int, resends: bool) -> None:
        """For the messages that are on the wire."""
        if self._jitters:
            self._jitter(round)
        self._wait(resends, self._limited)


@kernel
def _wait(
    offsets: Indices,
    wire: Rows,
    theirs: Indices,
    carries: Flags,
    delay: Vector,
    seconds_a_byte: Vector,
    timeout: Vector,
    compute: Vector,
    losses: Vector,
    due: Vector,
    free_at: Vector,
    waits: Rows,
    counts: Rows,
    now: Vector,
    resends: bool,
    limited: bool,
) -> None:
    for i in range(now.size):
        ready = latest = now[i]
        messages = sent = lost = 0.0
        first, end = np.uint64(offsets[i]), np.uint64(offsets[i + 1])  # which spares the tests for a negative index
        for link in range(first, end):
            arrival = -1.0
            if carries[link]:
                row, tries = wire[np.uint64(theirs[link])], 1 + losses[link] if resends else 1.0
                left = row[SENT_AT]
                if limited:
                    left = free_at[link] = max(left, free_at[link]) + tries * row[BYTES] * seconds_a_byte[link]
                arrival = left + losses[link] * timeout[link] + (tries - losses[link]) * delay[link]
                messages, sent, lost = messages + tries, sent + tries * row[BYTES], lost + losses[link]
            due[link - first], latest = arrival, max(latest, arrival)
        now[i] = latest
        counts[i, 0], counts[i, 1], counts[i, 2] = counts[i, 0] + messages, counts[i, 1] + sent, counts[i, 2] + lost
        # The last to come is blamed only for its own share. The rest of the wait was passed on from further away.
        for link in range(first, end):
            if due[link - first] == latest:
                under_way = latest - max(ready, wire[theirs[link], SENT_AT])
                waits[link, 0] += under_way
                waits[link, 1] += min(latest - ready - under_way, compute[link])
