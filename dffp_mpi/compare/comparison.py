"""What `compare` gives back."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from dffp_mpi.compare.output import remarks, terminal_report
from dffp_mpi.compare.rows import Row, default_metric, metric_names
from dffp_mpi.compare.tables import run_records, summary_records, summary_table
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import counted
from dffp_mpi.report.views import as_html, in_words, on_screen, require_axes, require_metric, with_legend
from dffp_mpi.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Comparison:
    """Methods side by side on one problem. It prints as a table, and `pandas.DataFrame` takes `table` and `runs`.

    Attributes:
        results: by the method's label, a result a seed. A run that was refused or that failed has none.
        table: a record a method, with the mean, deviation and range of each figure, as in table.csv.
        runs: a record a run, as in runs.csv.
    """

    def __init__(self, rows: Sequence[Row], results: dict[str, list[Result]]) -> None:
        self._rows = rows
        self.results: dict[str, list[Result]] = results
        self.table: list[dict[str, Any]] = _by_name(summary_records(rows))
        self.runs: list[dict[str, Any]] = _by_name(run_records(rows))

    def plot(self, metric: str | None = None, *, against: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """One metric from round 0 on, with a line for each method's mean over the seeds, and a band for their range.

        Args:
            metric: by default the optimality gap, else the residual. It may be one that the callback returns.
            against: "rounds", "bytes", "seconds", "simulated_seconds", "operator_calls" or "terms". By default there
                are three panels: rounds, bytes and time.
            ax: your own axes to draw in, by default against rounds.
        """
        from dffp_mpi.compare.series import series_of
        from dffp_mpi.report.comparison import comparison_figure, draw_series
        from dffp_mpi.report.curves import require_cost
        from dffp_mpi.report.style import plain

        require_axes(ax)
        metric = default_metric(self._rows) if metric is None else metric
        require_metric(metric, metric_names(self._rows))
        series = [one for one in series_of(self._rows, metric) if one.curves]
        if not series:
            raise InputError(f"No run has measured {metric}, so there is nothing to plot.")
        if against is not None:
            require_cost(against, [curve.costs for one in series for curve in one.curves])
        if ax is None:
            return on_screen(comparison_figure(series, list(self.results), in_words(metric), against))
        draw_series(ax, series, list(self.results), against or "rounds")
        ax.set_ylabel(plain(in_words(metric)))
        return with_legend(ax)

    def __repr__(self) -> str:
        return terminal_report(self._rows, [default_metric(self._rows)], []) + "\n".join(remarks(self._rows))

    def _repr_html_(self) -> str:
        table, seeds = summary_table(self._rows, [default_metric(self._rows)]), len(self._rows[0].outcomes)
        spread = f"mean ± standard deviation of {seeds} seeds" * (seeds > 1)
        return as_html(
            title=counted(len(self._rows), "method"), text=spread, remarks=remarks(self._rows), **vars(table)
        )


def _by_name(table: Iterable[Sequence[Any]]) -> list[dict[str, Any]]:
    header, *rows = table
    return [dict(zip(header, row, strict=True)) for row in rows]
