"""Graphs given as a square matrix: any entry off the diagonal that is not zero is an edge."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from dffp_mpi.files.graphs.edge_list import end_columns, names_directions, node_id
from dffp_mpi.files.graphs.graph import GraphBuilder, GraphFile, check_node_count, simplified, whole_number
from dffp_mpi.files.graphs.lookalikes import MAX_UNNAMED_COLUMNS, is_connected
from dffp_mpi.files.hints import listing, quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.text import numerals
from dffp_mpi.files.text.cells import Grid, Row, note_titles

MAX_TITLE_ROWS = 10
SAMPLE_ROWS = 50
# In a matrix with labels on both sides, people leave "no edge" blank and tick the rest.
TICKS = {"": 0.0, "-": 0.0, "false": 0.0, "x": 1.0, "true": 1.0}


def from_matrix(source: Source, matrix: Any, names: Sequence[str] | None = None, first: int = 0) -> GraphFile:
    """The graph of a dense or sparse matrix. Nodes without names are numbered from `first`."""
    rows, columns = matrix.shape
    if rows != columns:
        raise source.error(
            f"an adjacency matrix must be square, and this is {rows:,} × {columns:,}. Correct it, or use "
            f"{source.flag('format', 'edges')} if each row is an edge."
        )
    check_node_count(source, rows)
    tails, heads = (np.asarray(ends, dtype=np.int64) for ends in matrix.nonzero())
    entries = matrix[tails, heads] if isinstance(matrix, np.ndarray) else matrix.data[matrix.data != 0]
    weighted = bool((entries[tails != heads] != 1).any())
    # The two halves of a symmetric matrix are one edge, and no repeat to report.
    mirrored = np.isin(heads * rows + tails, tails * rows + heads)
    kept = ~mirrored | (tails <= heads)
    pairs, one_way = np.column_stack((tails, heads))[kept], ~mirrored[kept]
    directed = not mirrored.all()
    if names is None:
        return simplified(
            source, [str(i + first) for i in range(rows)], pairs, directed, weighted, "an adjacency matrix", one_way
        )
    builder = GraphBuilder(source, directed=directed, weighted=weighted, one_way=one_way.tolist())
    for name in names:
        builder.add_node(name)
    builder.links = [(names[tail], names[head], None) for tail, head in pairs.tolist()]
    return builder.graph("an adjacency matrix with names")


def is_adjacency(source: Source, matrix: np.ndarray) -> bool:
    """Whether unlabelled numbers are a matrix rather than a row an edge. Raises where both fit equally well."""
    rows, columns = matrix.shape
    binary = bool(np.isin(matrix, (0, 1)).all())
    if rows != columns:
        return binary and min(rows, columns) > 2
    ends = np.sort(matrix[:, :2], axis=1)
    # As a matrix, '1 0' over '0 1' would be two nodes and no edge.
    if (binary and matrix.tolist() != [[1, 0], [0, 1]]) or rows == 1 or (ends % 1).any():
        return True
    if rows == 2:
        return not matrix.diagonal().any() and matrix[0, 1] == matrix[1, 0]
    as_matrix = _looks_adjacent(matrix)
    are_ends = (ends[:, 0] != ends[:, 1]).all() and (ends >= 0).all()
    as_edges = are_ends and len(np.unique(ends, axis=0)) == rows
    # An edge list may hold an edge in both directions, but hardly one of weight 0.
    if are_ends and not as_edges and rows <= MAX_UNNAMED_COLUMNS and matrix[:, 2:].all():
        both_ways = len(np.unique(matrix[:, :2], axis=0)) == rows
        if both_ways and as_matrix:
            _note_either(source, rows, "a matrix")
        as_edges = both_ways and not as_matrix
    if as_matrix == as_edges:
        raise source.error(_either(source, rows))
    return as_matrix


def _looks_adjacent(matrix: np.ndarray) -> bool:
    return bool(np.isin(matrix, (0, 1)).all() or np.array_equal(matrix, matrix.T) or not matrix.diagonal().any())


def _note_either(source: Source, rows: int, reading: str) -> None:
    source.note(f"read as {reading}, though {_either(source, rows)}")


def _either(source: Source, rows: int) -> str:
    return (
        f"these {rows} rows of {rows} numbers could be an adjacency matrix or a list of edges. Use "
        f"{source.flag('format', 'adjacency', 'edges')}."
    )


def matrix_in(source: Source, grid: Grid, stated: bool) -> GraphFile | None:
    """The graph, if the cells are an adjacency matrix, with or without labels."""
    if not stated and grid.rows and len(grid.comment) == len(grid.rows[0].cells) and end_columns(grid.comment):
        grid = Grid([Row(grid.rows[0].line - 1, grid.comment), *grid.rows])
    for start in range(min(MAX_TITLE_ROWS, len(grid.rows))):
        rows = grid.rows[start:]
        graph = _labelled_twice(source, rows) or _labelled_once(source, rows, stated)
        if graph:
            note_titles(source, grid.rows[:start])
            return graph
        cells = rows[0].cells
        if not numerals.is_word(next(filter(None, cells))):
            return _unlabelled(source, rows, stated)
        # An edge, or a header such as 'from, to', is no title, though the rows below it may happen to be square.
        missing = len(rows[-1].cells) - len(cells)
        is_row = missing == 0 and len(cells) > 1 and all(map(numerals.is_number, cells[1:]))
        if is_row or (missing in (0, 1) and end_columns(cells) and not stated):
            return None
    return None


def _labelled_twice(source: Source, rows: list[Row]) -> GraphFile | None:
    header, body = rows[0].cells, rows[1:]
    if len(body) < 2 or all(len(row.cells) == 2 for row in rows) or source.options.header is False:
        return None
    # An edge list has a second node where a matrix has its first entry.
    firsts = [cells[1] if len(cells) > 1 else "" for _, cells in body[:SAMPLE_ROWS]]
    if 2 * sum(cell.lower() in TICKS or numerals.is_number(cell) for cell in firsts) <= len(firsts):
        return None
    entries, labels = [Row(line, cells[1:]) for line, cells in body], [node_id(row.cells[0]) for row in body]
    header = [node_id(cell) for cell in header]
    names = header[-len(body) :]
    if len(header) > len(body) + 1 or len(set(names) - {""}) < len(body) or set(names) != set(labels):
        _refuse_unmatched_labels(source, Row(rows[0].line, header), labels)
        return None
    # A symmetric matrix, too, has the same first row and column. Its corner is a number.
    cornered = len(header) > max(len(row.cells) for row in entries)
    if cornered and numerals.is_number(header[0]) and not source.options.header:
        return None
    matrix = _numbers(source, entries, len(body), blanks=True)
    column_of = {name: j for j, name in enumerate(names)}
    return from_matrix(source, matrix[:, [column_of[label] for label in labels]], labels)


def _refuse_unmatched_labels(source: Source, header: Row, labels: list[str]) -> None:
    """A matrix with one label wrong must not pass for a list of edges."""
    names = header.cells[1:]
    shared = set(names) & set(labels)
    if len(shared) > 1 and 2 * len(shared) >= len(names) and all(map(numerals.is_word, shared)):
        uses = Counter(names + labels)
        raise source.error(
            "the rows and columns of an adjacency matrix must have the same names, once each. Check "
            f"{listing([name for name, count in uses.items() if count != 2])}.",
            header.line,
        )


def _labelled_once(source: Source, rows: list[Row], stated: bool) -> GraphFile | None:
    header, body = rows[0].cells, rows[1:]
    if len(header) == len(body) and all(len(row.cells) == len(body) for row in body):
        counts = [whole_number(cell) for cell in header] in ([*range(len(body))], [*range(1, len(body) + 1)])
        named = all(map(numerals.is_word, header)) or (counts and len(body) > 2) or source.options.header
        if named and source.options.header is not False and _all_numbers(body):
            matrix = _numbers(source, body, len(body))
            if stated or _is_named_matrix(source, matrix, header):
                return from_matrix(source, matrix, header)
    if len(rows) > 1 and all(len(row.cells) == len(rows) + 1 and numerals.is_word(row.cells[0]) for row in rows):
        entries = [Row(line, cells[1:]) for line, cells in rows]
        if _all_numbers(entries):
            matrix = _numbers(source, entries, len(rows))
            if not (stated or _looks_adjacent(matrix) or (matrix[:, 0] % 1).any()):
                # A matrix with no 0 is a complete graph, which is unlikely if the rows also make a network as edges.
                ends = ((row.cells[j : j + 2] for row in rows) for j in range(1 + (len(rows) > 2)))
                if matrix.all() and any(map(is_connected, ends)):
                    raise source.error(_either(source, len(rows)))
                _note_either(source, len(rows), "a matrix")
            return from_matrix(source, matrix, [row.cells[0] for row in rows])
    return None


def _is_named_matrix(source: Source, matrix: np.ndarray, header: list[str]) -> bool:
    ends = end_columns(header)
    if not ends:
        if is_adjacency(source, matrix):
            return True
        if len(matrix) == 2 and (not matrix.diagonal().any() or np.array_equal(matrix, matrix[::-1, ::-1])):
            _note_either(source, 2, "edges")
        return False
    # Nodes may be named 'source' and 'sink' too. As edges, such a matrix would have loops or repeats.
    pairs = {frozenset(pair) for pair in matrix[:, list(ends)].tolist()}
    has_loops = min(map(len, pairs)) < 2
    if not has_loops and (len(pairs) == len(matrix) or names_directions(header[:2])):
        return False
    is_matrix = len(matrix) > 2 and not (names_directions(header[:2]) and matrix.diagonal().any())
    if _looks_adjacent(matrix):
        _note_either(source, len(matrix), "a matrix" if is_matrix else "edges")
    return is_matrix and _looks_adjacent(matrix)


def _unlabelled(source: Source, rows: list[Row], stated: bool) -> GraphFile | None:
    width = max(len(row.cells) for row in rows)
    square = len(rows) == width
    binary = width > 2 and all(cell in ("0", "1") for row in rows for cell in row.cells[:2])
    if not (stated or (binary and len(rows) > 2) or (square and _all_numbers(rows) and len(rows[-1].cells) == width)):
        return None
    matrix = _numbers(source, rows, width)
    return from_matrix(source, matrix) if stated or is_adjacency(source, matrix) else None


def _all_numbers(rows: list[Row]) -> bool:
    return all(map(numerals.is_number, {cell for row in rows for cell in row.cells}))


def _numbers(source: Source, rows: list[Row], width: int, blanks: bool = False) -> np.ndarray:
    matrix = np.zeros((len(rows), width))
    # Either decimal mark will do, since only zero matters.
    known = dict(TICKS) if blanks else {}
    for i, (line, cells) in enumerate(rows):
        if len(cells) > width or (len(cells) < width and not blanks):
            raise source.error(f"this row of the matrix has {len(cells)} entries, not {width}. Correct it.", line)
        for cell in dict.fromkeys(cell for cell in cells if cell not in known):
            value = known.get(cell.lower(), numerals.parse_either(cell))
            if value is None:
                raise source.error(f"{quote(cell)} is no number. Write 1 for an edge and 0 for none.", line)
            known[cell] = value
        matrix[i, : len(cells)] = [known[cell] for cell in cells]
    return matrix
