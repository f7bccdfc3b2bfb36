"""A comparison's rows as the plain curves that a report draws."""

from collections.abc import Sequence

import numpy as np

from dffp_mpi.compare.cell import Outcome
from dffp_mpi.compare.rows import Row
from dffp_mpi.report.comparison import Curve, Series


def series_of(rows: Sequence[Row], metric: str) -> list[Series]:
    return [_series(row, metric) for row in rows if row.runs]


def _series(row: Row, metric: str) -> Series:
    curves = [_curve(run, metric) for run in row.runs if metric in run.history]
    drawn = [curve for curve in curves if curve.error.size]
    place = row.place
    return Series(graph=place.graph, agents=place.agents, method=place.method, seeds=len(row.runs), curves=drawn)


def _curve(run: Outcome, metric: str) -> Curve:
    """The costs are above 0, also for a lone agent that sends nothing."""
    rounds, seconds, error = (np.array(run.history[name], dtype=np.float64) for name in ("round", "seconds", metric))
    exchanges = rounds + run.summary["setup_exchanges"]
    sent = run.summary["bytes"] * exchanges / max(exchanges[-1], 1)
    drawn = (rounds > 0) & np.isfinite(error)
    return Curve(
        rounds=rounds[drawn], bytes=sent[drawn].clip(1), seconds=seconds[drawn].clip(1e-6), error=np.abs(error[drawn])
    )
