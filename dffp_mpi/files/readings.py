"""How each file of a run was read. Readers call `Source.read_as`, and the run collects that with `recording`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from dffp_mpi.files.hints import counted

_LISTED_APART = 3


class Reading(NamedTuple):
    path: str
    how: str
    rows: int | None


_recorded: ContextVar[dict[Reading, None]] = ContextVar("readings")


@contextmanager
def recording() -> Iterator[Iterable[Reading]]:
    """What this process reads inside the block, once each."""
    readings: dict[Reading, None] = {}
    token = _recorded.set(readings)
    try:
        yield readings
    finally:
        _recorded.reset(token)


def record(reading: Reading) -> None:
    _recorded.get({})[reading] = None


def as_lines(readings: Iterable[Reading]) -> list[str]:
    """A line a file. Many files that were read alike share one, so that an odd one among thousands stands out."""
    alike = defaultdict(list)
    for reading in sorted(set(readings), key=lambda reading: (reading.path, reading.how)):
        alike[reading.how].append(reading)
    lines = []
    for group in alike.values():
        lines += [_line(group)] if len(group) > _LISTED_APART else [_line([reading]) for reading in group]
    return lines


def _line(group: list[Reading]) -> str:
    files = group[0].path + (f" and {len(group) - 1:,} more" if len(group) > 1 else "")
    rows = [reading.rows for reading in group if reading.rows is not None]
    if not rows:
        return f"{files}: {group[0].how}"
    fewest = f"{min(rows):,} to " if min(rows) < max(rows) else ""
    return f"{files}: {group[0].how}; {fewest}{counted(max(rows), 'row')}"
