"""XML as a tree of elements. Entities are never expanded, as NetworkX's readers would."""

import io
import re
from xml.etree.ElementTree import Element, ParseError

from dffp_mpi.files import limits
from dffp_mpi.files.graphs.graph import check_node_starts
from dffp_mpi.files.source import Source

SIGNATURE = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|graphml|gexf|network\b)")
NODE = re.compile(r"<node[\s/>]")


def required(source: Source, element: Element, attribute: str) -> str:
    value = element.get(attribute)
    if value is None:
        raise source.error(f"a <{element.tag}> has no '{attribute}'. Add it.")
    return value.strip()


def only_graph(source: Source, root: Element) -> Element:
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise source.error(f"there are {len(graphs)} <graph> elements. Export one graph.")
    return graphs[0]


def parse(source: Source, text: str) -> Element:
    """The tree, with namespaces removed from its tags."""
    from defusedxml import DefusedXmlException, ElementTree

    check_node_starts(source, text, NODE)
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
