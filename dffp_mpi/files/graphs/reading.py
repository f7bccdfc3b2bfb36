"""Reading a graph in any format."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from dffp_mpi.files import foreign, matlab
from dffp_mpi.files.graphs import (
    adjacency,
    edge_list,
    gexf,
    gml,
    graphml,
    matpower,
    matpower_case,
    node_link,
    pajek,
    sndlib,
    xml_tree,
)
from dffp_mpi.files.graphs.graph import WEIGHT_NAMES, GraphBuilder, GraphFile, check_node_count
from dffp_mpi.files.graphs.lookalikes import refuse_tgf_and_metis
from dffp_mpi.files.graphs.numbered_edges import read_numbered_edges
from dffp_mpi.files.graphs.text_rows import split_rows
from dffp_mpi.files.hints import counted, quote
from dffp_mpi.files.options import DETECT, ReadOptions
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables import matrix_market, parquet
from dffp_mpi.files.tables import reading as tables
from dffp_mpi.files.tables.table import Table, from_array
from dffp_mpi.files.tables.workbook import read_sheet
from dffp_mpi.files.text.cells import Grid, Row
from dffp_mpi.files.text.decoding import decode

__all__ = ["GraphFile", "from_networkx", "read_graph"]

FORMATS = ("edges", "adjacency", "adjlist", "gml", "graphml", "gexf", "pajek", "sndlib", "json", "mtx", "matpower")
ALIASES = {
    "edgelist": "edges",
    "edge-list": "edges",
    "matrix": "adjacency",
    "node-link": "json",
    "matrix-market": "mtx",
}
SUFFIXES = {f".{name}": name for name in ("edges", "adjlist", "gml", "graphml", "gexf", "json", "mtx")}
SUFFIXES |= {".edgelist": "edges", ".paj": "pajek", ".m": "matpower"}
SIGNATURES = {
    "mtx": matrix_market.SIGNATURE.match,
    "json": node_link.SIGNATURE.match,
    "gml": gml.SIGNATURE.search,
    "matpower": matpower_case.SIGNATURE.search,
    "pajek": pajek.SIGNATURE.search,
    "sndlib": sndlib.SIGNATURE.search,
}
READERS: dict[str | None, Callable[[Source, str], GraphFile]] = {
    "gml": gml.read_gml,
    "json": node_link.read_node_link,
    "matpower": lambda source, text: matpower.graph_of(matpower_case.from_text(source, text)),
    "pajek": pajek.read_pajek,
    "sndlib": sndlib.read_native,
}
XML_READERS = {"graphml": graphml.read_graphml, "gexf": gexf.read_gexf, "network": sndlib.read_xml}
MATRIX_MARKET_ROWS = re.compile(r"^[ \t]*([0-9]{1,18})\s", re.M)
BYTES_PER_CHARACTER = 20


def read_graph(path: Path, options: ReadOptions = DETECT) -> GraphFile:
    """Read a graph as simple and undirected, with a note for what that leaves out. It may be disconnected."""
    source = Source(Path(path), options, section="network.read")
    graph = _read(source, source.stated_format(FORMATS, ALIASES))
    source.read_as(f"{graph.form}; {counted(len(graph.names), 'node')}, {counted(len(graph.edges), 'edge')}")
    return graph


def _read(source: Source, stated: str | None) -> GraphFile:
    match tables.binary_format(source):
        case "xlsx":
            return _from_cells(source, read_sheet(source), stated)
        case "parquet":
            source.options = msgspec.structs.replace(source.options, header=True)
            return _from_cells(source, parquet.read_parquet_cells(source, edge_list.end_columns), stated)
        case "mat":
            return _from_matlab(source, stated)
    if array := tables.read_binary_table(source, None):
        return _from_array(source, array, stated)
    text = decode(source)
    source.require_memory(BYTES_PER_CHARACTER * len(text))
    kind = stated or _text_format(source, text[: foreign.SAMPLE])
    if kind in ("graphml", "gexf") or (stated in (None, "sndlib") and xml_tree.SIGNATURE.match(text)):
        return _from_xml(source, text)
    if kind in READERS:
        return READERS[kind](source, text)
    if kind == "mtx" or matrix_market.SIGNATURE.match(text):
        if rows := MATRIX_MARKET_ROWS.search(text):
            check_node_count(source, int(rows[1]))
        return adjacency.from_matrix(source, matrix_market.read_matrix_market(source, text).values, first=1)
    source.refuse_foreign(text)
    if kind in (None, "edges") and (graph := read_numbered_edges(source, text)):
        return graph
    grid = split_rows(source, text)
    refuse_tgf_and_metis(source, text, grid.rows)
    return _from_cells(source, grid, kind)


def from_networkx(graph: Any) -> GraphFile:
    """A NetworkX graph of any class, ordered and simplified as a file's is."""
    builder = GraphBuilder(Source(Path("the NetworkX graph"), DETECT), directed=graph.is_directed())
    check_node_count(builder.source, len(graph.nodes))
    for node, attributes in graph.nodes(data=True):
        label = attributes.get("label")
        lowered = {str(name).lower(): value for name, value in attributes.items()}
        builder.add_node(str(node), "" if label is None else str(label), attributes=lowered)
    # An edge may hold 1.0 for the node 1, which is equal to it but spelled otherwise.
    ids = dict(zip(graph.nodes, builder.labels, strict=True))
    for tail, head, attributes in graph.edges(data=True):
        builder.links.append((ids[tail], ids[head], None))
        builder.weighted |= not WEIGHT_NAMES.isdisjoint(attributes)
    return builder.graph("")


def _text_format(source: Source, start: str) -> str | None:
    return next((name for name, found in SIGNATURES.items() if found(start)), SUFFIXES.get(source.suffix))


def _from_xml(source: Source, text: str) -> GraphFile:
    if not re.search("<(graphml|gexf|network)", text[: foreign.SAMPLE]):
        source.refuse_foreign(text)
    root = xml_tree.parse(source, text)
    if root.tag not in XML_READERS or (root.tag == "network" and root.find("networkStructure") is None):
        raise source.error(
            f"this XML, of <{root.tag:.60}>, is not GraphML, GEXF or SNDlib. Export the graph as GraphML."
        )
    return XML_READERS[root.tag](source, root)


def _from_matlab(source: Source, kind: str | None) -> GraphFile:
    variables = matlab.read_variables(source)
    if kind == "matpower" or (kind is None and matpower_case.case_prefixes(variables)):
        return matpower.graph_of(matpower_case.from_variables(source, variables))
    name, matrix = matlab.choose_matrix(source, variables, vectors=False)
    if not isinstance(matrix, np.ndarray):
        check_node_count(source, matrix.shape[0])
    graph = _from_array(source, from_array(source, matrix), kind)
    graph.form += f" in {quote(name)}"
    return graph


def _from_cells(source: Source, grid: Grid, kind: str | None) -> GraphFile:
    if kind == "adjlist":
        return edge_list.read_neighbour_lists(source, grid)
    if kind != "edges" and (graph := adjacency.matrix_in(source, grid, stated=kind == "adjacency")):
        return graph
    if kind == "adjacency":
        raise source.error(
            "there is no square matrix here. Give each node a row and a column, under the same names if any."
        )
    return edge_list.read_edge_list(source, grid)


def _from_array(source: Source, table: Table, kind: str | None) -> GraphFile:
    sparse = not isinstance(table.values, np.ndarray)
    ends = edge_list.end_columns(table.names or [])
    if kind == "adjacency" or (not (kind or ends) and (sparse or adjacency.is_adjacency(source, table.values))):
        return adjacency.from_matrix(source, table.values)
    values = table.dense()[:, ends or slice(None)]
    # Graph-learning libraries store edges as a 2 × m array.
    if len(values) == 2 and values.shape[1] > 3:
        values = values.T
    if values.shape[1] not in (2, 3) or (values[:, :2] % 1).any():
        raise source.error("the array is neither square nor pairs of whole numbers. Save one or the other.")
    if np.abs(values[:, :2]).max() >= 2**53:
        raise source.error("the nodes' numbers are too large to be told apart in an array. Save the edges as text.")
    check_node_count(source, len(np.unique(values[:, :2])))
    source.unit = "row"
    rows = [Row(n, [f"{value:.0f}" for value in row]) for n, row in enumerate(values.tolist(), 1)]
    return edge_list.read_edge_list(source, Grid(rows))
