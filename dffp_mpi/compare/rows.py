"""The cells of one method on one network, taken together over the seeds."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.compare.cell import Cell, Outcome, RowKey

_COUNTS = ("rounds", "messages", "bytes")
_CALLS = {"operator_calls": "operator", "resolvent_calls": "resolvent", "terms": "terms"}


class Statistics(NamedTuple):
    """`sd` is the sample's standard deviation, and NaN for one seed."""

    mean: float
    sd: float
    min: float
    max: float


@dataclass
class Row:
    key: RowKey
    outcomes: dict[int | None, Outcome] = field(default_factory=dict)

    @property
    def runs(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes.values() if outcome.ran]

    @property
    def status(self) -> str:
        counts = Counter(outcome.status for outcome in self.outcomes.values())
        return ", ".join(f"{count} {status}" if len(counts) > 1 else status for status, count in counts.most_common())

    def statistics(self, name: str) -> Statistics | None:
        """None unless all runs have this figure: a mean that left out a diverged run would look too good."""
        values = np.array([figures(run).get(name) for run in self.runs], dtype=np.float64)
        if not (values.size and np.isfinite(values).all()):
            return None
        scale = 2.0 ** (math.frexp(np.abs(values).max())[1] - 1)  # the squares of a diverged run would overflow
        sd = scale * float((values / scale).std(ddof=1)) if values.size > 1 else math.nan
        return Statistics(scale * float((values / scale).mean()), sd, float(values.min()), float(values.max()))


def figures(outcome: Outcome) -> dict[str, Any]:
    """A run's metrics and costs by name."""
    if not outcome.ran:
        return {}
    summary = outcome.summary
    times = {"seconds": summary["seconds"]["iterate"], "simulated_seconds": summary["seconds"].get("simulated")}
    calls = {name: summary.get("calls", {}).get(key) for name, key in _CALLS.items()}
    return summary["metrics"] | {name: summary[name] for name in _COUNTS} | times | calls


def cost_names(rows: Sequence[Row]) -> list[str]:
    simulated = any("simulated" in run.summary["seconds"] for row in rows for run in row.runs)
    return [*_COUNTS, "seconds", *["simulated_seconds"] * simulated, *_CALLS]


def group_rows(cells: Sequence[Cell], outcomes: Mapping[str, Outcome]) -> list[Row]:
    rows: dict[RowKey, Row] = {}
    for cell in cells:
        rows.setdefault(cell.row_key, Row(cell.row_key)).outcomes[cell.seed] = outcomes[cell.digest()]
    return list(rows.values())


def metric_names(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for run in row.runs for name in run.summary["metrics"]))


def default_metric(rows: Sequence[Row]) -> str:
    """The optimality gap if every run was scored against a unique solution, and otherwise the residual."""
    summaries = [run.summary for row in rows for run in row.runs]
    scored = all("optimality_gap" in s["metrics"] and (s["reference"] or {}).get("unique", True) for s in summaries)
    return "optimality_gap" if scored and summaries else "residual"
