"""Pajek's .net and .paj. NetworkX lacks its lists and unlisted vertices, and merges nodes that share a label."""

import html
import re
from typing import NamedTuple

from dffp_mpi.files.graphs.graph import GraphBuilder, GraphFile, check_node_count
from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.text.number_lines import read_number

SIGNATURE = re.compile(r"^[ \t]*\*vertices[ \t]+\d", re.I | re.M)
NUMBER = r"[-+]?[\d.]++(?:[eE][-+]?\d++)?"
# People leave out the quotes around a label with spaces, so it goes on up to a place or a style.
AFTER_LABEL = (
    rf"(?: ({NUMBER}) ({NUMBER})(?!\S)| (?:ellipse|box|diamond|triangle|cross|empty|[ib]c|[xy]_fact)(?!\S)| \[|$)"
)
VERTEX = re.compile(rf'(\S++)(?: (?:"(.*?)"|([^"].*?)){AFTER_LABEL}| "([^"]*)"|$)')
WORD = re.compile(r'"[^"]*"|\S+')
ESCAPE = re.compile(r"&#\d{1,7};")
# A project has these beside its network, each with a *Vertices of its own.
OTHER_OBJECTS = {"partition", "vector", "permutation", "cluster", "hierarchy"}


class Section(NamedTuple):
    name: str
    words: list[str]
    line: int
    rows: list[tuple[int, str]]


def read_pajek(source: Source, text: str) -> GraphFile:
    sections = _sections(source, text)
    vertices = [section for section in sections if section.name == "vertices"]
    if len(vertices) != 1:
        raise source.error(f"there are {len(vertices)} networks with '*Vertices'. Save one as a .net file.")
    builder = GraphBuilder(source)
    count, first_mode = _sizes(source, vertices[0])
    _add_vertices(builder, vertices[0], count)
    # An end is a vertex's number, or else its label.
    ids = {label: node for node, label in builder.labels.items()} | {node: node for node in builder.labels}
    for section in sections:
        if section.name == "matrix":
            _add_matrix(builder, section, first_mode)
        elif section.name in ("edges", "arcs", "edgeslist", "arcslist"):
            _add_links(builder, section, ids)
        elif section.name != "vertices":
            raise source.error(f"Pajek's {quote('*' + section.name)} is not read. Remove that section.", section.line)
    return builder.graph("a Pajek network")


def _sections(source: Source, text: str) -> list[Section]:
    sections: list[Section] = []
    rows: list[tuple[int, str]] = []
    in_network = True
    for line, row in enumerate(text.split("\n"), 1):
        words = row.split()
        if not words or words[0].startswith(("%", "#", "/*")):
            continue
        if not words[0].startswith("*"):
            rows.append((line, " ".join(words)))
            continue
        name, rows = words[0][1:].lower().partition(":")[0], []
        if name == "network" or name in OTHER_OBJECTS:
            in_network = name == "network"
        elif in_network and name not in ("", "description"):
            sections.append(Section(name, words[1:], line, rows))
            if name == "vertices":
                check_node_count(source, _sizes(source, sections[-1])[0])
    return sections


def _sizes(source: Source, vertices: Section) -> tuple[int, int]:
    """The number of vertices, and of those in the first mode if there are two."""
    sizes = re.match(r"([0-9]{1,18})(?!\S)(?: ([0-9]{1,18}))?", " ".join(vertices.words))
    if not sizes:
        raise source.error("'*Vertices' must be followed by their number. Add it.", vertices.line)
    return int(sizes[1]), int(sizes[2] or 0)


def _add_vertices(builder: GraphBuilder, vertices: Section, count: int) -> None:
    for line, row in vertices.rows:
        vertex = VERTEX.match(row)
        if not vertex:
            raise builder.source.error(f"{quote(row)} opens a quote and never closes it. Close it.", line)
        node, quoted, bare, x, y, before_others = vertex.groups()
        label = ESCAPE.sub(lambda escape: html.unescape(escape[0]), quoted or bare or before_others or "")
        builder.add_node(_id(node), label, line, {"x": x, "y": y})
    if len(builder.labels) != count:
        builder.labels = dict.fromkeys(map(str, range(1, count + 1)), "") | builder.labels
    if len(builder.labels) != count:
        raise builder.source.error(
            f"the vertices below are not among 1 to {count:,}. Correct this number, or add '*Edges' above the edges.",
            vertices.line,
        )


def _id(word: str) -> str:
    return (word.lstrip("0") or "0") if word.isdigit() else word.strip('"')


def _add_links(builder: GraphBuilder, section: Section, ids: dict[str, str]) -> None:
    listed = section.name.endswith("list")
    for line, row in section.rows:
        # In a network of several relations, a row may start with its own: '2: 1 3'.
        words = [_id(word) for word in WORD.findall(re.sub(r"^\d+: ", "", row))]
        if len(words) < 2 and not listed:
            raise builder.source.error(f"{quote(row)} is not an edge between two nodes. Add the other.", line)
        tail, *heads = (ids.get(word, word) for word in (words if listed else words[:2]))
        builder.links += [(tail, head, line) for head in heads]
        builder.one_way += [section.name.startswith("arcs")] * len(heads)
        builder.directed |= section.name.startswith("arcs")
        builder.weighted |= not listed and words[2:3] not in ([], ["1"], ["1.0"])


def _add_matrix(builder: GraphBuilder, section: Section, first_mode: int) -> None:
    source, nodes = builder.source, sorted(builder.labels, key=lambda node: (len(node), node))
    tails, heads = (nodes[:first_mode], nodes[first_mode:]) if first_mode else (nodes, nodes)
    entries = [read_number(source, word, line) for line, row in section.rows for word in row.split()]
    if len(entries) != len(tails) * len(heads):
        raise source.error(
            f"the matrix has {len(entries):,} entries, not {len(tails):,} × {len(heads):,}. Correct it.", section.line
        )
    pairs = {divmod(place, len(heads)) for place, entry in enumerate(entries) if entry}
    mirrored = set() if first_mode else {(i, j) for i, j in pairs if (j, i) in pairs}
    kept = [(i, j) for i, j in pairs if i <= j or (i, j) not in mirrored]
    builder.links += [(tails[i], heads[j], section.line) for i, j in kept]
    builder.one_way += [not first_mode and pair not in mirrored for pair in kept]
    builder.directed |= not first_mode and mirrored != pairs
    builder.weighted |= not set(entries) <= {0, 1}
