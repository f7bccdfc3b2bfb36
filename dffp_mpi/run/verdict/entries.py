"""The one vector that the checks see, and how it is spread over the agents' rows and put together from them."""

from collections.abc import Callable
from operator import itemgetter
from types import SimpleNamespace
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Points, Rows, Vector
from dffp_mpi.models.context import RankContext
from dffp_mpi.operators.layout import Layout
from dffp_mpi.operators.scaling import Scaling
from dffp_mpi.transport.holders import Holders
from dffp_mpi.transport.world import World, sum_by_name

Query = tuple[str, tuple[Any, ...]]


class Entries:
    """Here every agent holds every entry. A row may have a point in several variables, side by side.

    The methods are collective, and their results are for the root.

    Attributes:
        holders: how many of the `count` agents have each entry.
    """

    def __init__(self, world: World, count: int) -> None:
        self.world, self.count = world, count
        self.holders: Vector | float = count

    def pass_on(self, query: Query | None, x: Rows) -> Query | None:
        """The root's query as this rank gets it. In a column that the vector lacks, an agent stays at its `x`."""
        return self.world.broadcast(query)

    def whole(self, point: Points) -> Vector:
        """From the point of a `Sample`."""
        return point

    def sums(self, **own: Rows | float) -> SimpleNamespace:
        summed = {name: rows.sum(axis=0) if isinstance(rows, np.ndarray) else rows for name, rows in own.items()}
        return sum_by_name(self.world, **summed)

    def largest(self, rows: Rows) -> Vector:
        return self.world.max(rows.max(axis=0))

    def norms(self, sizes: Rows) -> Vector:
        """By entry, also where the squares would vanish."""
        most = self.world.max(sizes.max(axis=0))
        return most * np.sqrt(self.world.sum(np.square(sizes / np.where(most > 0, most, 1.0)).sum(axis=0)))

    def scaling(self, of_rows: Scaling) -> Scaling:
        return of_rows


class ScatteredEntries(Entries):
    """For any other layout. The root's vector has x, and then each agent's private entries in turn.

    Where nothing private is collected, it has x alone. No other rank is told of entries that its agents do not hold.
    Its own vector is one number that means nothing.
    """

    def __init__(self, context: RankContext, layout: Layout, holders: Holders) -> None:
        super().__init__(context.world, context.count)
        self._layout, self._holders, self._has_private = layout, holders, context.collects
        labels = [context.label(row) for row in range(context.agents.size)]
        by_rank = context.world.gather((context.agents, layout.private, layout.in_rows(layout.entries, -1), labels))
        counts = np.zeros(context.count * context.world.is_root, dtype=np.int64)
        self._labels: dict[int, str] = {}
        for agents, private, _, labels in by_rank:
            counts[agents] = private * self._has_private
            self._labels |= dict(zip(agents.tolist(), labels, strict=True))
        self._firsts = layout.size + np.cumsum(counts) - counts
        self._size = layout.size + int(counts.sum()) if by_rank else 1
        self._places = [self._places_of(*theirs[:3]) for theirs in by_rank]
        count = np.zeros(layout.entries.size) + holders.count
        self.holders = self._joined(count, np.ones((context.agents.size, layout.dim)))

    def _places_of(self, agents: Indices, private: Indices, entries: Indices) -> Indices:
        """For each cell of a rank's rows, its entry. The padding lies just past the end."""
        own = np.arange(self._layout.dim - self._layout.shared)
        shared = np.broadcast_to(entries, (agents.size, self._layout.shared))
        places = np.hstack(
            [shared, np.where(own < private[:, None] * self._has_private, self._firsts[agents, None] + own, -1)]
        )
        return np.where(places < 0, self._size, places)

    def pass_on(self, query: Query | None, x: Rows) -> Query | None:
        shares: list[Query | None] = [None] * len(self._places)
        if query:
            padded = _with_vectors(query, lambda vector: np.append(vector, 0.0))
            shares = [_with_vectors(padded, itemgetter(own)) for own in self._places]
        own, is_shared = self.world.scatter(shares), np.arange(self._layout.dim) < self._layout.shared
        return _with_vectors(own, lambda rows: np.where(is_shared, rows, x)) if own and not self._has_private else own

    def whole(self, point: Points) -> Vector:
        return self._joined(self._layout.by_entry(point), point)

    def sums(self, **own: Rows | float) -> SimpleNamespace:
        arrays = {name: rows for name, rows in own.items() if isinstance(rows, np.ndarray)}
        found = {name: self._joined(self._holders.sum(self._by_view(rows)), rows) for name, rows in arrays.items()}
        if numbers := {name: number for name, number in own.items() if name not in arrays}:
            found |= vars(super().sums(**numbers))
        return SimpleNamespace(**found)

    def largest(self, rows: Rows) -> Vector:
        return self._joined(self._holders.max(self._by_view(rows)), rows)

    def norms(self, sizes: Rows) -> Vector:
        most = self._holders.max(sizes)
        shares = sizes[:, : self._layout.shared] / self._layout.in_rows(np.where(most > 0, most, 1.0), 1.0)
        return self._joined(most * np.sqrt(self._holders.sum(np.square(shares))), sizes)

    def scaling(self, of_rows: Scaling) -> Scaling:
        if of_rows.scales is None:
            return Scaling()
        scales = np.broadcast_to(of_rows.scales, (self._layout.private.size, self._layout.dim))
        return Scaling(self.whole(scales), basis=of_rows.basis if self.world.is_root else None)

    def private_name(self, entry: int) -> str:
        agent = int(np.searchsorted(self._firsts, entry, side="right")) - 1
        return f"private entry {entry - self._firsts[agent]} of {self._labels[agent]}"

    def _by_view(self, rows: Rows) -> Any:
        return rows.reshape(len(rows), -1, self._layout.dim)

    def _joined(self, by_entry: Vector, rows: Rows) -> Vector:
        """The root's vector, from what the holders of the shared entries found and from the private columns."""
        views, layout = self._by_view(rows), self._layout
        shared = self._holders.to_root(by_entry)
        private = self.world.gather(views[..., layout.shared :]) if self._has_private else []
        whole = np.ones((views.shape[1], self._size + 1))
        if self.world.is_root:
            whole[:, : layout.size] = shared
        for places, theirs in zip(self._places, private, strict=False):
            whole[:, places[:, layout.shared :]] = theirs.transpose(1, 0, 2)
        return whole[:, :-1].ravel()


class OwnPrivateEntries(Entries):
    """The private entries of this rank's agents, which it checks by itself while the shared ones stay as they are."""

    def __init__(self, context: RankContext, layout: Layout) -> None:
        super().__init__(World(), context.agents.size)
        place = np.arange(layout.dim) - layout.shared
        self._context, self._layout, self._cells = context, layout, (place >= 0) & (place < layout.private[:, None])
        self.holders = np.ones(self._cells.sum())

    def pass_on(self, query: Query | None, x: Rows) -> Query | None:
        def in_rows(vector: Vector) -> Rows:
            rows = x.copy()
            rows[self._cells] = vector
            return rows

        return query and _with_vectors(query, in_rows)

    def whole(self, point: Points) -> Vector:
        return self.largest(np.broadcast_to(point, self._cells.shape))

    def sums(self, **own: Rows | float) -> SimpleNamespace:
        return SimpleNamespace(**{name: self.largest(rows) if np.ndim(rows) else rows for name, rows in own.items()})

    def largest(self, rows: Any) -> Vector:
        return rows.reshape(self.count, -1, self._layout.dim).transpose(1, 0, 2)[:, self._cells].ravel()

    def norms(self, sizes: Rows) -> Vector:
        return self.largest(sizes)

    def scaling(self, of_rows: Scaling) -> Scaling:
        return Scaling() if of_rows.scales is None else Scaling(self.whole(of_rows.scales))

    def private_name(self, entry: int) -> str:
        row, column = np.argwhere(self._cells)[entry].tolist()
        return f"private entry {column - self._layout.shared} of {self._context.label(row)}"


def _with_vectors(query: Query, change: Callable[[Any], Any]) -> Query:
    return query[0], tuple(change(given) if isinstance(given, np.ndarray) else given for given in query[1])
