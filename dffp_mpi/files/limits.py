"""Bounds far above real use, so that a wrong file is refused before it fills the machine."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from dffp_mpi.errors import InputError

MAX_AGENTS = 1_000_000
MAX_DIMENSION = 100_000_000
MAX_FILE_BYTES = 8 * 2**30
MAX_UNPACKED_BYTES = 8 * 2**30
MAX_NESTING = 100
MAX_PACKINGS = 3
# Data pack 3 to 20 times and tables of zeros some hundred times; gzip's ceiling is about 1,030.
MAX_PACKING_RATIO = 500
ALWAYS_UNPACKED_BYTES = 256 * 2**20

CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")


def require_memory(nbytes: float, what: str) -> None:
    """Refuse `what` if it cannot fit even with the machine to itself."""
    if nbytes > memory_bytes():
        cure = "raise ulimit -v and -d" if any(_ulimits()) else "a machine or job with more memory"
        raise InputError(
            f"{what} needs {in_units(nbytes)} of memory, and only {in_units(memory_bytes())} can be used "
            f"here. Use a smaller problem, or {cure}."
        )


def unpacked_limit(packed_bytes: int) -> int:
    """The most that a packed file of this size may hold."""
    plausible = max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes)
    return min(plausible, MAX_UNPACKED_BYTES, memory_bytes() // 2)


@cache
def memory_bytes() -> int:
    """The machine's memory, or the container's, the batch job's or what `ulimit` leaves, where that is less."""
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_cgroup_limits(), *_ulimits()])


def in_units(nbytes: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if nbytes < 1024:
            return f"{nbytes:.4g} {unit}"
        nbytes /= 1024
    return f"{nbytes:.4g} TiB"


def _ulimits() -> Iterator[int]:
    """Python and its libraries count against these, so what they have taken is not there to use."""
    for kind, taken in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            import psutil

            yield max(1, limit - getattr(psutil.Process().memory_info(), taken, 0))


def cgroup_folders(controller: str) -> Iterator[tuple[Path, bool]]:
    """This process's own and all above it, each with whether it is of version 1."""
    try:
        memberships = CGROUP_MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        own = Path(group.lstrip("/"))
        # Slurm sets a limit on the job, some levels above the task's own group.
        for level in (own, *own.parents):
            yield CGROUP_ROOT / controllers / level, bool(controllers)


def _cgroup_limits() -> Iterator[int]:
    for folder, is_version_1 in cgroup_folders("memory"):
        with suppress(OSError, ValueError):
            yield int((folder / ("memory.limit_in_bytes" if is_version_1 else "memory.max")).read_text())
