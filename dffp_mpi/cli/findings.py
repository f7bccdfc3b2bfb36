"""The lines that `dffp check` prints."""

from collections.abc import Sequence
from itertools import groupby
from typing import Literal

_RUNS_SHOWN = 12


def show(verdict: Literal["ok", "read", "note", "warning", ""], text: str) -> None:
    print(f"{verdict:8} {text}", flush=True)


def as_ranges(numbers: Sequence[int]) -> str:
    """Such as `0-3, 7`, from numbers in rising order."""
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:_RUNS_SHOWN]) + f", ... ({len(numbers):,} in all)" * (len(texts) > _RUNS_SHOWN)
