"""Splitting delimited text into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.text.numerals import is_number, stated_decimal

SPACES = " "
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": SPACES, "pipe": "|"}
# A spreadsheet's #N/A or #DIV/0! in the first column is a bad cell, and must not hide its row.
HASH = r"#(?!N/A|[A-Z/0]+[!?]|#{2,}[,;\t])"
COMMENT = re.compile(rf'\s*(?:{HASH}|%|//|"# |```)')
COMMENT_MARKS = "#%/ \t"
TRAILING_COMMENT = re.compile(rf"(?<=[\d.])\s+{HASH}.*")
UNNUMBERED_COMMENT = re.compile(rf"(?<=[\d.])\s+{HASH}(?!\d).*")
EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*', re.I)
SPACED_CELL = re.compile(rf'"((?:[^"]|"")*)"(?![^ \t])|({HASH}.*)|([^ \t]+)')
NEEDS_CARE = re.compile('["#;]')
QUOTED = re.compile(r'"[^"]*"')
DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][+-]?\d+)?")
INVISIBLE = " \t\n\f\v\u00a0\u202f\u200b\u200e\u200f\u3000"
SAMPLE_LINES = 200
BYTES_PER_CELL = 80


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed, and without the empty ones at the end."""


class CommentRow(NamedTuple):
    """A line that starts like a comment, split into cells in case it is a row of data."""

    row: Row
    is_quoted: bool = False


@dataclass
class Grid:
    """The rows that hold anything, from text or from a sheet."""

    rows: list[Row]
    delimiter: str | None = None
    comment: list[str] = field(default_factory=list)
    """The cells of the last comment above the first row, where NumPy and SNAP put the column names."""
    quoted_start: bool = False
    """Whether the first cell is in quotes, as R writes it."""
    commented: list[CommentRow] = field(default_factory=list)
    sheet: str | None = None

    @property
    def form(self) -> str:
        if self.delimiter is None:
            return f"the sheet {quote(self.sheet or '')}"
        names = (name for name, mark in DELIMITER_NAMES.items() if mark == self.delimiter)
        return f"{next(names, repr(self.delimiter))}-separated text"


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def note_titles(source: Source, rows: Iterable[Row]) -> None:
    for line, cells in rows:
        source.note(f"skipped as a title: {quote(' '.join(cells))}.", line)


def without_margin(rows: list[Row], commented: Iterable[CommentRow] = ()) -> list[Row]:
    """Drop empty columns on the left. They stay if a comment has a row's width, since it may be a row with a label."""
    if any(row.cells[0] for row in rows) or any(len(row.cells) == len(rows[0].cells) for row, _ in commented if rows):
        return rows
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Row(line, cells[margin:]) for line, cells in rows]


def split_lines(source: Source, lines: list[str], most: int | None = None) -> Grid:
    """Only the first `most` lines become rows. The others help to detect the delimiter."""
    delimiter = _stated_delimiter(source)
    if lines and (hint := EXCEL_HINT.fullmatch(lines[0].strip(" "))):
        delimiter, lines = delimiter or hint[1], ["", *lines[1:]]
    content = (line.rstrip().lstrip(" ") for line in lines if line.strip(INVISIBLE + ",;") and not COMMENT.match(line))
    sample = list(islice(content, SAMPLE_LINES))
    delimiter = delimiter or _detect_delimiter(sample, stated_decimal(source))
    lines = lines if most is None else lines[:most]
    if sample:
        source.require_memory(BYTES_PER_CELL * len(lines) * len(sample[-1].split(delimiter.strip() or None)))
    commented = list(_comment_rows(source, lines, delimiter))
    rows = without_margin(list(_rows(source, lines, delimiter)), commented)
    above = enumerate(lines[: rows[0].line - 1] if rows else [], 1)
    comments = [(n, line.lstrip(COMMENT_MARKS)) for n, line in above if COMMENT.match(line)]
    names = _split(source, *comments[-1], delimiter) if comments else []
    quoted_start = bool(sample) and sample[0].startswith('"')
    return Grid(rows, delimiter, names, quoted_start, commented)


def sheet_grid(name: str, rows: list[Row]) -> Grid:
    # In a sheet, only a space after the comment sign makes a comment. Without one, the cell counts as quoted text.
    comments = (row for row in rows if COMMENT.match(row.cells[0]))
    commented = [CommentRow(row, " " not in row.cells[0][:2]) for row in comments if row.cells[1:]]
    data = without_margin([row for row in rows if not COMMENT.match(row.cells[0])], commented)
    above = [cells for line, cells in rows if data and line < data[0].line]
    comment = [above[-1][0].lstrip(COMMENT_MARKS), *above[-1][1:]] if above else []
    return Grid(data, comment=comment, commented=commented, sheet=name)


def _comment_rows(source: Source, lines: list[str], delimiter: str) -> Iterator[CommentRow]:
    for number, line in enumerate(lines, 1):
        if COMMENT.match(line):
            with suppress(InputError):
                # With a letter in front, `_split` does not drop the line as a comment.
                text = line.lstrip()
                is_quoted = text.startswith('"')
                first, *rest = _split(source, number, text if is_quoted else f"x{text}", delimiter)
                if rest:
                    yield CommentRow(Row(number, [first if is_quoted else first[1:], *rest]), is_quoted)


def _stated_delimiter(source: Source) -> str | None:
    stated = source.options.delimiter
    if stated is None:
        return None
    delimiter = DELIMITER_NAMES.get(stated.lower(), stated)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise source.error(
            f"{source.section}.delimiter is {quote(stated)}, and must be one character, or one of "
            "comma, semicolon, tab, space and pipe."
        )
    return delimiter


def _detect_delimiter(sample: list[str], decimal: str | None) -> str:
    # The later lines are the least likely to be a title.
    lines = sample[len(sample) // 3 :]
    bare = [UNNUMBERED_COMMENT.sub("", QUOTED.sub("q", line)) for line in lines]
    if not any("\t" in line.lstrip() for line in sample):  # tabs that only indent
        bare = [line.lstrip() for line in bare]

    def usual(mark: str) -> bool:
        having = sum(mark in line for line in bare)
        return 2 * having > len(bare) or (2 * having == len(bare) > 0 and mark in bare[-1])

    # MATLAB ends rows with a semicolon, which then separates nothing.
    bare = [line.rstrip(";") for line in bare]

    def steady(mark: str) -> bool:
        return len({line.count(mark) for line in bare}) == 1 and bare[0].count(mark) > 1

    if usual(";") and (all(";" in line for line in bare) or not any(map(steady, "\t|,"))):
        return ";"
    if usual("\t") and not usual(",\t"):
        ragged = len({line.count("\t") for line in bare}) > 1
        aligned = len({len(line.split()) for line in bare}) == 1
        return SPACES if ragged and aligned else "\t"
    if usual("|"):
        return "|"
    if any(line.endswith(";") for line in lines) and not usual(SPACES):
        return ";"
    if not any("," in line for line in bare):
        return SPACES
    if decimal == ",":
        return "," if any('"' in line and "," in rest for line, rest in zip(lines, bare, strict=True)) else SPACES
    return SPACES if _spaced_decimal_commas(bare) or (usual(SPACES) and not usual(",")) else ","


def _spaced_decimal_commas(lines: list[str]) -> bool:
    """Whether the lines are like '1,5 2,5', where commas would leave '5 2' as a cell."""
    with_commas = [line.split() for line in lines if "," in line]
    return all(
        len(words) > 1 and all(DECIMAL_COMMA.fullmatch(word) for word in words[1:]) and not words[0].endswith(",")
        for words in with_commas
    )


def _split(source: Source, number: int, line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        if line.isascii() and not NEEDS_CARE.search(line):
            return line.split()
        found = SPACED_CELL.findall(line.rstrip("; \t"))
        cells = [bare or quoted.replace('""', '"') for quoted, comment, bare in found if not comment]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise source.error(f"the row cannot be split ({error}). Check its quotes.", number) from None
    else:
        cells = line.split(delimiter)
    return trimmed([cell.strip(INVISIBLE) for cell in cells])


def _rows(source: Source, lines: list[str], delimiter: str) -> Iterator[Row]:
    opens_quote = re.compile(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*$')
    numbered = enumerate(lines, 1)
    unmarked = islice((line for line in lines if "#" not in line and not COMMENT.match(line)), SAMPLE_LINES)
    usual = [trimmed(QUOTED.sub("q", line).strip().split(delimiter)) for line in unmarked if line.strip()]
    for number, line in numbered:
        if COMMENT.match(line):
            continue
        if "#" in line and (remark := TRAILING_COMMENT.search(line)):
            before = QUOTED.sub("q", line[: remark.start()]).split(delimiter)
            if is_number(before[-1].strip()) and (
                delimiter == SPACES or _is_remark(before, remark[0], delimiter, usual)
            ):
                line = line[: remark.start()]
        if line.count('"') % 2 and opens_quote.search(line):
            line = _continued(source, number, line, numbered)
        if cells := _split(source, number, line, delimiter):
            yield Row(number, cells)
        elif line == '""':  # How pandas writes a missing value in a single column.
            raise source.error("the cell is empty. Fill it, or remove the row.", number)


def _is_remark(before: list[str], tail: str, delimiter: str, usual: list[list[str]]) -> bool:
    """Whether a '#' starts a comment. In '12 #b,3,4' it is part of a label, as the `usual` rows with no '#' show."""
    widths = [len(cells) for cells in usual if len(cells) > 1]
    if not usual:
        return not any(map(is_number, tail.split(delimiter)[1:]))
    if len(before) < min(widths, default=1) and not (before[1:] and tail.split()[0] == "#"):
        return delimiter not in tail
    ends_in_words = len(widths) > 1 and not any(is_number(cells[-1].strip()) for cells in usual if cells)
    return bool(UNNUMBERED_COMMENT.search("0" + tail)) or not ends_in_words


def _continued(source: Source, number: int, line: str, rest: Iterator[tuple[int, str]]) -> str:
    """A row with a line break in a quoted cell."""
    parts = [line]
    for _, following in islice(rest, SAMPLE_LINES):
        parts.append(following)
        if following.count('"') % 2:
            return " ".join(parts)
    raise source.error("a quote is opened and never closed. Close or remove it.", number)
