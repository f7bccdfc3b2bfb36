"""GraphML, as NetworkX, igraph, Gephi and yEd write it."""

import io
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from dffp_mpi.files import limits
from dffp_mpi.files.graphs.graph import WEIGHT_NAMES, GraphFile, Records
from dffp_mpi.files.source import Source

MARK = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|graphml)")


def read_graphml(source: Source, text: str) -> GraphFile:
    # NetworkX's reader expands entities, and fails on attribute values that are of no use here.
    root = _parse(source, text)
    graphs = root.findall("graph")
    if root.tag != "graphml" or len(graphs) != 1:
        raise source.error("this XML is not <graphml> with one <graph>. Export the graph as GraphML.")
    if graphs[0].find(".//hyperedge") is not None:
        raise source.error("the graph has hyperedges. Replace each by edges between two nodes.")
    meaning = {key.get("id"): key.get("attr.name", key.get("id", "")).lower() for key in root.findall("key")}
    records = Records(source, directed=graphs[0].get("edgedefault") == "directed")
    for edge in graphs[0].iter("edge"):
        records.links.append((_required(source, edge, "source"), _required(source, edge, "target"), None))
        records.directed |= edge.get("directed") == "true"
        records.weighted |= any(meaning.get(data.get("key")) in WEIGHT_NAMES for data in edge.findall("data"))
    linked = {end for link in records.links for end in link[:2]}
    for node in graphs[0].iter("node"):
        node_id = _required(source, node, "id")
        # A node that only holds others is a frame in a drawing.
        if node.find("graph") is None or node_id in linked:
            records.add_node(node_id, next(filter(str.strip, _labels(node, meaning)), ""))
    return records.graph("GraphML")


def _labels(node: Element, meaning: dict[str | None, str]) -> Iterator[str]:
    for wanted in ("label", "name"):
        yield from (data.text or "" for data in node.findall("data") if meaning.get(data.get("key")) == wanted)
    yield from (drawn.text or "" for drawn in node.findall("data//NodeLabel"))


def _required(source: Source, element: Element, attribute: str) -> str:
    value = element.get(attribute)
    if value is None:
        raise source.error(f"a <{element.tag}> has no '{attribute}'. Add it.")
    return value.strip()


def _parse(source: Source, text: str) -> Element:
    """The tree, with namespaces removed from its tags."""
    from defusedxml import DefusedXmlException, ElementTree

    depth, stripped = 0, text.lstrip()
    try:
        for event, element in ElementTree.iterparse(io.StringIO(stripped), events=("start", "end")):
            depth += 1 if event == "start" else -1
            element.tag = element.tag.rpartition("}")[2]
            if depth > limits.MAX_NESTING:
                raise source.too_deep()
    except ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(stripped))
        cause = str(error).partition(": line")[0]
        raise source.error(f"the XML is broken ({cause}). Correct it, or export the graph again.", line) from None
    except DefusedXmlException:
        raise source.error("the XML defines entities, which are never expanded. Remove its DOCTYPE.") from None
    return element
