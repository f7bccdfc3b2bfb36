"""A comparison's rows as the plain curves that a report draws."""

from collections.abc import Sequence

import numpy as np

from dffp_mpi.compare.cell import Outcome
from dffp_mpi.compare.rows import Row
from dffp_mpi.report.comparison import Curve, Series
from dffp_mpi.report.curves import costs_of, falls_to_zero


def series_of(rows: Sequence[Row], metric: str) -> list[Series]:
    return [_series(row, metric) for row in rows if row.runs]


def _series(row: Row, metric: str) -> Series:
    curves = [_curve(run, metric) for run in row.runs if metric in run.history]
    drawn = [curve for curve in curves if curve.values.size]
    row_key, converged = row.key, row.status == "converged"
    return Series(row_key.graph, row_key.agents, row_key.method, len(row.runs), drawn, row_key.setting, converged)


def _curve(run: Outcome, metric: str) -> Curve:
    history = {name: np.array(column, dtype=np.float64) for name, column in run.history.items()}
    values = history[metric]
    drawn = np.isfinite(values) & ((history["round"] > 0) | (metric != "consensus_error"))  # which starts at 0
    costs = {name: cost[drawn] for name, cost in costs_of(history, run.summary).items()}
    return Curve(costs, values[drawn], linear=not falls_to_zero(metric, values[drawn]))
