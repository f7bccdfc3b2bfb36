"""Why a fit without an l2 penalty has other coefficients that are as good, as far as a few sums a column can tell."""

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.files.hints import quote
from dffp_mpi.models.learning.scaling import ColumnMetric
from dffp_mpi.models.site import Site

_SIGNATURES = 3
_SAME = 1e-10


def why_not_unique(site: Site, columns: ColumnMetric, l1: float, x: Vector) -> str | None:
    """Collective. An l1 penalty chooses among columns, unless two that are in use are equal."""
    names, count = columns.examples.names, columns.examples.count
    for j, k in _proportional_pairs(site, columns):
        if not l1 or ((x[j] or x[k]) and abs(columns.scales[j] / columns.scales[k] - 1) < _SAME):
            return f"the columns {quote(names[j])} and {quote(names[k])} repeat each other"
    if l1:
        return None
    for j in np.flatnonzero(columns.spreads == 0).tolist():
        return f"the column {quote(names[j])} is constant"
    return f"there are {len(names):,} of them and {count:,} rows" if len(names) > count else None


def _proportional_pairs(site: Site, columns: ColumnMetric) -> list[tuple[int, int]]:
    """Columns of one size that are equal but for a sign have the same sums under random weights."""
    examples, terms = columns.examples, []
    for row, rows in enumerate(examples.by_agent()):
        weights = site.random(0, row).standard_normal((_SIGNATURES, rows.shape[0]))
        terms.append(weights @ rows - np.outer(weights.sum(axis=1), examples.center))
    signatures = site.sum_over_agents(np.array(terms)) / np.sqrt(examples.count)
    signatures *= np.sign(signatures[0])
    order = np.argsort(signatures[0])
    order = order[columns.spreads[order] > 0]
    alike = np.abs(np.diff(signatures[:, order])).max(axis=0) < _SAME
    return [(min(j, k), max(j, k)) for j, k in zip(order[:-1][alike], order[1:][alike], strict=True)]
