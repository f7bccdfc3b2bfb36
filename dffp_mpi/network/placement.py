"""Which rank holds which agents, and what each rank needs to know of the graph."""

from dataclasses import dataclass

import numpy as np

from dffp_mpi.arrays import Indices
from dffp_mpi.network.graph import Graph

_UNEVEN = 1.05  # the most that the fullest rank may hold, relative to an even share


@dataclass(frozen=True)
class Part:
    """One rank's share. Its buffer has its own agents' rows first, and then the halo: their remote neighbours.

    Attributes:
        agents, names, numbers: of its own agents, in order.
        offsets, neighbours: each agent's neighbours, as rows of the buffer, in the order of the whole graph.
        halo: the agent in each further row.
        sends: by rank, the rows that go there. A row goes once, however many neighbours it has there.
        receives: by rank, the rows of the buffer that it fills.
    """

    agents: Indices
    names: list[str]
    numbers: Indices
    offsets: Indices
    neighbours: Indices
    halo: Indices
    sends: dict[int, Indices]
    receives: dict[int, slice]


def in_order(size: int, ranks: int) -> Indices:
    return np.arange(size) * ranks // size


def cut_edges(graph: Graph, owners: Indices) -> int:
    return int((owners[graph.edges[:, 0]] != owners[graph.edges[:, 1]]).sum())


def place(graph: Graph, ranks: int) -> Indices:
    """Each agent's rank: by a partition if that is even and cuts fewer edges, else in order. Agent 0 is on rank 0."""
    plain = in_order(graph.size, ranks)
    if ranks in (1, graph.size) or cut_edges(graph, plain) <= ranks:
        return plain
    owners = partition(graph, ranks)
    loads = np.bincount(owners, minlength=ranks)
    even = loads.min() > 0 and loads.max() <= max(_UNEVEN * graph.size / ranks, np.bincount(plain).max())
    if not even or cut_edges(graph, owners) >= cut_edges(graph, plain):
        return plain
    first_agents = np.unique(owners, return_index=True)[1]
    return np.argsort(np.argsort(first_agents))[owners]


def partition(graph: Graph, ranks: int) -> Indices:
    try:
        import pymetis
    except ImportError:  # it has no wheel for Linux on ARM
        return _bisection(graph, ranks)
    offsets, neighbours, _ = graph.adjacency
    return np.array(pymetis.part_graph(ranks, pymetis.CSRAdjacency(offsets, neighbours))[1], dtype=np.int64)


def _bisection(graph: Graph, ranks: int) -> Indices:
    """Halve the agents again and again, by their distance from a peripheral one."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    offsets, neighbours, _ = graph.adjacency
    links = csr_array((np.ones(neighbours.size, np.int8), neighbours, offsets), shape=(graph.size, graph.size))
    shares, order = in_order(graph.size, ranks), np.arange(graph.size)
    starts = np.searchsorted(shares, np.arange(ranks + 1))

    def halve(first: int, last: int) -> None:
        if last - first > 1:
            agents = order[starts[first] : starts[last]]
            agents[:] = agents[reverse_cuthill_mckee(links[agents][:, agents], symmetric_mode=True)]
            halve(first, (first + last) // 2)
            halve((first + last) // 2, last)

    halve(0, ranks)
    return shares[np.argsort(order)]


def split(graph: Graph, owners: Indices, ranks: int) -> tuple[list[Part], list[Indices]]:
    """Each rank's part, and the graph's edge behind each of the part's neighbours."""
    _, heads, edges = graph.adjacency
    tails = np.repeat(np.arange(graph.size), graph.degrees)
    row_of = np.empty(graph.size, dtype=np.int64)
    parts, edges_by_rank = [], []
    for agents, slots in zip(_grouped(owners, ranks), _grouped(owners[tails], ranks), strict=True):
        own_tails, own_heads = tails[slots], heads[slots]
        crossing = owners[own_heads] != owners[agents[0]]
        halo = np.unique(own_heads[crossing])
        halo = halo[np.argsort(owners[halo], kind="stable")]
        row_of[np.concatenate([agents, halo])] = np.arange(agents.size + halo.size)
        sends, receives = {}, {}
        for peer in np.unique(owners[halo]).tolist():
            sends[peer] = row_of[np.unique(own_tails[owners[own_heads] == peer])]
            first, last = agents.size + np.searchsorted(owners[halo], [peer, peer + 1])
            receives[peer] = slice(int(first), int(last))
        offsets = np.concatenate([[0], np.cumsum(graph.degrees[agents])])
        names = [graph.names[agent] for agent in agents.tolist()]
        parts.append(Part(agents, names, graph.numbers[agents], offsets, row_of[own_heads], halo, sends, receives))
        edges_by_rank.append(edges[slots])
    return parts, edges_by_rank


def _grouped(labels: Indices, count: int) -> list[Indices]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])
