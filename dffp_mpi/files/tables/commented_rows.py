"""A line that starts with the mark of a comment may be a row all the same, as '#1 Pizza,9,40' is."""

import re

from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.numbered_header import is_like_others
from dffp_mpi.files.text.cells import COMMENT_MARKS, CommentRow, Grid, Row
from dffp_mpi.files.text.numerals import NO_NUMBER, is_number, is_word

NUMBERED = re.compile(r"#\d")
SET_OFF = re.compile(r"(#+|%+|//)(\s|$)")


def with_commented_rows(source: Source, grid: Grid, width: int, numeric: list[int]) -> list[Row]:
    """The grid's rows, with the comments that are really rows. A line that could be either stays a comment."""
    if not (shaped := [commented for commented in grid.commented if _has_shape(commented.row.cells, width, numeric)]):
        return grid.rows
    data = [row for row in grid.rows if not numeric or any(map(is_number, row.cells))]
    labels, first_line = [row.cells[0] for row in data], grid.rows[0].line if grid.rows else 0
    if (data and first_line < data[0].line) or not numeric:  # above a header, there are only remarks
        shaped = [commented for commented in shaped if commented.row.line > first_line]
    has_words = any(map(is_word, labels)) or not any(map(is_number, labels))
    if not data:  # every label has the mark
        return sorted([*grid.rows, *(row for row, _ in shaped if not SET_OFF.match(row.cells[0]))])
    return sorted([*grid.rows, *(m.row for m in shaped if _is_row(source, m, labels if has_words else [], width))])


def _has_shape(cells: list[str], width: int, numeric: list[int]) -> bool:
    under = [cells[j] for j in numeric if 0 < j < len(cells)]
    if not any(numeric):
        return len(cells) == width
    return (
        len(cells) <= width
        and any(map(is_number, under))
        and all(is_number(c) or NO_NUMBER.fullmatch(c) for c in under)
    )


def _is_row(source: Source, commented: CommentRow, labels: list[str], width: int) -> bool:
    """`labels` is the first column of the other rows, if that holds words."""
    line, (label, *rest) = commented.row
    bare = label.lstrip(COMMENT_MARKS)
    is_taken_out = SET_OFF.match(label) or is_like_others(bare, labels) or len(rest) + 1 < width
    if labels and (commented.is_quoted or (NUMBERED.match(label) and not is_taken_out)):
        source.note(f"read as a row: {quote(label)}. If it is a comment, remove it.", line)
        return True
    source.note(f"skipped as a comment: {quote(label)}. If it is a row, take the mark off.", line)
    return False
