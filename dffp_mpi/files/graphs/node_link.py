"""Node-link JSON, as NetworkX and D3 write it."""

import json
import re
from typing import Any

import numpy as np

from dffp_mpi.files import limits
from dffp_mpi.files.graphs.graph import WEIGHT_NAMES, GraphBuilder, GraphFile, check_node_count
from dffp_mpi.files.source import Source

SIGNATURE = re.compile(r'\s*\{\s*"')
STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
SHAPE = '{"nodes": [{"id": ...}, ...], "edges": [{"source": ..., "target": ...}, ...]}'


def read_node_link(source: Source, text: str) -> GraphFile:
    document = _fields(_parse(source, text))
    nodes, links = document.get("nodes"), document.get("edges", document.get("links"))
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise source.error(f"this JSON is not a node-link graph. Write it as {SHAPE}.")
    check_node_count(source, len(nodes))
    ends = [_ends(source, number, link) for number, link in enumerate(links, 1)]
    # D3's nodes may have names and no ids. Its edges then hold either names or places in the list.
    by_place = all(isinstance(end, int) for pair in ends for end in pair)
    builder = GraphBuilder(source, directed=document.get("directed") is True)
    for place, node in enumerate(nodes):
        fields = _fields(node) if isinstance(node, dict) else {"id": node}
        label = next((fields[key] for key in ("label", "name") if fields.get(key) is not None), "")
        builder.add_node(_text(fields.get("id", place if by_place else label)), _text(label), attributes=fields)
    builder.links = [(_text(tail), _text(head), None) for tail, head in ends]
    builder.weighted = any(not WEIGHT_NAMES.isdisjoint(_fields(link)) for link in links)
    return builder.graph("node-link JSON")


def _fields(value: Any) -> dict[str, Any]:
    return {key.lower(): item for key, item in value.items()} if isinstance(value, dict) else {}


def _ends(source: Source, number: int, link: Any) -> tuple[Any, Any]:
    if isinstance(link, list) and len(link) >= 2:
        return link[0], link[1]
    fields = _fields(link)
    for tail, head in (("source", "target"), ("from", "to")):
        if tail in fields and head in fields:
            return fields[tail], fields[head]
    raise source.error(f"edge {number} has no 'source' and 'target'. Write the graph as {SHAPE}.")


def _text(node: Any) -> str:
    if isinstance(node, float) and node.is_integer():
        return str(int(node))
    # NetworkX writes a tuple, such as a grid's node, as a list.
    return str(tuple(node) if isinstance(node, list) else node).strip()


def _parse(source: Source, text: str) -> Any:
    bare = np.frombuffer(STRING.sub("", text).encode(errors="replace"), np.uint8)
    steps = np.isin(bare, list(b"[{")).astype(np.int8) - np.isin(bare, list(b"]}"))
    if steps[steps != 0].cumsum().max(initial=0) > limits.MAX_NESTING:
        raise source.too_deep()
    try:
        return json.loads(text)
    except ValueError as error:
        cause, line = getattr(error, "msg", error), getattr(error, "lineno", None)
        raise source.error(f"the JSON is broken ({cause}). Correct it, or export the graph again.", line) from None
