"""How links are numbered, and laid out in a rank's buffer. A link is one direction of an edge."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Flags, Indices, Vector
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.placement import Part


@dataclass(frozen=True)
class Links:
    """The links that leave this rank's agents: agent after agent, and each agent's by its neighbours' numbers.

    Attributes:
        row: of the link's own agent, in this rank's arrays.
        agent, neighbour: the numbers of its two ends, in the whole graph.
        weight: its entry of the mixing matrix W.
    """

    row: Indices
    agent: Indices
    neighbour: Indices
    weight: Vector
    _agents: int

    @property
    def offsets(self) -> Indices:
        """Where each agent's links begin, and then their number."""
        return self.row.searchsorted(np.arange(self._agents + 1))

    def sum(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """For each agent, the sum of its links' rows of `values`."""
        total = np.zeros((self._agents, *values.shape[1:]))
        np.add.at(total, self.row, values)
        return total


def link_ends(graph: Graph) -> NDArray[np.int64]:
    """The tails and the heads of all links, in the order of `Links`, against a one-way edge too."""
    return np.stack([np.repeat(np.arange(graph.size), graph.degrees), graph.adjacency[1]])


def opposite_links(graph: Graph) -> Indices:
    return np.lexsort(link_ends(graph))


def row_a_link(part: Part, links: Links) -> Part:
    """A buffer with a row a link. Its `neighbours` are the rows that hold the opposite links."""
    count = links.row.size
    opposite = np.empty(count, dtype=np.int64)
    # Links arrive in the order in which the other end holds them.
    arriving = np.lexsort((links.agent, links.neighbour))
    local = part.neighbours < part.agents.size
    opposite[arriving[local[arriving]]] = np.flatnonzero(local)
    sends, receives, halo, filled = {}, {}, [np.empty(0, dtype=np.int64)], count
    for rank, where in part.receives.items():
        crossing = (where.start <= part.neighbours) & (part.neighbours < where.stop)
        theirs = arriving[crossing[arriving]]
        sends[rank], receives[rank] = np.flatnonzero(crossing), slice(filled, filled + theirs.size)
        opposite[theirs] = np.arange(filled, filled + theirs.size)
        halo.append(links.neighbour[theirs])
        filled += theirs.size
    return replace(
        part, agents=links.agent, neighbours=opposite, halo=np.concatenate(halo), sends=sends, receives=receives
    )


def one_way(senders: Part, own: Indices, outward: Flags, inward: Flags) -> Part:
    """Without the rows that would cross ranks for no link that carries them. `own` is the row that each link sends."""
    local, theirs = senders.agents.size, senders.neighbours
    kept = np.arange(local + senders.halo.size) < local
    kept[theirs[inward]] = True
    before = np.concatenate([[0], np.cumsum(kept)])
    sends, receives = {}, {}
    for rank, where in senders.receives.items():
        if (rows := np.unique(own[outward & (where.start <= theirs) & (theirs < where.stop)])).size:
            sends[rank] = rows
        if kept[where].any():
            receives[rank] = slice(int(before[where.start]), int(before[where.stop]))
    neighbours = np.where(inward, before[theirs], own)
    return replace(senders, neighbours=neighbours, halo=senders.halo[kept[local:]], sends=sends, receives=receives)
