"""From what the user asked for to a connected graph, its mixing matrix and the agents' ranks."""

from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError, WrongType
from dffp_mpi.files.hints import nearest, quote
from dffp_mpi.files.limits import MAX_AGENTS
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.mixing import MIXINGS, own_weights
from dffp_mpi.network.placement import in_order, place
from dffp_mpi.network.topologies import TOPOLOGIES, make_topology

if TYPE_CHECKING:
    from dffp_mpi.files.graphs.graph import GraphFile


class NetworkKeys(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The table `[network]` of a problem file."""

    graph: str = "cycle"  # a topology's name, or a graph file
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0  # the seed of a random graph
    degree: Annotated[float, msgspec.Meta(gt=0, le=MAX_AGENTS)] | None = None  # the mean degree of a random graph
    largest_component: bool = False  # keep the largest part of a disconnected graph, in place of refusing it
    directed: bool = False  # keep the graph's directions, so that some links run one way
    mixing: str | None = None  # the matrix W: `laplacian`, `metropolis` or a table. The default is the method's
    placement: str | list[int] = "auto"  # each agent's rank: `auto`, `blocks`, a list or a file
    # graphs that are taken in turn, in place of `graph`: files, topologies, or lists of edges
    sequence: list[str | list[tuple[int | str, int | str]]] | None = None
    read: ReadOptions = ReadOptions()  # a table that settles how an ambiguous graph file is read


def is_topology(source: Any) -> bool:
    return isinstance(source, str) and source in TOPOLOGIES


def _require_graph_type(source: Any) -> None:
    is_values = isinstance(source, Collection) and not isinstance(source, bytes | bytearray | dict)
    if not (
        source is None or isinstance(source, PathLike) or is_values or hasattr(source, "tocsr") or is_networkx(source)
    ):
        raise WrongType(
            f"graph is {source!r:.60}. Give a topology's name, a file, a NetworkX graph, "
            "an adjacency matrix or a list of edges."
        )


def is_networkx(source: Any) -> bool:
    return hasattr(source, "nodes") and hasattr(source, "edges")


def choose_graph(source: Any, agents: int | None, keys: NetworkKeys) -> tuple[Graph, list[str]]:
    """The graph, and notes for the user. `source` is a topology's name, a file, or a graph in memory."""
    title = str(source) if isinstance(source, str | PathLike) else "The graph"
    if is_topology(source):
        assert agents is not None
        graph, notes = make_topology(source, agents, keys.degree, keys.seed), list[str]()
    else:
        found = read_source(source, keys.read)
        if not found.names:
            raise InputError(f"{title} has no nodes. Give a graph with at least one.")
        graph, notes = Graph(found.names, found.edges, np.arange(len(found.names)), found.places), list(found.notes)
        if keys.directed and found.arcs is not None:
            graph, notes = graph.along(found.arcs), [note for note in notes if note not in found.merging_notes]
        graph = _connected(graph, title, found.form, keys, notes)
    if agents not in (None, graph.size):
        raise InputError(f"{title} has {graph.size} nodes, but {agents} agents were asked for. Drop --agents.")
    if keys.directed and graph.directions is None:
        notes.append(f"{title} has no one-way edge, so network.directed changes nothing.")
    return graph, notes


def read_source(source: Any, options: ReadOptions) -> "GraphFile":
    from dffp_mpi.files.graphs.in_memory import from_values
    from dffp_mpi.files.graphs.reading import from_networkx, read_graph

    _require_graph_type(source)
    if not isinstance(source, str | PathLike):
        return from_networkx(source) if is_networkx(source) else from_values(source)
    if not Path(source).exists():
        raise InputError(
            f"The graph '{source}' is neither a file nor one of {', '.join(TOPOLOGIES)}."
            + nearest(str(source), list(TOPOLOGIES))
        )
    return read_graph(Path(source), options)


def _connected(graph: Graph, title: str, form: str, keys: NetworkKeys, notes: list[str]) -> Graph:
    parts = graph.parts() if graph.directions is None else graph.strong_parts()
    if not parts.any():
        return graph
    sizes = np.bincount(parts)
    listed = sorted(sizes[sizes > 0].tolist(), reverse=True)
    if not keys.largest_component:
        fault = (
            "is disconnected:"
            if graph.directions is None
            else f"is not strongly connected: {_dead_end(graph, parts)}, and"
        )
        raise InputError(
            f"{title} {fault} it has {len(listed)} parts, of sizes "
            f"{', '.join(map(str, listed[:12]))}{', ...' * (len(listed) > 12)}. "
            "Connect them, or keep the largest with --largest-component." + (f" It was read as {form}." if form else "")
        )
    notes.append(f"{title}: kept the largest part, {listed[0]} of {graph.size} nodes.")
    return graph.keep(parts == sizes.argmax())


def _dead_end(graph: Graph, parts: Indices) -> str:
    """In a graph that is not strongly connected, some component has no link out of it."""
    senders, hearers = parts[graph.links.T]
    stuck = int(np.isin(parts, senders[senders != hearers]).argmin())
    other = int((parts != parts[stuck]).argmax())
    return f"nothing gets from {quote(graph.names[stuck])} to {quote(graph.names[other])}"


def choose_mixing(mixing: Any, graph: Graph, folder: Path) -> Vector | None:
    """The weights that the user chose, by name, file or matrix. None leaves the choice to the method."""
    if mixing is None:
        return None
    if graph.turns:
        if not (isinstance(mixing, str) and mixing in MIXINGS):
            raise InputError(f"One mixing matrix cannot serve a changing network. Give one of {', '.join(MIXINGS)}.")
        graph.turns.mixing = mixing
    if not isinstance(mixing, str | Path):
        return own_weights(graph, mixing, "mixing")
    if mixing in MIXINGS:
        return MIXINGS[str(mixing)](graph)
    path = folder / mixing
    if not path.exists():
        raise InputError(
            f"network.mixing = '{mixing}' is neither a file nor one of {', '.join(MIXINGS)}."
            + nearest(str(mixing), list(MIXINGS))
        )
    from dffp_mpi.files.tables.reading import read_table

    return own_weights(graph, read_table(path).values, str(path))


def choose_owners(placement: str | list[int], graph: Graph, ranks: int, folder: Path) -> Indices:
    """Each agent's rank: `auto`, `blocks`, a list, or a file with one rank an agent."""
    if ranks > graph.size:
        raise InputError(
            f"There are more ranks ({ranks}) than agents ({graph.size}). Start at most {graph.size}, or raise --agents."
        )
    if placement == "auto" or ranks == 1:
        return place(graph, ranks)
    if placement == "blocks":
        return in_order(graph.size, ranks)
    if isinstance(placement, str):
        if not (folder / placement).exists():
            raise InputError(f"network.placement = '{placement}' is neither a file nor 'auto' or 'blocks'.")
        from dffp_mpi.files.tables.reading import read_table

        table = read_table(folder / placement)
        owners = table.column("rank") if table.has("rank") else table.vector()
    else:
        owners = np.array(placement, dtype=np.float64)
    if owners.size != graph.size or set(owners.tolist()) != set(range(ranks)):
        raise InputError(
            f"network.placement must give each of the {graph.size} agents a rank from 0 to {ranks - 1}, "
            "and each rank an agent."
        )
    return owners.astype(np.int64)
