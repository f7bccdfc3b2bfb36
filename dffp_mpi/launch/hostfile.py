"""Hostfiles, as MPICH (`node:4`) or Open MPI (`node slots=4`) writes them."""

import re
from pathlib import Path

from dffp_mpi.errors import InputError

# A name never starts with a dash, which ssh would take for an option.
_LINE = re.compile(r"(\w[\w.@-]*)(?:(?::|\s+slots\s*=\s*)(\d{1,6}))?(?:\s+max[_-]slots\s*=\s*\d+)?", re.ASCII)


def read_hostfile(path: Path) -> dict[str, int]:
    """Each host's slots, in the file's order. A bare name is one slot, and a repeated host's slots add up."""
    from dffp_mpi.files.text.decoding import read_text

    slots: dict[str, int] = {}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not (entry := line.partition("#")[0].strip()):
            continue
        found = _LINE.fullmatch(entry)
        if not found or not int(found[2] or 1):
            raise InputError(f"{path}, line {number}: {entry!r:.60} is no host. Write 'name:4' or 'name slots=4'.")
        slots[found[1]] = slots.get(found[1], 0) + int(found[2] or 1)
    if not slots:
        raise InputError(f"{path} names no host. Write one a line, as 'name:4' or 'name slots=4'.")
    return slots


def fill_slots(slots: dict[str, int], ranks: int) -> dict[str, int]:
    """How many of the ranks go to each host: the first fills up first."""
    filled = {}
    for host, count in slots.items():
        if ranks > 0:
            filled[host] = min(count, ranks)
        ranks -= count
    return filled
