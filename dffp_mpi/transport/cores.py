"""How many cores there are to use: by affinity, which a launcher or Slurm sets, and by a container's quota."""

import os
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from dffp_mpi.files.limits import cgroup_folders


class Cores(NamedTuple):
    """Those that a process may run on, and the tightest quota on it, in cores, with the cgroup that has it."""

    allowed: set[int]
    quota: tuple[float, str] | None


def own_cores() -> Cores:
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    return Cores(allowed, min(_quotas(), default=None))


def count_cores(processes: Iterable[Cores]) -> int:
    """What these processes of one host have between them. Part of a core is none: a waiting rank would use it up."""
    allowed, quotas = zip(*processes, strict=True)
    count = len(set().union(*allowed))
    return count if None in quotas else max(1, min(count, int(sum(share for share, _ in set(quotas)))))


def _quotas() -> list[tuple[float, str]]:
    found = []
    for folder, is_version_1 in cgroup_folders("cpu"):
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if is_version_1 else ("cpu.max",)
        with suppress(OSError, ValueError):  # no quota is "max" in version 2, and -1 in version 1
            quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
            found += [(quota / period, str(folder))] * (quota > 0)
    return found
