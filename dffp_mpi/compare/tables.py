"""What the tables of a comparison hold."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from dffp_mpi.compare.formats import TextTable
from dffp_mpi.compare.rows import Row, Statistics, cost_names, figures, metric_names
from dffp_mpi.report.views import in_words

_SHOWN_COSTS = {
    "rounds": ("rounds", 1.0),
    "bytes": ("MB", 1e6),
    "operator_calls": ("operator calls", 1.0),
    "terms": ("terms", 1.0),
    "seconds": ("seconds", 1.0),
    "simulated_seconds": ("simulated seconds", 1.0),
}
_WHOLE = ("rounds", "operator_calls", "terms")


def summary_table(rows: Sequence[Row], metrics: Sequence[str]) -> TextTable:
    """For reading: mean ± standard deviation."""
    shown = {name: how for name, how in _SHOWN_COSTS.items() if name in cost_names(rows)}
    if any(found.get("terms") != found.get("operator_calls") for row in rows for found in map(figures, row.runs)):
        del shown["operator_calls"]  # they leave out the batches, so only terms compare
    else:
        del shown["terms"]
    header = [*_labels(rows[0]), "status", *map(in_words, metrics), *(title for title, _ in shown.values())]
    lines = []
    for row in rows:
        errors = [_error(row.statistics(name)) for name in metrics]
        costs = [_cost(row.statistics(name), unit, name in _WHOLE) for name, (_, unit) in shown.items()]
        lines.append([*map(str, _labels(row).values()), row.status, *errors, *costs])
    return TextTable(header, lines, labels=len(_labels(rows[0])) + 1)


def summary_records(rows: Sequence[Row]) -> Iterator[list[Any]]:
    """For programs: every figure, at full precision."""
    names = [*metric_names(rows), *cost_names(rows)]
    yield [*_labels(rows[0]), "status", "runs", *(f"{name}_{part}" for name in names for part in Statistics._fields)]
    for row in rows:
        statistics = (row.statistics(name) or [None] * len(Statistics._fields) for name in names)
        yield [*_labels(row).values(), row.status, len(row.runs), *(part for stats in statistics for part in stats)]


def run_records(rows: Sequence[Row]) -> Iterator[list[Any]]:
    names = [*metric_names(rows), *cost_names(rows)]
    yield [*_labels(rows[0]), "seed", "status", "ranks", *names, "message"]
    for row in rows:
        for seed, outcome in row.outcomes.items():
            found, ranks = figures(outcome), outcome.summary.get("ranks")
            yield [*_labels(row).values(), seed, outcome.status, ranks, *map(found.get, names), outcome.message]


def _labels(row: Row) -> dict[str, Any]:
    row_key = row.key
    swept = {"setting": row_key.setting} if row_key.setting else {}
    return {"graph": row_key.graph, "agents": row_key.agents, **swept, "method": row_key.method}


def _error(stats: Statistics | None) -> str:
    if stats is None:
        return ""
    return f"{stats.mean:.2e}" + (f" ± {stats.sd:.1e}" if stats.max > stats.min else "")


def _cost(stats: Statistics | None, unit: float, whole: bool) -> str:
    if stats is None:
        return ""
    mean = stats.mean / unit
    decimals = 0 if whole else max(0, 2 - math.floor(math.log10(mean or 1)))
    return f"{mean:,.{decimals}f}" + (f" ± {stats.sd / unit:,.{decimals}f}" if stats.max > stats.min else "")
