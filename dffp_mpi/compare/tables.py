"""What the tables of a comparison hold."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from dffp_mpi.compare.formats import TextTable
from dffp_mpi.compare.rows import COSTS, Row, Spread, figures, metric_names

_PLACE = ["graph", "agents", "method"]
_SHOWN_COSTS = {"rounds": ("rounds", 1.0), "bytes": ("MB", 1e6), "seconds": ("seconds", 1.0)}


def summary_table(rows: Sequence[Row], metrics: Sequence[str]) -> TextTable:
    """For reading: mean ± standard deviation."""
    header = [*_PLACE, "status", *map(in_words, metrics), *(title for title, _ in _SHOWN_COSTS.values())]
    lines = []
    for row in rows:
        errors = [_error(row.spread(name)) for name in metrics]
        costs = [_cost(row.spread(name), unit) for name, (_, unit) in _SHOWN_COSTS.items()]
        lines.append([*map(str, _place(row)), row.status, *errors, *costs])
    return TextTable(header, lines, labels=4)


def summary_records(rows: Sequence[Row]) -> Iterator[list[Any]]:
    """For programs: every figure, at full precision."""
    names = [*metric_names(rows), *COSTS]
    yield [*_PLACE, "status", "runs", *(f"{name}_{part}" for name in names for part in Spread._fields)]
    for row in rows:
        spreads = (row.spread(name) or [None] * len(Spread._fields) for name in names)
        yield [*_place(row), row.status, len(row.runs), *(part for spread in spreads for part in spread)]


def run_records(rows: Sequence[Row]) -> Iterator[list[Any]]:
    names = [*metric_names(rows), *COSTS]
    yield [*_PLACE, "seed", "status", "ranks", *names, "message"]
    for row in rows:
        for seed, outcome in row.outcomes.items():
            found, ranks = figures(outcome), outcome.summary.get("ranks")
            yield [*_place(row), seed, outcome.status, ranks, *map(found.get, names), outcome.message]


def in_words(metric: str) -> str:
    return metric.replace("_", " ").replace("fbs", "FBS")


def _place(row: Row) -> list[Any]:
    return [row.place.graph, row.place.agents, row.place.method]


def _error(spread: Spread | None) -> str:
    if spread is None:
        return ""
    return f"{spread.mean:.2e}" + (f" ± {spread.sd:.1e}" if spread.max > spread.min else "")


def _cost(spread: Spread | None, unit: float) -> str:
    if spread is None:
        return ""
    mean = spread.mean / unit
    decimals = 0 if unit == 1 and spread.max.is_integer() else max(0, 2 - math.floor(math.log10(mean or 1)))
    return f"{mean:,.{decimals}f}" + (f" ± {spread.sd / unit:,.{decimals}f}" if spread.max > spread.min else "")
