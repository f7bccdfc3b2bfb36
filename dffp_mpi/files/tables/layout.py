"""Telling a table's data from the title, header and footnotes around them."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from dffp_mpi.files.hints import counted, quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.commented_rows import with_commented_rows
from dffp_mpi.files.tables.numbered_header import count_up, has_numbered_header
from dffp_mpi.files.text.cells import SPACES, Grid, Row, note_titles, without_margin
from dffp_mpi.files.text.numerals import DATE_OR_TIME, NO_NUMBER, is_number, is_word

MAX_TITLE_ROWS = 50
SAMPLE_ROWS = 9
TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean):?", re.I)
BRACKETED = re.compile(r"[(\[].*[)\]]|-?")


@dataclass
class Layout:
    names: list[str] | None
    body: list[Row]
    width: int
    form: str
    index: int = 0
    """How many first columns the file itself declares to label the rows."""


def find_layout(source: Source, grid: Grid, raw: bool = False) -> Layout:
    """With `raw`, gaps are expected, and there need be no numbers."""
    rows = grid.rows
    if grid.commented and rows:
        has_numbers = any(is_number(cell) for row in rows for cell in row.cells)
        rows = with_commented_rows(
            source, grid, *_usual_shape(rows if has_numbers else [*rows, *(m.row for m in grid.commented)])
        )
    rows = _without_footnotes(source, rows)
    if not any(is_number(cell) for row in rows for cell in row.cells):
        if raw and _has_repeated_words(rows):
            return _layout_of_words(source, rows, grid.form)
        raise source.error(
            "there are no rows of numbers. Check that this is the right file, and if its cells are "
            f"separated in an unusual way, use {source.flag('delimiter', 'CHARACTER')}."
        )
    width, numeric = _usual_shape(rows)
    start = _first_data_row(source, rows, width, numeric, raw)
    above, body = rows[:start], rows[start:]
    if not body:
        raise source.error("there are no rows of numbers below the header. Add some.", rows[-1].line)
    header = _pick_header(source, grid, above, body, width)
    note_titles(source, (row for row in above if row is not header))
    names = header.cells if header else _commented_names(source, grid, width)
    if header and len(names or []) == width - 1 and _lacks_corner(grid, body):
        names = ["", *header.cells]
    if not names:
        body = without_margin(body)
        width = _usual_shape(body)[0]
    width = max(width, len(names or []))
    _check_body(source, body, width)
    return Layout(names + [""] * (width - len(names)) if names else None, body, width, grid.form)


def _has_repeated_words(rows: list[Row]) -> bool:
    """Whether the last column repeats words. Classes do, but prose and wrongly split numbers do not."""
    words = [row.cells[-1] for row in rows]
    return any(map(is_word, words)) and len(set(words)) < len(words)


def _layout_of_words(source: Source, rows: list[Row], form: str) -> Layout:
    """The first row is a header if none of its words comes again in its column."""
    first, named = rows[0].cells, source.options.header
    if named is None:
        named = not any(name == cell for row in rows[1:] for name, cell in zip(first, row.cells, strict=False))
    _check_body(source, rows, len(first))
    return Layout(first if named else None, rows[named:], len(first), form)


def _usual_shape(rows: list[Row]) -> tuple[int, list[int]]:
    """The width of the data and its columns of numbers, from rows that are past any title."""
    early = rows[: MAX_TITLE_ROWS + SAMPLE_ROWS]
    sample = [row.cells for row in early if any(map(is_number, row.cells))][-SAMPLE_ROWS:]
    sample = sample or [row.cells for row in early]
    widths = Counter(map(len, reversed(sample)))
    width = max(widths, key=widths.__getitem__)
    full = [cells for cells in sample if len(cells) == width]
    filled = [[cell for cell in column if not NO_NUMBER.fullmatch(cell)] for column in zip(*full, strict=True)]
    return width, [j for j, cells in enumerate(filled) if 2 * sum(map(is_number, cells)) >= max(len(cells), 1)]


def _without_footnotes(source: Source, rows: list[Row]) -> list[Row]:
    end = len(rows)
    while end > 2 and len(rows[end - 1].cells) == 1 and is_word(rows[end - 1].cells[0]):
        end -= 1
    last = rows[end - 1].cells if rows else []
    # Below row labels, a lone word may be a row whose numbers are missing.
    if len(last) < 2 or not (is_number(last[0]) or all(" " in row.cells[0] for row in rows[end:])):
        return rows
    for row in rows[end:]:
        source.note(f"skipped as a footnote: {quote(row.cells[0])}.", row.line)
    return rows[:end]


def _first_data_row(source: Source, rows: list[Row], width: int, numeric: list[int], raw: bool) -> int:
    def under_numbers(row: Row) -> list[str]:
        return [row.cells[j] for j in numeric if j < len(row.cells)]

    def only_names(row: Row) -> bool:
        cells = under_numbers(row)
        dated = len(row.cells) > 1 and DATE_OR_TIME.match(row.cells[0])
        return any(map(is_word, cells)) and not any(map(is_number, cells)) and not dated and not recurs(row)

    def recurs(row: Row) -> bool:
        """Below a header, a row that shares a word with later ones is data, whatever it has for numbers."""
        later = [other.cells for other in early if other.line > row.line]
        words = [(j, cell) for j, cell in enumerate(row.cells) if j not in numeric and is_word(cell)]
        return row is not rows[0] and any(cells[j : j + 1] == [cell] for j, cell in words for cells in later)

    def only_numbers(row: Row) -> bool:
        return len(row.cells) >= width and all(map(is_number, under_numbers(row)))

    early = rows[: MAX_TITLE_ROWS + 1]
    plain = [i for i, row in enumerate(early) if only_numbers(row)]
    clean = min(plain or [i for i, row in enumerate(early) if any(map(is_number, under_numbers(row)))] or [len(early)])
    wide = [i for i in range(clean) if len(rows[i].cells) >= width]
    headers = [i for i in wide if only_names(rows[i]) and not any(map(is_number, rows[i].cells[width:]))]
    # Whatever is above a header is a title, even if it holds numbers.
    start = headers[-1] + 1 if headers else 0
    while start < clean and (only_names(rows[start]) or _is_title(rows, start, width, numeric)):
        cells = rows[start].cells
        if headers and (any(map(is_number, cells)) or (len(cells) > 1 and not only_names(rows[start]))):
            break
        start += 1
    if headers or start == len(rows) or source.options.header is False:
        return start
    if source.options.header:
        return start if start and len(rows[start - 1].cells) >= max(width - 1, 2) else start + 1
    return start + has_numbered_header(source, rows[start:], numeric, raw)


def _is_title(rows: list[Row], index: int, width: int, numeric: list[int]) -> bool:
    cells = [cell for cell in rows[index].cells if cell]
    # scikit-learn starts its files with the numbers of samples and features, then the classes' names.
    if len(cells) > 3 and cells[0].isdigit() and cells[1] == str(width - 1) and all(map(is_word, cells[2:])):
        return len(cells) != width or cells[0] == str(len(rows) - index - 1)
    return len(cells) != width and is_word(cells[0]) and (0 in numeric or not any(map(is_number, cells)))


def _pick_header(source: Source, grid: Grid, above: list[Row], body: list[Row], width: int) -> Row | None:
    if not above:
        return None
    last = above[-1]
    if source.options.header is False:
        if len(last.cells) == width:
            body.insert(0, above.pop())
        return None
    if len(above) > 1 and len(above[-2].cells) >= width and _are_units(last.cells, grid):
        return above[-2]
    count = len(last.cells)
    if count == 1 < width and len(above) > 1 and len(above[-2].cells) >= width and grid.delimiter != SPACES:
        return above[-2]  # the last row is a subheading below the header
    if count == width or (count == width - 1 and _lacks_corner(grid, body)):
        return last
    if count == 1 and width == 2 and grid.delimiter == "," and _could_be_decimals(source, body):
        raise source.error(
            f"{quote(','.join(body[0].cells))} is one number with {source.flag('decimal', ',')} and two "
            f"with {source.flag('delimiter', 'comma')}. Set one of them.",
            body[0].line,
        )
    if count == 1 or grid.delimiter == SPACES or any(map(is_number, last.cells)):
        return None
    if count > width:
        return last
    raise source.error(
        f"the header has {counted(count, 'name')}, and line {body[0].line} has {width} cells. Name every "
        f"column, or use {source.flag('header', 'false')} if this is a title.",
        last.line,
    )


def _are_units(cells: list[str], grid: Grid) -> bool:
    repeated = len(set(cells)) < len(cells) and grid.delimiter != SPACES
    return repeated or all(BRACKETED.fullmatch(cell) for cell in cells)


def _lacks_corner(grid: Grid, body: list[Row]) -> bool:
    """R and pandas leave out the name of the column of row labels."""
    labels = [row.cells[0] for row in body]
    if all(map(is_word, labels)):
        # Between commas, the extra cell may come from a decimal comma.
        return grid.quoted_start or grid.delimiter != ","
    return grid.quoted_start and count_up(labels)


def _could_be_decimals(source: Source, body: list[Row]) -> bool:
    unstated = source.options.delimiter is None and source.options.decimal is None
    return unstated and all(re.fullmatch(r"[+-]?\d+(,\d+)?", ",".join(row.cells)) for row in body)


def _commented_names(source: Source, grid: Grid, width: int) -> list[str] | None:
    cells = grid.comment
    # In '#,x,y' the mark itself names a column of row numbers.
    named = len(cells) == width and all(map(is_word, cells if cells[0] else cells[1:]))
    return cells if named and source.options.header is not False else None


def _check_body(source: Source, body: list[Row], width: int) -> None:
    for line, cells in body:
        if len(cells) > width:
            raise source.error(
                f"there are {len(cells)} cells, where other rows have {width}. Remove what is extra, or "
                f"use {source.flag('delimiter', 'CHARACTER')} or {source.flag('decimal', ',')} if the "
                "row was split wrongly.",
                line,
            )
    if width == 1 and (gap := next((a.line + 1 for a, b in pairwise(body) if b.line > a.line + 1), None)):
        source.note("skipped, as it holds no number. If one is missing, those below have moved up.", gap)
    if len(body) > 2 and TOTAL.fullmatch(body[-1].cells[0]):
        raise source.error(f"{quote(body[-1].cells[0])} is a summary, not data. Remove the row.", body[-1].line)
