"""Each agent's simulated clock, and the tally of what crossed each link.

An agent computes, sends, and starts its next round once every neighbour's message has arrived or been given up,
or its deadline has passed.
"""

from functools import partial

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import bind, kernel
from dffp_mpi.links.attendance import Attendance
from dffp_mpi.links.chance import add_jitter
from dffp_mpi.links.conditions import Conditions
from dffp_mpi.links.losses import Losses

# The simulator's own two numbers at the end of a row on the wire. They are no part of the message.
SENT_AT, BYTES = -2, -1
NOT_SENT = -1.0  # in place of the bytes
_SLACK = 1 + 1e-12  # a wait that is passed on ends just at the next deadline, and round-off must not decide
COUNTS = ("messages", "bytes", "lost")


class Clock:
    """Attributes:
    now: for each of this rank's agents.
    counts: of what was sent to each of them, with the columns of `COUNTS`.
    waits: for each link into them, the seconds waited for the link itself and for its sender's computing.
    free_at: when each of these links can take more bits.
    exists: whether each of them carries in this round.
    resent: how many of the messages to each agent were repeats.
    """

    def __init__(
        self, conditions: Conditions, losses: Losses, agents: Attendance, offsets: Indices, wire: Rows, theirs: Indices
    ) -> None:
        inward, outward = conditions.inward, conditions.outward
        self.now, self.counts = np.zeros(offsets.size - 1), np.zeros((offsets.size - 1, len(COUNTS)))
        self.waits, self.free_at = np.zeros((theirs.size, 2)), np.zeros(theirs.size)
        delay = inward.latency.copy()
        self._jitter = bind(add_jitter, losses.keys, inward.latency, inward.jitter, delay)
        self._jitters, self._limited = bool(inward.jitter.any()), bool(inward.seconds_a_byte.any())
        self.exists, self.resent, self._agents = inward.carries.copy(), np.zeros(self.now.size), agents
        heard, who = (offsets, wire, theirs, self.exists), (agents.silent, agents.late, self.now)
        links = delay, inward.seconds_a_byte, inward.timeout, agents.their_seconds, losses.count, losses.arrived
        due = np.empty(np.diff(offsets).max())
        self._wait = bind(
            _wait, *heard, inward.deadline, *who, *links, due, self.free_at, self.waits, self.counts, self.resent
        )
        grace = np.maximum(outward.deadline - outward.latency, 0.0)
        self._find_late = partial(_find_late, offsets, wire, theirs, inward.carries, grace, *who, agents.pace)

    def wait(self, round: int, resends: bool, misses: bool = False) -> None:
        """For the messages that are on the wire. With `misses`, strike those that go unheard from `arrived`."""
        if self._jitters:
            self._jitter(round)
        if misses:
            self._find_late()
            self._agents.settle()
        self._wait(resends, self._limited, misses)


@kernel
def _find_late(
    offsets: Indices, wire: Rows, theirs: Indices, carries: Flags, grace: Vector, silent: Flags, late: Flags,
    now: Vector, pace: Vector,
) -> None:  # fmt: skip
    """`grace` is how long after a neighbour's send the answer may leave.

    Neighbours count even while they are silent or their edge is absent, or a late agent would never catch up with them.
    A silent agent has no send from which to count its deadline, and takes its neighbours' first, if that is near.
    """
    for i in range(now.size):
        earliest = limit = np.inf
        for link in range(offsets[i], offsets[i + 1]):
            row = wire[theirs[link]]
            if carries[link]:
                is_sent = row[BYTES] != NOT_SENT
                limit = min(limit, row[SENT_AT] + grace[link] + (0.0 if is_sent else pace[i]))
                earliest = min(earliest, row[SENT_AT]) if is_sent else earliest
        late[i] = now[i] > _SLACK * limit
        if silent[i] and now[i] < earliest < np.inf:
            now[i] = min(earliest, now[i] + pace[i])


@kernel
def _wait(
    offsets: Indices,
    wire: Rows,
    theirs: Indices,
    exists: Flags,
    deadline: Vector,
    silent: Flags,
    late: Flags,
    now: Vector,
    delay: Vector,
    seconds_a_byte: Vector,
    timeout: Vector,
    compute: Vector,
    losses: Vector,
    arrived: Flags,
    due: Vector,
    free_at: Vector,
    waits: Rows,
    counts: Rows,
    resent: Vector,
    resends: bool,
    limited: bool,
    misses: bool,
) -> None:
    for i in range(now.size):
        ready = latest = now[i]
        messages = sent = lost = 0.0
        first, end = np.uint64(offsets[i]), np.uint64(offsets[i + 1])  # which spares the tests for a negative index
        for link in range(first, end):
            arrival, row = -1.0, wire[np.uint64(theirs[link])]
            is_sent = exists[link] and row[BYTES] != NOT_SENT
            if is_sent:
                left, tries = row[SENT_AT], 1 + losses[link] if resends else 1.0
                if limited:
                    left = free_at[link] = max(left, free_at[link]) + tries * row[BYTES] * seconds_a_byte[link]
                arrival = left + losses[link] * timeout[link] + (tries - losses[link]) * delay[link]
                messages, sent, lost = messages + tries, sent + tries * row[BYTES], lost + losses[link]
            elif exists[link]:  # silence is noticed as a loss is
                arrival = row[SENT_AT] + timeout[link]
            if misses:
                limit = ready + deadline[link]
                arrived[link] &= is_sent and arrival <= _SLACK * limit and not (silent[i] or late[i])
                arrival = -1.0 if late[i] else min(arrival, limit)
            due[link - first], latest = arrival, max(latest, arrival)
        now[i] = latest
        counts[i, 0], counts[i, 1], counts[i, 2] = counts[i, 0] + messages, counts[i, 1] + sent, counts[i, 2] + lost
        resent[i] += resends * lost
        # The last to come is blamed only for its own share. The rest of the wait was passed on from further away.
        for link in range(first, end):
            if due[link - first] == latest:
                under_way = max(latest - max(ready, wire[theirs[link], SENT_AT]), 0.0)
                waits[link, 0] += under_way
                waits[link, 1] += min(latest - ready - under_way, compute[link])
