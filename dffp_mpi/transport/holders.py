"""Sums over the agents that hold an entry. `operators/layout.py` says what rows and vectors by entry are."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.operators.layout import Layout
from dffp_mpi.transport.world import World, on_exact_grid, sum_by_name


class Holders:
    """For a rectangular layout, in which every rank has the whole of x. All methods but `own_share` are collective.

    They take the shared columns of this rank's rows. Axes between the first and the last are kept.

    Attributes:
        count: how many agents hold each entry.
        density: the mean share of all agents that hold an entry.
    """

    def __init__(self, world: World, layout: Layout, agents: int) -> None:
        self.world, self.layout, self.agents = world, layout, agents
        self.count: Any = agents
        self.density = 1.0

    def sum(self, rows: Rows) -> Vector:
        own = rows[..., : self.layout.shared].sum(axis=0)
        return self.world.sum(own.ravel()).reshape(own.shape)

    def max(self, rows: Rows) -> Vector:
        own = rows[..., : self.layout.shared].max(axis=0)
        return self.world.max(own.ravel()).reshape(own.shape)

    def sums(self, rows: dict[str, Rows], **over_ranks: Any) -> SimpleNamespace:
        """By name: each of the `rows` summed over its holders, and numbers or short vectors summed over the ranks."""
        by_entry = {name: own[:, : self.layout.shared].sum(axis=0) for name, own in rows.items()}
        return sum_by_name(self.world, **by_entry, **over_ranks)

    def exact_sum(self, rows: Rows) -> Vector:
        """The same to the last bit on any number of ranks, so that iterates may rest on it."""
        rows = rows[..., : self.layout.shared]
        return self.sum(on_exact_grid(rows, self._in_rows(self.max(np.abs(rows))), self.agents))

    def own_share(self, by_entry: Vector) -> float:
        """This rank's part of a sum over x, in which each entry counts once."""
        return float(by_entry.sum()) if self.world.is_root else 0.0

    def total(self, by_entry: list[Vector]) -> Vector:
        """The sum of each vector over x."""
        return np.array([vector.sum() for vector in by_entry])

    def to_root(self, by_entry: Vector) -> Vector:
        """On the root, the whole vector."""
        return by_entry

    def to_all(self, by_entry: Vector) -> Vector:
        """The whole vector, for a run's result."""
        return by_entry

    def from_root(self, whole: Any) -> Vector:
        """By entry, from the root's whole vector."""
        return self.world.broadcast(whole)

    def _in_rows(self, by_entry: Vector) -> Rows:
        return by_entry


class SparseHolders(Holders):
    """The first rank that holds an entry is its home. The others send their parts there, and get the result back."""

    def __init__(self, world: World, layout: Layout, agents: int) -> None:
        super().__init__(world, layout, agents)
        assert layout.places is not None
        self._places, of_entry = layout.places, layout.name_of_entry
        home = np.array([ranks[0] for ranks in layout.ranks], dtype=np.int64)[of_entry]
        self._at_home = home == world.rank
        self._homes = {rank: np.flatnonzero(home == rank) for rank in np.unique(home[~self._at_home]).tolist()}
        names_by_rank: dict[int, list[int]] = {}
        for k, rank in ((k, rank) for k, ranks in enumerate(layout.ranks) for rank in ranks[1:]):
            names_by_rank.setdefault(rank, []).append(k)
        self._guests = {rank: np.flatnonzero(np.isin(of_entry, own)) for rank, own in sorted(names_by_rank.items())}
        self.count = self.sum(np.ones(self._places.shape))
        self.density = float(self.total([self.count])[0]) / (agents * layout.size)

    def sum(self, rows: Rows) -> Vector:
        return self._reduce(rows, np.add, 0.0)

    def max(self, rows: Rows) -> Vector:
        return self._reduce(rows, np.maximum, -np.inf)

    def sums(self, rows: dict[str, Rows], **over_ranks: Any) -> SimpleNamespace:
        found = sum_by_name(self.world, **over_ranks)
        vars(found).update(zip(rows, self.sum(np.stack(list(rows.values()), axis=1)), strict=True))
        return found

    def own_share(self, by_entry: Vector) -> float:
        return float(by_entry[self._at_home].sum())

    def total(self, by_entry: list[Vector]) -> Vector:
        return self.world.sum(np.array([self.own_share(vector) for vector in by_entry]))

    def to_root(self, by_entry: Vector) -> Vector:
        whole = np.empty((*by_entry.shape[:-1], self.layout.size * self.world.is_root))
        for entries, values in self.world.gather((self.layout.entries[self._at_home], by_entry[..., self._at_home])):
            whole[..., entries] = values
        return whole

    def to_all(self, by_entry: Vector) -> Vector:
        return self.world.broadcast(self.to_root(by_entry))

    def from_root(self, whole: Any) -> Vector:
        return self.world.scatter([whole[entries] for entries in self.world.gather(self.layout.entries)])

    def _in_rows(self, by_entry: Vector) -> Rows:
        padded = np.concatenate([by_entry, np.zeros((*by_entry.shape[:-1], 1))], axis=-1)
        return np.moveaxis(padded[..., self._places], -2, 0)

    def _reduce(self, rows: Rows, combine: np.ufunc, neutral: float) -> Vector:
        layers = np.moveaxis(rows[..., : self.layout.shared], 0, -2).reshape(-1, self._places.size)
        found = np.full((len(layers), self.layout.entries.size + 1), neutral)
        for out, layer in zip(found, layers, strict=True):
            combine.at(out, self._places.ravel(), layer)
        if self.world.masks:  # a home would see each guest's own terms
            whole = np.full((len(layers), self.layout.size), neutral)
            whole[:, self.layout.entries] = found[:, :-1]
            whole = (self.world.sum if combine is np.add else self.world.max)(whole.ravel()).reshape(whole.shape)
            return whole[:, self.layout.entries].reshape(*rows.shape[1:-1], -1)
        for rank, part in self._swap(found, self._homes, self._guests).items():
            found[:, self._guests[rank]] = combine(found[:, self._guests[rank]], part)
        for rank, result in self._swap(found, self._guests, self._homes).items():
            found[:, self._homes[rank]] = result
        return found[:, :-1].reshape(*rows.shape[1:-1], -1)

    def _swap(self, layers: Rows, outgoing: dict[int, Indices], incoming: dict[int, Indices]) -> dict[int, Rows]:
        heard = {rank: np.empty((len(layers), entries.size)) for rank, entries in incoming.items()}
        self.world.swap({rank: layers.take(entries, axis=1) for rank, entries in outgoing.items()}, heard)
        return heard


def holders_of(world: World, layout: Layout, agents: int) -> Holders:
    """Collective."""
    return (Holders if layout.is_rectangular else SparseHolders)(world, layout, agents)
