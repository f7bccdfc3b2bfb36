"""From what the user asked for to a connected graph, its mixing matrix and the agents' ranks."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import nearest
from dffp_mpi.files.limits import MAX_AGENTS
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.mixing import MIXINGS, own_weights
from dffp_mpi.network.placement import in_order, place
from dffp_mpi.network.topologies import TOPOLOGIES, make_topology


class NetworkKeys(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The table `[network]` of a problem file."""

    graph: str = "cycle"
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0
    degree: Annotated[float, msgspec.Meta(gt=0, le=MAX_AGENTS)] | None = None
    largest_component: bool = False
    mixing: str | None = None
    placement: str | list[int] = "auto"
    read: ReadOptions = ReadOptions()


def is_topology(source: Any) -> bool:
    return isinstance(source, str) and source in TOPOLOGIES


def choose_graph(source: Any, agents: int | None, keys: NetworkKeys) -> tuple[Graph, list[str]]:
    """The graph, and notes for the user. `source` is a topology's name, a file or a NetworkX graph."""
    if is_topology(source):
        assert agents is not None
        return make_topology(source, agents, keys.degree, keys.seed), []
    from dffp_mpi.files.graphs.reading import from_networkx, read_graph

    if isinstance(source, str | Path):
        title = str(source)
        if not Path(source).exists():
            raise InputError(
                f"The graph '{source}' is neither a file nor one of {', '.join(TOPOLOGIES)}."
                + nearest(title, list(TOPOLOGIES))
            )
        found = read_graph(Path(source), keys.read)
    elif hasattr(source, "nodes") and hasattr(source, "edges"):
        title, found = "The graph", from_networkx(source)
    else:
        raise InputError(f"graph is {source!r:.60}. Give a topology's name, a file or a NetworkX graph.")
    if not found.names:
        raise InputError(f"{title} has no nodes. Give a graph with at least one.")
    graph, notes = Graph(found.names, found.edges, np.arange(len(found.names)), found.places), list(found.notes)
    parts = graph.parts()
    if parts.any():
        sizes = np.bincount(parts)
        listed = sorted(sizes[sizes > 0].tolist(), reverse=True)
        if not keys.largest_component:
            raise InputError(
                f"{title} is disconnected: it has {len(listed)} parts, of sizes "
                f"{', '.join(map(str, listed[:12]))}{', ...' * (len(listed) > 12)}. "
                "Connect them, or keep the largest with --largest-component."
                + (f" It was read as {found.form}." if found.form else "")
            )
        notes.append(f"{title}: kept the largest part, {listed[0]} of {graph.size} nodes.")
        graph = graph.keep(parts == sizes.argmax())
    if agents not in (None, graph.size):
        raise InputError(f"{title} has {graph.size} nodes, but {agents} agents were asked for. Drop --agents.")
    return graph, notes


def choose_mixing(mixing: Any, graph: Graph, folder: Path) -> Vector | None:
    """The weights that the user chose, by name, file or matrix. None leaves the choice to the method."""
    if mixing is None:
        return None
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
