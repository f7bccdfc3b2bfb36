"""GraphML, as NetworkX, igraph, Gephi and yEd write it."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from dffp_mpi.files.graphs.graph import WEIGHT_NAMES, GraphBuilder, GraphFile
from dffp_mpi.files.graphs.xml_tree import only_graph, required
from dffp_mpi.files.source import Source


def read_graphml(source: Source, root: Element) -> GraphFile:
    graph = only_graph(source, root)
    if graph.find(".//hyperedge") is not None:
        raise source.error("the graph has hyperedges. Replace each by edges between two nodes.")
    meaning = {key.get("id"): key.get("attr.name", key.get("id", "")).lower() for key in root.findall("key")}
    builder = GraphBuilder(source, directed=graph.get("edgedefault") == "directed")
    for edge in graph.iter("edge"):
        builder.links.append((required(source, edge, "source"), required(source, edge, "target"), None))
        stated = edge.get("directed")
        builder.one_way.append(stated == "true" if stated else graph.get("edgedefault") == "directed")
        builder.directed |= builder.one_way[-1]
        builder.weighted |= any(meaning.get(data.get("key")) in WEIGHT_NAMES for data in edge.findall("data"))
    linked = {end for link in builder.links for end in link[:2]}
    for node in graph.iter("node"):
        node_id = required(source, node, "id")
        # A node that only holds others is a frame in a drawing.
        if node.find("graph") is None or node_id in linked:
            label = next(filter(str.strip, _labels(node, meaning)), "")
            builder.add_node(node_id, label, attributes=_attributes(node, meaning))
    return builder.graph("GraphML")


def _labels(node: Element, meaning: dict[str | None, str]) -> Iterator[str]:
    for wanted in ("label", "name"):
        yield from (data.text or "" for data in node.findall("data") if meaning.get(data.get("key")) == wanted)
    yield from (drawn.text or "" for drawn in node.findall("data//NodeLabel"))


def _attributes(node: Element, meaning: dict[str | None, str]) -> dict[str, str | None]:
    attributes = {meaning.get(data.get("key"), ""): data.text for data in node.findall("data")}
    for drawn in node.findall("data//Geometry"):
        attributes |= drawn.attrib
    return attributes
