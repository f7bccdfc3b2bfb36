"""GML. NetworkX refuses the repeated edges and labels and the non-ASCII names of real files."""

import html
import re
from typing import Any, NamedTuple

from dffp_mpi.files import limits
from dffp_mpi.files.graphs.graph import WEIGHT_NAMES, GraphBuilder, GraphFile, check_node_starts, whole_number
from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source

SIGNATURE = re.compile(r"^[ \t]*graph\s*\[", re.M | re.I)
NODE = re.compile(r"node\s*\[")
TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]"\n]|[^\s\[\]"]+')
KEY = re.compile(r"[^\W\d][\w.:-]*")
# html.unescape alone would also take the '&copy' of 'print&copy'.
ENTITY = re.compile(r"&#?\w{1,32};")


class Entry(NamedTuple):
    key: str
    value: "str | list[Entry]"
    line: int


def read_gml(source: Source, text: str) -> GraphFile:
    check_node_starts(source, text, NODE)
    graphs = [value for key, value, _ in _parse(source, text) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise source.error(f"there are {len(graphs)} 'graph [ ... ]' blocks. A GML file must have one.")
    builder = GraphBuilder(source)
    for entry in graphs[0]:
        if entry.key == "directed":
            builder.directed = entry.value == "1"
        if isinstance(entry.value, str):
            continue
        fields = {key: value for key, value, _ in entry.value if isinstance(value, str)}
        if entry.key == "node":
            label = fields.get("label") or fields.get("name", "")
            builder.add_node(_node_id(source, entry, fields, "id"), label, entry.line, _drawn(entry.value) | fields)
        elif entry.key == "edge":
            tail, head = (_node_id(source, entry, fields, end) for end in ("source", "target"))
            builder.links.append((tail, head, entry.line))
            builder.weighted |= not WEIGHT_NAMES.isdisjoint(fields)
    return builder.graph("GML")


def _drawn(node: list[Entry]) -> dict[str, Any]:
    """yEd and Gephi keep a node's place in its graphics, and NetworkX repeats a key to write a list."""
    graphics = [inner for key, value, _ in node if key == "graphics" and isinstance(value, list) for inner in value]
    pos = [value for key, value, _ in node if key == "pos"]
    return dict(zip("xy", pos, strict=False)) | {key: value for key, value, _ in graphics}


def _node_id(source: Source, entry: Entry, fields: dict[str, str], key: str) -> str:
    if key not in fields:
        raise source.error(f"this {entry.key} has no '{key}'. Add it.", entry.line)
    number = whole_number(fields[key])
    return fields[key] if number is None else str(number)


def _parse(source: Source, text: str) -> list[Entry]:
    open_blocks: list[tuple[list[Entry], int]] = [([], 1)]
    key, line = None, 1
    for match in TOKEN.finditer(text):
        token = match[0]
        if token == "\n" or token.startswith("#"):
            pass
        elif key is None and token == "]" and len(open_blocks) > 1:
            open_blocks.pop()
        elif key is None and KEY.fullmatch(token):
            key = token.lower()
        elif key is None or token in ("]", '"'):
            wanted = "a key" if key is None else f"a value for {quote(key)}"
            raise source.error(f"expected {wanted}, and found {quote(token)}. Check quotes and brackets.", line)
        elif token == "[":
            block: list[Entry] = []
            open_blocks[-1][0].append(Entry(key, block, line))
            open_blocks.append((block, line))
            key = None
            if len(open_blocks) > limits.MAX_NESTING:
                raise source.too_deep(line)
        else:
            value = ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            open_blocks[-1][0].append(Entry(key, value, line))
            key = None
        line += token.count("\n")
    if len(open_blocks) > 1:
        raise source.error("this '[' is never closed. Copy the whole file again, or add ']'.", open_blocks[-1][1])
    return open_blocks[0][0]
