"""How many cells are done: a line that is rewritten on a terminal, and a line a cell in a log."""

import time

from dffp_mpi.compare.cell import Cell, Outcome
from dffp_mpi.compare.formats import one_line
from dffp_mpi.files.hints import counted
from dffp_mpi.run.progress import duration, rewrite_line
from dffp_mpi.transport.environment import display, say


class Progress:
    def __init__(self, pending: int, kept: int, *, shown: bool) -> None:
        self._pending, self._kept, self._done, self._shown = pending, kept, 0, shown
        self._began = time.monotonic()
        if shown:
            say(f"{counted(pending, 'cell')} to run" + (f", {kept:,} kept from before" if kept else ""))

    def count(self, cell: Cell, outcome: Outcome) -> None:
        self._done += 1
        if not self._shown:
            return
        left = (time.monotonic() - self._began) / self._done * (self._pending - self._done)
        tally = f"{self._kept + self._done:,}/{self._kept + self._pending:,}"
        forecast = f"  about {duration(left)} left" if left else ""
        if display() != "log":
            rewrite_line(f"{tally} cells{forecast}")
        else:
            say(f"{tally}  {one_line(str(cell))}: {outcome.status}{forecast}")

    def clear(self) -> None:
        if self._shown and display() != "log":
            rewrite_line("")
