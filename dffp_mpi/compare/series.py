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
    row_key, converged = row.key, row.status == "converged"
    return Series(row_key.graph, row_key.agents, row_key.method, len(row.runs), drawn, row_key.setting, converged)


def _curve(run: Outcome, metric: str) -> Curve:
    """Costs are kept above 0 for the logarithmic axes, even for a single agent that sends nothing."""
    columns = {name: np.array(column, dtype=np.float64) for name, column in run.history.items()}
    rounds, seconds, error = columns["round"], columns["seconds"], columns[metric]
    exchanges = rounds + run.summary["setup_exchanges"]
    sent = columns.get("bytes", run.summary["bytes"] * exchanges / max(exchanges[-1], 1))
    drawn = (rounds > 0) & np.isfinite(error)
    simulated = columns.get("simulated_seconds", 0 * rounds)[drawn]
    return Curve(
        rounds=rounds[drawn],
        bytes=sent[drawn].clip(1),
        seconds=seconds[drawn].clip(1e-6),
        error=np.abs(error[drawn]),
        simulated_seconds=simulated.clip(simulated[simulated > 0].min()) if (simulated > 0).any() else None,
    )
