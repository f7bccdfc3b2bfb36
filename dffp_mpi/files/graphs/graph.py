"""The simple undirected graph that every graph format is reduced to."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dffp_mpi.files import limits
from dffp_mpi.files.graphs.places import Place, Places, collect_places, place_in
from dffp_mpi.files.hints import counted, listing, quote
from dffp_mpi.files.source import Source

INTEGER = re.compile(r"[+-]?[0-9]{1,30}")
WHOLE_FLOAT = re.compile(r"[+-]?[0-9]+\.0*|[+-]?[0-9](\.[0-9]+)?[eE]\+[0-9]{2}")
WEIGHT_NAMES = {"weight", "value"}


@dataclass(eq=False)
class GraphFile:
    names: list[str]
    """Unique, in the agents' order."""
    edges: NDArray[np.int64]
    """Sorted rows (i, j) with i < j."""
    notes: list[str] = field(default_factory=list)
    form: str = ""
    """How the file was read, such as 'an edge list with a header'."""
    places: Places | None = None
    arcs: NDArray[np.int64] | None = None
    """Rows (sender, receiver), with repeats, for `network.directed`. None if no edge has a direction."""
    merging_notes: list[str] = field(default_factory=list)
    """Those of `notes` that hold only where directions are dropped."""


@dataclass
class GraphBuilder:
    """Collects nodes and edges as a file lists them, with repeats and loops. `graph` makes a simple graph of them."""

    source: Source
    labels: dict[str, str] = field(default_factory=dict)
    """By node id, in the file's order. Empty where a node has none."""
    links: list[tuple[str, str, int | None]] = field(default_factory=list)
    places: dict[str, Place] = field(default_factory=dict)
    directed: bool = False
    weighted: bool = False
    one_way: list[bool] = field(default_factory=list)
    """By link, whether it runs from its first end only. Where this is empty, `directed` holds for all."""

    def add_node(
        self, node: str, label: str = "", line: int | None = None, attributes: Mapping[str, Any] | None = None
    ) -> None:
        """`attributes`, named in lower case, may hold the node's place."""
        if node in self.labels:
            raise self.source.error(f"two nodes have the id {quote(node)}. Give each its own.", line)
        self.labels[node] = label
        if attributes and (place := place_in(attributes)):
            self.places[node] = place

    def graph(self, form: str) -> GraphFile:
        nodes = list(self.labels)
        check_node_count(self.source, len(nodes))
        numbers = {node: number for node in nodes if (number := whole_number(node)) is not None}
        if len(numbers) == len(nodes):
            nodes.sort(key=numbers.__getitem__)
        place = {node: i for i, node in enumerate(nodes)}
        for *ends, line in self.links:
            for end in ends:
                if end not in place:
                    raise self.source.error(
                        f"an edge ends at {quote(str(end))}, which is no node's id. Add the node, or remove the edge.",
                        line,
                    )
        pairs = [(place[tail], place[head]) for tail, head, _ in self.links]
        names = _unique_names(self.source, nodes, [self.labels[node] for node in nodes])
        graph = simplified(self.source, names, pairs, self.directed, self.weighted, form, self.one_way or self.directed)
        graph.places = collect_places(nodes, self.places)
        return graph


def whole_number(node: str) -> int | None:
    """The number of a node such as '7', or '7.0' and '7.00e+00' from an array of floats."""
    if INTEGER.fullmatch(node):
        return int(node)
    return int(float(node)) if WHOLE_FLOAT.fullmatch(node) and float(node).is_integer() else None


def check_node_count(source: Source, count: int) -> None:
    if count == 0:
        raise source.error("the graph has no nodes. Check that this is the right file.")
    if count > limits.MAX_AGENTS:
        raise source.error(f"there are more nodes than the limit of {limits.MAX_AGENTS:,} agents. Use a smaller graph.")


def check_node_starts(source: Source, text: str, mark: re.Pattern[str]) -> None:
    """Refuse too many nodes before any is built, by counting the matches of the text that starts one."""
    if len(text) > limits.MAX_AGENTS and (count := sum(1 for _ in islice(mark.finditer(text), limits.MAX_AGENTS + 1))):
        check_node_count(source, count)


def simplified(
    source: Source, names: list[str], pairs: ArrayLike, directed: bool, weighted: bool, form: str, one_way: ArrayLike
) -> GraphFile:
    listed = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
    ends, two_way = np.sort(listed, axis=1), ~np.broadcast_to(np.asarray(one_way, dtype=bool), len(listed))
    arcs = None if two_way.all() else np.concatenate([listed, listed[two_way, ::-1]])
    merging = []
    proper = ends[ends[:, 0] != ends[:, 1]]
    keys = np.sort(proper[:, 0] * len(names) + proper[:, 1])  # np.unique hashes, which takes many times as long
    edges = np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(names)))
    if directed:
        source.note("edge directions are ignored.")
        merging.append(source.notes[-1])
    if weighted:
        source.note("edge weights are ignored.")
    if loops := len(ends) - len(proper):
        source.note(f"dropped {counted(loops, 'self-loop')}.")
    if repeats := len(proper) - len(edges):
        source.note(f"merged {counted(repeats, 'repeated or reversed edge')}.")
        merging.append(source.notes[-1])
    return GraphFile(names, edges, source.notes, form, None, arcs, merging)


def _unique_names(source: Source, nodes: Sequence[str], labels: Sequence[str]) -> list[str]:
    names = [_tidy(label) or _tidy(node) or str(i) for i, (node, label) in enumerate(zip(nodes, labels, strict=True))]
    uses = Counter(names)
    taken = set(names)
    renamed = []
    # All nodes that share a name are renamed, so that none is given a data file meant for another.
    for i, name in enumerate(names):
        if uses[name] > 1:
            unique = f"{name}_{_tidy(nodes[i])}"
            while unique in taken:
                unique += f"_{i}"
            taken.add(unique)
            names[i] = unique
            renamed.append(unique)
    if renamed:
        source.note(f"nodes that share a label have their id added: {listing(renamed, most=6)}.")
    return names


def _tidy(name: str) -> str:
    """One line of printable text, with accents composed as keyboards type them."""
    printable = name if name.isprintable() else re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", name)
    return unicodedata.normalize("NFC", " ".join(printable.split()))
