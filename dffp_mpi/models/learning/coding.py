"""From chosen columns to numbers: gaps are refused, dropped or filled, and categories become indicators."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dffp_mpi.arrays import Indices
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import counted
from dffp_mpi.files.tables.table import Table
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.learning.choice import listed, title
from dffp_mpi.models.learning.keys import LearningKeys
from dffp_mpi.models.learning.levels import agreed_levels, cells_as_written, in_sorted_order
from dffp_mpi.models.learning.targets import Target

_MOST_DENSE = 100  # indicators


def rows_to_use(context: RankContext, missing: str, table: Table, columns: list[int], target: Target) -> Indices:
    """A row without its target has nothing to teach, so "mean" drops it too."""
    lacking = np.isnan(target.table.column(target.column))
    what = "no target"
    if missing != "mean" and isinstance(table.values, np.ndarray):
        gaps = np.isnan(table.values)[:, columns]
        if missing == "refuse" and gaps.any():
            row, place = np.argwhere(gaps)[0]
            raise _refusal(table, row, columns[place])
        if gaps.sum(axis=0).max(initial=0) > lacking.sum():
            what = f"a gap, most often in {title(table, columns[gaps.sum(axis=0).argmax()])}"
        elif gaps.any():
            what = "a gap"
        lacking |= gaps.any(axis=1)
    if lacking.any():
        if missing == "refuse":
            raise _refusal(target.table, int(lacking.argmax()), target.column)
        context.notes.append(f"{table.path}: left out {counted(int(lacking.sum()), 'row')} with {what}.")
    return np.flatnonzero(~lacking)


def _refusal(table: Table, row: int, column: int) -> InputError:
    return InputError(
        f'{table.where(row)}: {title(table, column)} has no value. Fill the cell, or set missing = "drop" to leave '
        'out such rows, or missing = "mean" to use the column\'s mean.'
    )


@dataclass
class Piece:
    """One agent's rows and columns of a table, and their `values`."""

    table: Table
    columns: list[int]
    rows: Indices
    values: Any

    @classmethod
    def of(cls, table: Table, columns: list[int], rows: Indices) -> Self:
        return cls(table, columns, rows, table.values[rows][:, columns])


def fill_gaps(context: RankContext, pieces: list[Piece], width: int) -> None:
    """With each column's mean over all agents. Collective."""
    terms = np.zeros((len(pieces), 2, width))
    for (sums, counts), piece in zip(terms, pieces, strict=True):
        values = piece.values if isinstance(piece.values, np.ndarray) else None
        sums[: len(piece.columns)] = piece.values.sum(axis=0) if values is None else np.nansum(values, axis=0)
        counts[:] = piece.rows.size if values is None else (~np.isnan(values)).sum(axis=0)
    sums, counts = context.sum_over_agents(terms)
    for piece in pieces:
        if isinstance(piece.values, np.ndarray):
            piece.values = np.where(np.isnan(piece.values), sums / np.maximum(counts, 1), piece.values)


def code_categories(
    context: RankContext, keys: LearningKeys, pieces: list[Piece], names: list[str]
) -> tuple[list[Any], list[str]]:
    """Each piece's features, with indicators in the place of a category, and their names. Collective."""
    if keys.categories is False:
        return [piece.values for piece in pieces], names
    own: set[int] = set()
    for piece in pieces:
        coded = {*listed(piece.table, keys.categories), *piece.table.words}
        own |= {place for place, column in enumerate(piece.columns) if column in coded}
    places = sorted(set().union(*context.world.allgather(own)))
    written = {piece.table: {piece.columns[place] for place in places} for piece in pieces}
    cells = {table: cells_as_written(table, columns, context.read) for table, columns in written.items()}
    categories = {}
    for place in places:
        columns = {piece.table: cells[piece.table][piece.columns[place]] for piece in pieces}
        levels = agreed_levels(context, names[place], columns)
        own_rows = [[levels[piece.table][row] for row in piece.rows] for piece in pieces]
        categories[place] = _Category(context, own_rows, keys.intercept)
    # Indicators are put after the columns, and then moved to their places.
    order: list[int] = []
    coded_names, end = [], len(names)
    for place, name in enumerate(names):
        if place in categories:
            coded_names += [f"{name}={level}" for level in categories[place].levels]
            order += range(end, end := end + len(categories[place].levels))
        else:
            coded_names.append(name)
            order.append(place)
    if not order:
        raise InputError(f"{pieces[0].table.path}: the only features are categories of one level. Add a column.")
    from scipy.sparse import csr_array, hstack

    features = []
    for row, piece in enumerate(pieces):
        parts = [csr_array(piece.values), *(category.indicators(row) for category in categories.values())]
        whole = hstack(parts, format="csr")[:, order]
        stays_dense = isinstance(piece.values, np.ndarray) and end - len(names) <= _MOST_DENSE
        features.append(whole.toarray() if stays_dense else whole)
    return features, coded_names


class _Category:
    """One column's levels over all agents. `cells` has a list for each of this rank's. Collective."""

    def __init__(self, context: RankContext, cells: list[list[Any]], drop_first: bool) -> None:
        counts = Counter(cell for own in cells for cell in own if cell is not None)
        counts = sum(context.world.allgather(counts), Counter())
        self.levels = in_sorted_order(counts)[drop_first:]
        self._shares = np.array([counts[level] / counts.total() for level in self.levels])
        self._cells = cells

    def indicators(self, row: int) -> Any:
        """A gap, which only missing = "mean" lets through, gets each indicator's mean."""
        from scipy.sparse import csr_array

        places, cells = {level: j for j, level in enumerate(self.levels)}, self._cells[row]
        codes = np.array([-1 if cell is None else places.get(cell, -1) for cell in cells], dtype=np.int64)
        (marked,) = np.nonzero(codes >= 0)
        ones = csr_array((np.ones(marked.size), (marked, codes[marked])), shape=(len(cells), len(places)))
        gaps = np.array([cell is None for cell in cells], dtype=np.float64)
        return ones + csr_array(gaps[:, None]) @ csr_array(self._shares[None])
