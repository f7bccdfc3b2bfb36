"""Splitting a graph's text into rows. Names may hold commas or '#', so the rules for tables are not enough."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import filterfalse

import msgspec

from dffp_mpi.errors import InputError
from dffp_mpi.files import limits
from dffp_mpi.files.graphs.edge_list import end_columns, node_id, split_header
from dffp_mpi.files.graphs.graph import check_node_count, whole_number
from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.text.cells import HASH, QUOTED, SPACES, Grid, Row, split_lines
from dffp_mpi.files.text.numerals import is_number

# NetworkX ends each line with the edge's attributes as a Python dictionary.
ATTRIBUTES = re.compile(r"[ \t,;]\{(?:'[^\n]{0,9999})?\}[ \t]*$", re.M)
# A comment's mark with a word right after it, at the start of a cell.
TIGHT_MARK = re.compile(rf"(?<![^\s,;|])(?:{HASH}|%|/(?=/))(?=/?\w)")
MASKS = {"#": "\ue000", "%": "\ue001", "/": "\ue002"}
UNMASK = str.maketrans({mask: mark for mark, mask in MASKS.items()})
NUMBERED = re.compile(r"#\d")
WEIGHT_WITH_COMMA = re.compile(r"[^\s,]+ +[^\s,]+ +-?\d+,\d+")
SAMPLE_LINES = 1000
COUNTED_AT_ONCE = 100_000


def split_rows(source: Source, text: str) -> Grid:
    if "{'" in text and ATTRIBUTES.search(text):
        source.note("edge weights and other attributes are ignored.")
    lines = (ATTRIBUTES.sub("", text) if "{" in text else text).split("\n")
    if 2 * len(lines) > limits.MAX_AGENTS:
        _count_nodes(source, lines)
    grid = _split(source, lines)
    return _with_marked_names(source, lines, grid) if any(mark in text for mark in MASKS) else grid


def _split(source: Source, lines: list[str]) -> Grid:
    grid = split_lines(source, lines)
    if source.options.delimiter is not None or not grid.rows:
        return grid
    sample = [(line, lines[line - 1]) for line, _ in grid.rows[:SAMPLE_LINES]]
    if grid.delimiter == SPACES:
        # 'Hub,Site 1' is no name with a comma in it, followed by a number.
        parted = sum(_parted_at_a_space(QUOTED.sub("q", text).split()) for _, text in sample)
        if 2 * parted > len(sample):
            return split_lines(_with_delimiter(source, ","), lines)
    elif grid.delimiter == "," and all(WEIGHT_WITH_COMMA.fullmatch(text.strip()) for _, text in sample):
        raise source.error(
            f"{quote(sample[0][1])} may be two names and a weight, or a name and a number. Use "
            f"{source.flag('delimiter', 'space', 'comma')}.",
            sample[0][0],
        )
    return grid


def _parted_at_a_space(cells: list[str]) -> bool:
    names = cells if len(cells) == 2 and not is_number(cells[0]) else filterfalse(is_number, cells[:2])
    return any("," in name for name in names)


def _with_delimiter(source: Source, delimiter: str | None) -> Source:
    return replace(source, options=msgspec.structs.replace(source.options, delimiter=delimiter))


def _with_marked_names(source: Source, lines: list[str], grid: Grid) -> Grid:
    """Split again with the comment signs masked, and keep that if the comments are nodes such as '#1 Pizza'."""
    numbered = [whole_number(cell) is not None for row in grid.rows[-SAMPLE_LINES:] for cell in row.cells[:2]]
    if numbered and all(numbered):
        return grid
    masked = [TIGHT_MARK.sub(lambda mark: MASKS[mark[0]], line) for line in lines]
    if masked == lines:
        return grid
    try:
        trial = _split(_with_delimiter(source, grid.delimiter) if len(grid.rows) > 1 else source, masked)
    except InputError:
        return grid
    rows = [Row(line, [cell.translate(UNMASK) for cell in cells]) for line, cells in trial.rows]
    marked = {line for line, cells in trial.rows if cells[0][:1] in MASKS.values()}
    nodes = {cell for line, cells in rows for cell in cells[line in marked :]}
    unmarked = {cell for line, cells in rows if line not in marked for cell in cells[:2]}
    widths = {len(cells) for line, cells in rows if line not in marked} or {len(row.cells) for row in rows[-1:]}
    fitting = [row for row in rows if row.line in marked and len(row.cells) in widths and not end_columns(row.cells)]
    linked = [row for row in rows if row.line in marked and unmarked.intersection(row.cells[1:2])]
    named = [row for row in rows if row.line in marked and row.cells[0] in nodes]
    # '#1' is a name only if '1' is no node. Otherwise its edge was commented out.
    named += [row for row in linked if NUMBERED.match(row.cells[0]) and row.cells[0][1:] not in unmarked]
    new = [row for row in linked if len(row.cells) in widths and row.cells[0].lstrip("#%/") not in unmarked]
    new = [row for row in new if not end_columns(row.cells)]
    ends = [j for row in rows[:1] for j in end_columns(row.cells) or () if j]
    if named or any(NUMBERED.match(cell) for row in rows for j in ends for cell in row.cells[j : j + 1]):
        comments = marked - {row.line for row in named + fitting}
        for line in sorted(marked - comments)[:1]:
            source.note(f"read as an edge: {quote(lines[line - 1])}. For a comment, put a space after the mark.", line)
        return replace(trial, rows=[row for row in rows if row.line not in comments])
    for line, _ in new[:1]:
        source.note(f"skipped as a comment: {quote(lines[line - 1])}. If it is an edge, quote the name.", line)
    return grid


def _count_nodes(source: Source, lines: list[str]) -> None:
    """Refuse too many nodes before their rows are built. Lines with quotes or comments are not counted."""
    quiet = replace(source, notes=[])
    try:
        start = _split(quiet, lines[:SAMPLE_LINES])
        _, rows, ends = split_header(quiet, start)
    except InputError:
        return
    delimiter = start.delimiter or SPACES
    careful = re.compile('["#%;/]' if delimiter == SPACES else "[#%]|//")
    nodes = _nodes((row.cells for row in rows), ends)
    for first in range(SAMPLE_LINES, len(lines), COUNTED_AT_ONCE):
        plain = filterfalse(careful.search, lines[first : first + COUNTED_AT_ONCE])
        with suppress(csv.Error):
            cells = (
                map(str.split, plain)
                if delimiter == SPACES
                else csv.reader(plain, delimiter=delimiter, skipinitialspace=True)
            )
            nodes |= _nodes(cells, ends)
        check_node_count(source, max(len(nodes), 1))


def _nodes(rows: Iterable[list[str]], ends: tuple[int, int]) -> set[str]:
    last = max(ends)
    spellings = {cells[j] for cells in rows if len(cells) > last for j in ends}
    return {cell if cell.isdigit() and cell[0] != "0" else _plainest(cell) for cell in spellings} - {""}


def _plainest(cell: str) -> str:
    number = whole_number(cell.strip())
    return node_id(cell) if number is None else str(number)
