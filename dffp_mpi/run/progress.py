"""The root's progress line: rewritten on a terminal or in a notebook, and a plain line now and then in a log."""

import math
import sys
import time
from contextlib import suppress

from dffp_mpi.run.job import Job
from dffp_mpi.run.monitor import Monitor
from dffp_mpi.transport.environment import display, say

_LONGEST_LINE = 70


class Progress:
    def __init__(self, job: Job, first_round: int) -> None:
        self._job, self._first_round = job, first_round
        self._in_place = display() != "log"
        self._began = time.monotonic()
        self._due = self._began + (0.2 if self._in_place else 1.0)

    def show(self, round: int, monitor: Monitor) -> None:
        now = time.monotonic()
        if now < self._due or round == self._first_round:
            return
        elapsed = now - self._began
        self._due = now + (0.2 if self._in_place else min(max(1.0, elapsed / 2), 60.0))
        to_limit, to_tol = self._job.rounds - round, monitor.round + monitor.rounds_to_go(self._job.tol) - round
        hedge = "at most" if self._job.tol and to_tol > to_limit else "about"
        left = max(min(to_limit, to_tol), 0) * elapsed / (round - self._first_round)
        line = f"round {round:,}  residual {monitor.residual:.2e}  {hedge} {duration(left)} left"
        if self._in_place:
            rewrite_line(line)
        else:
            say(line)

    def clear(self) -> None:
        if self._in_place:
            rewrite_line("")


def rewrite_line(line: str) -> None:
    with suppress(OSError):
        # A notebook cannot erase. What is written next, there too, goes over this line from its start.
        sys.stderr.write(f"{line:{_LONGEST_LINE}}\r" if display() == "notebook" else f"\r\x1b[K{line}")
        sys.stderr.flush()


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
