"""The communication graph. Only the root holds it whole."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Indices
from dffp_mpi.files.graphs.places import Places


@dataclass(frozen=True)
class Graph:
    """A simple graph. All but `directions` and `links` take each edge as running both ways.

    Attributes:
        names: of the agents.
        edges: a row (i, j) for each edge, with i < j, sorted.
        numbers: what `{agent}` stands for: each agent's place before any nodes were dropped.
        places: the agents' coordinates, if the graph came with any.
        directions: for each edge, whether it carries from i to j, and from j to i. None if all carry both ways.
    """

    names: list[str]
    edges: Indices
    numbers: Indices
    places: Places | None = None
    directions: NDArray[np.bool_] | None = None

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

    def digest(self) -> str:
        content = repr(self.names).encode() + self.edges.astype("<i8").tobytes()
        if self.directions is not None:
            content += self.directions.tobytes()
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
