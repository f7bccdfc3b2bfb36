"""Numbers and runs in words."""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dffp_mpi.results.load_run import Run

UNDEFINED = "–"


def number(value: float | None, digits: int = 6) -> str:
    return _spelled(value, f".{digits}g")


def scientific(value: float | None) -> str:
    return "0" if value == 0 else _spelled(value, ".2e")


def _spelled(value: float | None, form: str) -> str:
    return UNDEFINED if value is None or math.isnan(value) else format(value + 0.0, form)  # −0.0 + 0.0 is 0.0


def volume(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.2f} TB"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return UNDEFINED
    for unit, length, limit in (("µs", 1e-6, 999.5), ("ms", 1e-3, 999.5), ("s", 1, 120), ("min", 60, 120)):
        if seconds / length < limit:
            return f"{seconds / length:.3g} {unit}" if seconds else "0 s"
    return f"{seconds / 3600:,.1f} h"


def has_one_reference(reference: Mapping[str, Any] | None) -> bool:
    """Where there are many solutions, the distance to one of them says nothing, and is not shown."""
    return (reference or {}).get("unique", True) is not False


def method_in_words(summary: Mapping[str, Any]) -> str:
    chosen = summary.get("chosen_method") or summary["method"]
    return summary["method"] + f", which chose {chosen}" * (chosen != summary["method"])


def run_names(runs: Sequence[Run]) -> list[str]:
    """Each run's folder, with as much of its path as tells it from the others."""
    paths = [Path(os.path.abspath(run.folder)).parts for run in runs]
    for depth in range(1, max(map(len, paths)) + 1):
        names = [str(Path(*parts[-depth:])) for parts in paths]
        if max(Counter(names).values()) == 1:
            break
    return names


def legend_names(runs: Sequence[Run]) -> list[str]:
    """The methods or else the graphs, if they tell the runs apart. A folder's name is often just a time stamp."""
    for names in ([run.summary.method for run in runs], [Path(run.summary.network.graph).name for run in runs]):
        if len(set(names)) == len(runs):
            return names
    return run_names(runs)
