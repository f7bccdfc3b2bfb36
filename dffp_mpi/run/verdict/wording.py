"""Sentences about checks and the things that they name."""

from collections.abc import Sequence

from dffp_mpi.results.summary_file import Check

_MOST_NAMED = 12


def some(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED:
        return f"{', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED:,} more"
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]


def failure(check: Check) -> str:
    where = f" ({check.where})" if check.where else ""
    if check.value is None or check.limit is None:
        return f"The {check.name} check failed{where}."
    return f"The {check.name} check gives {check.value:.2e}{where}, and its limit is {check.limit:.2e}."
