"""The communication graph. Only the root holds it whole."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.files.graphs.places import Places


@dataclass
class Turns:
    """Which of a graph's edges exist in each round, counted from 0.

    Attributes:
        known: the edges' numbers for each graph of a list, or for a function's first rounds.
        later: the same for a function's later rounds.
        mixing: the name of the mixing matrix, if the user chose one.
    """

    known: list[Indices]
    later: Callable[[int], Indices] | None = None
    mixing: str | None = None

    def edges(self, round: int) -> Indices:
        return self.later(round) if self.later and round >= len(self.known) else self.known[round % len(self.known)]


@dataclass(frozen=True)
class Graph:
    """A simple graph. All but `directions` and `links` take each edge as running both ways.

    Attributes:
        names: of the agents.
        edges: a row (i, j) for each edge, with i < j, sorted.
        numbers: what `{agent}` stands for: each agent's place before any nodes were dropped.
        places: the agents' coordinates, if the graph came with any.
        directions: for each edge, whether it carries from i to j, and from j to i. None if all carry both ways.
        turns: on a changing network. `edges` then has all that may exist.
    """

    names: list[str]
    edges: Indices
    numbers: Indices
    places: Places | None = None
    directions: NDArray[np.bool_] | None = None
    turns: Turns | None = None

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def degrees(self) -> Indices:
        return np.bincount(self.edges.ravel(), minlength=self.size)

    @cached_property
    def adjacency(self) -> tuple[Indices, Indices, Indices]:
        """In CSR form: offsets by agent, the sorted neighbours, and the edge that leads to each."""
        tails, heads = np.concatenate([self.edges, self.edges[:, ::-1]]).T
        order = np.argsort(tails * self.size + heads, kind="stable")  # which is quick on sorted runs
        offsets = np.concatenate([[0], np.cumsum(self.degrees)])
        return offsets, heads[order], order % max(len(self.edges), 1)

    @cached_property
    def links(self) -> Indices:
        """A row (sender, hearer) for each direction in which an edge carries, sorted."""
        _, hearers, edges = self.adjacency
        senders = np.repeat(np.arange(self.size), self.degrees)
        links = np.column_stack([senders, hearers])
        return links if self.directions is None else links[self.directions[edges, (senders > hearers).astype(int)]]

    @property
    def presence(self) -> Vector:
        """For each edge, the share of the known rounds in which it exists."""
        if not self.turns:
            return np.ones(len(self.edges))
        return np.bincount(np.concatenate(self.turns.known), minlength=len(self.edges)) / len(self.turns.known)

    def digest(self) -> str:
        content = repr(self.names).encode() + self.edges.astype("<i8").tobytes()
        if self.directions is not None:
            content += self.directions.tobytes()
        for edges in self.turns.known if self.turns else ():
            content += hashlib.sha256(edges.astype("<i8").tobytes()).digest()
        return hashlib.sha256(content).hexdigest()

    def parts(self) -> Indices:
        """For each agent, the lowest agent that it is connected to."""
        leader = np.arange(self.size)
        while True:
            ends = leader[self.edges]
            if (ends[:, 0] == ends[:, 1]).all():
                return leader
            np.minimum.at(leader, ends.max(axis=1), ends.min(axis=1))
            while (leader[leader] != leader).any():
                leader = leader[leader]

    def strong_parts(self) -> Indices:
        """For each agent, a label that it shares with those that it can both reach and be reached by."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        senders, hearers = self.links.T.astype(np.int32)
        links = csr_array((np.ones(senders.size, np.int8), (senders, hearers)), shape=(self.size, self.size))
        return connected_components(links, connection="strong")[1]

    def along(self, arcs: Indices) -> "Graph":
        """With each edge carrying only in the directions that are among the rows (sender, hearer)."""
        directions = np.isin(self.edges @ [[self.size, 1], [1, self.size]], arcs @ [self.size, 1])
        return replace(self, directions=None if directions.all() else directions)

    def keep(self, kept: np.ndarray) -> "Graph":
        """The graph on the agents where `kept` is true."""
        renumbered = np.cumsum(kept) - 1
        names = [name for name, keep in zip(self.names, kept, strict=True) if keep]
        places = self.places and self.places._replace(points=self.places.points[kept])
        whole = kept[self.edges].all(axis=1)
        directions = None if self.directions is None or self.directions[whole].all() else self.directions[whole]
        return Graph(names, renumbered[self.edges[whole]], self.numbers[kept], places, directions)
