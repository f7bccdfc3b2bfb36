"""The nodes and links of an SNDlib network, in its native format or as XML. Its demands are no edges."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from dffp_mpi.files.graphs.graph import GraphBuilder, GraphFile, check_node_count
from dffp_mpi.files.graphs.xml_tree import required
from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source

SIGNATURE = re.compile(r"^[ \t]*(\?SNDlib native format|NODES[ \t]*\([ \t]*$)", re.M)
COMMENT = re.compile(r"(?<!\S)#.*")
SECTION_END = re.compile(r"^[ \t]*\)[ \t]*$", re.M)
PAIR = r"\s*\(\s*([^\s()]++)\s+([^\s()]++)\s*\)"
NODE = re.compile(rf"([^\s()]++)(?:{PAIR})?")
LINK = re.compile(rf"[^\s()]++{PAIR}.*")


def read_native(source: Source, text: str) -> GraphFile:
    text = COMMENT.sub("", text)
    builder = GraphBuilder(source)
    for line, node in _entries(source, text, "NODES", NODE, "Berlin ( 13.4 52.5 )"):
        builder.add_node(node[1], line=line, attributes={"longitude": node[2], "latitude": node[3]})
    links = _entries(source, text, "LINKS", LINK, "L1 ( Berlin Bonn ) ...")
    builder.links = [(link[1], link[2], line) for line, link in links]
    return _network(builder)


def read_xml(source: Source, root: Element) -> GraphFile:
    builder = GraphBuilder(source)
    for nodes in root.findall("networkStructure/nodes"):
        names = ("x", "y") if nodes.get("coordinatesType") == "pixel" else ("longitude", "latitude")
        for node in nodes.findall("node"):
            place = node.findtext("coordinates/x"), node.findtext("coordinates/y")
            builder.add_node(required(source, node, "id"), attributes=dict(zip(names, place, strict=True)))
    for link in root.findall("networkStructure/links/link"):
        builder.links.append((link.findtext("source", "").strip(), link.findtext("target", "").strip(), None))
    return _network(builder)


def _network(builder: GraphBuilder) -> GraphFile:
    if len(builder.labels) > 1 and not builder.links:
        raise builder.source.error("there are no links, as in SNDlib's demand matrices. Use the network's own file.")
    return builder.graph("an SNDlib network")


def _entries(
    source: Source, text: str, section: str, form: re.Pattern[str], example: str
) -> Iterator[tuple[int, re.Match[str]]]:
    start = re.search(rf"^[ \t]*{section}[ \t]*\([ \t]*$", text, re.M)
    if not start:
        raise source.error(f"there is no line '{section} ('. Use a network, and not a model or a solution.")
    first, end = text.count("\n", 0, start.start()) + 1, SECTION_END.search(text, start.end())
    if not end:
        raise source.error("this '(' is never closed. Copy the whole file again, or add a line ')'.", first)
    rows = [(n, row.strip()) for n, row in enumerate(text[start.end() : end.start()].split("\n"), first) if row.strip()]
    if form is NODE:
        check_node_count(source, len(rows))
    for line, row in rows:
        if not (entry := form.fullmatch(row)):
            raise source.error(f"{quote(row)} is not like '{example}'. Correct it.", line)
        yield line, entry
