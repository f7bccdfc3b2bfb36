"""GEXF of any version, as Gephi and NetworkX write it."""

from xml.etree.ElementTree import Element

from dffp_mpi.files.graphs.graph import GraphBuilder, GraphFile
from dffp_mpi.files.graphs.xml_tree import only_graph, required
from dffp_mpi.files.source import Source


def read_gexf(source: Source, root: Element) -> GraphFile:
    graph = only_graph(source, root)
    declared = graph.findall("attributes[@class='node']/attribute")
    meaning = {attribute.get("id"): attribute.get("title", "").lower() for attribute in declared}
    builder = GraphBuilder(source)
    for edge in graph.iter("edge"):
        builder.links.append((required(source, edge, "source"), required(source, edge, "target"), None))
        builder.one_way.append(edge.get("type", graph.get("defaultedgetype")) == "directed")
        builder.directed |= builder.one_way[-1]
        builder.weighted |= edge.get("weight", "1") not in ("1", "1.0")
    linked = {end for link in builder.links for end in link[:2]}
    for node in graph.iter("node"):
        node_id = required(source, node, "id")
        values = node.findall("attvalues/attvalue")
        attributes = {meaning.get(value.get("for", value.get("id")), ""): value.get("value") for value in values}
        for position in node.findall("position"):
            attributes |= position.attrib
        # A node that only holds others is a group.
        if node.find("nodes/node") is None or node_id in linked:
            builder.add_node(node_id, node.get("label", ""), attributes=attributes)
    if graph.get("mode") == "dynamic":
        source.note("times are ignored: every edge that ever exists is kept.")
    return builder.graph("GEXF")
