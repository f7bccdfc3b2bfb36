"""The metrics at the sampled rounds, in bounded memory."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from dffp_mpi.arrays import Rows, Vector

COSTS = ("round", "seconds", "simulated_seconds", "bytes", "operator_calls", "terms")  # the columns that are no metrics
_MOST_ROWS = 20_000
_THINNED_GAP = 1.002


class History:
    """A metric that is not defined is NaN."""

    def __init__(self, names: list[str] | None = None, rows: Rows | None = None) -> None:
        self.names = names or []
        self.rows = np.empty((0, 0)) if rows is None else rows
        self._store = self.rows

    def add(self, values: Mapping[str, float | None]) -> None:
        self._add_columns(values)
        if len(self.rows) >= _MOST_ROWS:
            self._thin()
        count = len(self.rows)
        if count == len(self._store):
            self._store = np.pad(self.rows, ((0, count + 64), (0, 0)))
        self._store[count] = [math.nan if values.get(name) is None else values[name] for name in self.names]
        self.rows = self._store[: count + 1]

    def amend(self, values: Mapping[str, float]) -> None:
        """Set these cells of the last row."""
        self._add_columns(values)
        self.rows[-1, [self.names.index(name) for name in values]] = list(values.values())

    def _add_columns(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.names:  # a resumed run may be scored where the first part was not
                self.names.append(name)
                self._store = self.rows = np.pad(self.rows, ((0, 0), (0, 1)), constant_values=math.nan)

    def _thin(self) -> None:
        """Keep rounds that are evenly spaced on a logarithmic scale."""
        steps = np.floor(np.log1p(self.rows[:, 0]) / math.log(_THINNED_GAP))
        self._store = self.rows = self.rows[np.unique(steps, return_index=True)[1]]

    def columns(self) -> dict[str, Vector]:
        columns = {name: self.rows[:, j].copy() for j, name in enumerate(self.names)}
        return columns | {"round": self.rows[:, 0].astype(np.int64)} if columns else {}

    def last_metrics(self) -> dict[str, float | None]:
        last = zip(self.names, self.rows[-1].tolist(), strict=True) if len(self.rows) else ()
        return {name: value if math.isfinite(value) else None for name, value in last if name not in COSTS}
