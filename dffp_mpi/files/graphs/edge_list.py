"""Graphs given as a row an edge, or as a row a node with its neighbours."""

import re
import unicodedata
from collections import Counter

from dffp_mpi.files.graphs.graph import GraphBuilder, GraphFile, check_node_count, whole_number
from dffp_mpi.files.graphs.lookalikes import has_row_names, is_connected, refuse_other_rows, refuse_totals_and_gaps
from dffp_mpi.files.hints import counted, fold, listing, quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.text.cells import SPACES, Grid, Row, note_titles
from dffp_mpi.files.text.numerals import MISSING, is_number, is_word

NOUN = "(?:node|vertex|bus|agent|site|station|city|host|router|end|endpoint|id|name|n|v)"
END_NAMES = [
    (re.compile(rf"{NOUN}?(?:{tail}){NOUN}{{0,2}}"), re.compile(rf"{NOUN}?(?:{head}){NOUN}{{0,2}}"))
    for tail, head in [
        (
            "source|src|from|origin|start|tail|parent|sender|von|fbus",
            "target|tgt|dst|dest|destination|to|end|head|child|receiver|sink|nach|tbus",
        ),
        ("u", "v"),
        ("i", "j"),
        (f"{NOUN}[1a]", f"{NOUN}[2b]"),
    ]
]
SAMPLE_ROWS = 200


def end_columns(header: list[str]) -> tuple[int, int] | None:
    """The columns whose names are like 'source' and 'target'."""
    names = [fold(name) for name in header]
    for patterns in END_NAMES:
        tail, head = (next((j for j, name in enumerate(names) if p.fullmatch(name)), None) for p in patterns)
        if tail is not None and head is not None and tail != head:
            return tail, head
    return None


def names_directions(header: list[str]) -> bool:
    """Whether the names imply a direction, like 'from' and 'to'. An edge may then be listed both ways."""
    return all(any(pattern.fullmatch(fold(name)) for name in header) for pattern in END_NAMES[0])


def read_edge_list(source: Source, grid: Grid) -> GraphFile:
    header, rows, (tail, head) = split_header(source, grid)
    named = end_columns(header)
    if len(header) > 2 and not named:
        source.note(f"edges are read from the columns {listing([header[tail], header[head]])}.")
    for row in rows:
        _check_row(source, row, (tail, head), grid.delimiter == SPACES and not header)
    if grid.delimiter == SPACES:
        _check_widths(source, rows, len(header))
    refuse_totals_and_gaps(source, rows, (tail, head))
    if not named and source.options.format is None:
        refuse_other_rows(source, header, rows, (tail, head), grid.delimiter == SPACES)
    builder = _records(source, [(cells[tail], cells[head], line) for line, cells in rows])
    if any(len(row.cells) > 2 for row in rows):
        source.note("edge weights and other columns are ignored.")
    columns = f"from {quote(header[tail])} to {quote(header[head])}" if len(header) > 1 else "with no header"
    return builder.graph(f"an edge list {columns}")


def read_neighbour_lists(source: Source, grid: Grid) -> GraphFile:
    links = [(cells[0], other, line) for line, cells in grid.rows for other in cells[1:] if other]
    return _records(source, links, [row.cells[0] for row in grid.rows]).graph("neighbour lists")


def node_id(spelling: str) -> str:
    return unicodedata.normalize("NFC", " ".join(spelling.split()))


def _records(source: Source, links: list[tuple[str, str, int]], listed: list[str] | None = None) -> GraphBuilder:
    spellings = dict.fromkeys([*(listed or []), *(end for link in links for end in link[:2])])
    numbers = {spelling: whole_number(spelling) for spelling in spellings}
    builder = GraphBuilder(source)
    if None in numbers.values():
        ids = {spelling: node_id(spelling) for spelling in spellings}
        builder.labels = dict.fromkeys(ids.values(), "")
        _note_lookalikes(source, list(builder.labels))
    else:
        ids = {spelling: str(number) for spelling, number in numbers.items()}
        for spelling, node in ids.items():
            builder.labels.setdefault(node, spelling if spelling.isdigit() else "")
    check_node_count(source, len(builder.labels))
    builder.links = [(ids[tail], ids[head], line) for tail, head, line in links]
    builder.one_way = [True] * len(builder.links)
    return builder


def _note_lookalikes(source: Source, nodes: list[str]) -> None:
    plain = {node: unicodedata.normalize("NFKC", node).casefold().rstrip(".") for node in nodes}
    uses = Counter(plain.values())
    if alike := [node for node in nodes if uses[plain[node]] > 1]:
        source.note(f"these names look alike, and are different nodes: {listing(alike, most=6)}.")
    words = [node for node in nodes if whole_number(node) is None]
    if 4 * len(words) < len(nodes):
        source.note(f"nodes are in the file's order, because of the names {listing(words, most=6)}.")


def split_header(source: Source, grid: Grid) -> tuple[list[str], list[Row], tuple[int, int]]:
    """The header, if any, the rows below it, and the columns of their two ends."""
    header, rows = _header_and_rows(source, grid)
    if (ends := end_columns(header)) and has_row_names(source, header, rows, ends, grid.quoted_start):
        header = ["", *header]
    elif ends == (0, 1) and grid.delimiter == SPACES and rows and len(rows[0].cells) > len(header):
        header = []  # a third word may be half a name, as it may with no header
    # pandas writes its row numbers first, under no name.
    return header, rows, end_columns(header) or ((1, 2) if len(header) > 2 and not header[0] else (0, 1))


def _header_and_rows(source: Source, grid: Grid) -> tuple[list[str], list[Row]]:
    start = _count_titles(grid)
    note_titles(source, grid.rows[:start])
    rows = grid.rows[start:]
    stated = source.options.header
    if rows and (_is_header(source, rows) if stated is None else stated):
        return rows[0].cells, rows[1:]
    if stated is None and rows and len(grid.comment) == len(rows[0].cells) and end_columns(grid.comment):
        return grid.comment, rows
    return [], rows


def _count_titles(grid: Grid) -> int:
    rows = grid.rows[:SAMPLE_ROWS]
    if len(rows) < 2:
        return 0
    uses = Counter(cell for row in rows for cell in row.cells)
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    for index, (_, cells) in enumerate(rows[:-1]):
        filled = [cell for cell in cells if cell]
        unused = is_word(filled[0]) and all(uses[word] == cells.count(word) for word in filter(is_word, filled))
        odd_shape = len(filled) == 1 or (grid.delimiter == SPACES and len(cells) != width)
        above_header = not end_columns(cells) and _names_ends(rows[index + 1].cells, uses)
        if not (unused and (odd_shape or above_header)) or (end_columns(cells) and width - len(cells) in (0, 1)):
            return index
    return len(rows) - 1


def _names_ends(cells: list[str], uses: Counter[str]) -> bool:
    """Whether a row is a header like 'source, target', rather than an edge between nodes so named."""
    columns = end_columns(cells)
    return columns is not None and all(uses[cells[j]] == 1 for j in columns)


def _is_header(source: Source, rows: list[Row]) -> bool:
    first, rest = rows[0].cells, rows[1:]
    uses = Counter(cell for row in rows for cell in row.cells)
    if len(first) < 2:
        return False
    if not rest:
        return not first[0] or (end_columns(first) is not None and len(first[0]) > 2 and first[0].isalpha())
    # The names of pandas' columns are numbers unless it is told otherwise.
    if _names_ends(first, uses) or first[:3] == ["", "0", "1"]:
        return True
    if len(rest) > 2 and first[1:] == [str(len(rest))]:
        nodes = {cell for row in rest for cell in row.cells[:2]}
        if first[0] == str(len(nodes)):
            raise source.error(
                f"these are also the numbers of nodes and edges. Use {source.flag('header', 'true')} to skip "
                f"them, or {source.flag('header', 'false')} if they are an edge.",
                rows[0].line,
            )
    if any(uses[cell] > 1 or is_number(cell) for cell in first[:2] if cell):
        return False
    for j, name in enumerate(first):
        if is_word(name) and all(j < len(row.cells) and is_number(row.cells[j]) for row in rest):
            return True
    if (
        len(rest) > 1
        and len(first) == len(rest[0].cells)
        and is_connected(row.cells[:2] for row in rest if len(row.cells) > 1)
    ):
        raise source.error(
            f"{listing(first[:2])} occur nowhere else. Use {source.flag('header', 'true')} if they name the "
            f"columns, or {source.flag('header', 'false')} if they are two nodes, not connected to the rest.",
            rows[0].line,
        )
    return False


def _check_row(source: Source, row: Row, ends: tuple[int, int], unnamed_words: bool) -> None:
    line, cells = row
    if len(cells) <= max(ends) or not (cells[ends[0]] and cells[ends[1]]):
        raise source.error(
            f"{quote(' '.join(cells))} is not an edge between two nodes. Add the other node, or use "
            f"{source.flag('delimiter', 'CHARACTER')} if they are separated in an unusual way, or "
            f"{source.flag('format', 'adjlist')} if each row is a node and its neighbours.",
            line,
        )
    for j in ends:
        if cells[j].startswith("#") and MISSING.fullmatch(cells[j]):
            raise source.error(f"{quote(cells[j])} is a spreadsheet's error, not a node. Correct it.", line)
    if unnamed_words and len(cells) > 2 and not is_number(cells[2]) and whole_number(cells[0]) is None:
        raise source.error(
            f"{quote(' '.join(cells))} has more than two names. Quote names that hold spaces, or separate "
            f"them by commas. For a node and its neighbours, use {source.flag('format', 'adjlist')}.",
            line,
        )


def _check_widths(source: Source, rows: list[Row], named: int) -> None:
    """Between spaces, an extra word may be half a name or another neighbour, so it cannot be ignored."""
    if not rows or source.options.format is not None:
        return
    width = named if 1 < named < len(rows[0].cells) else len(rows[0].cells)
    for line, cells in rows:
        if len(cells) != width:
            raise source.error(
                f"there are {counted(len(cells), 'cell')}, where {width} are expected. Quote names that hold "
                f"spaces. Use {source.flag('format', 'edges')} if each row starts with an edge, or "
                f"{source.flag('format', 'adjlist')} if it is a node and its neighbours.",
                line,
            )
