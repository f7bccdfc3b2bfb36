"""A first row of numbers may be data, or names such as years and prices. Where it may be either, it is data."""

import re
from itertools import pairwise
from typing import Literal

from dffp_mpi.files.hints import fold, quote
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.table import COUNTER_NAMES
from dffp_mpi.files.text.cells import Row
from dffp_mpi.files.text.numerals import NO_NUMBER, is_number, is_word, parse_either

LABEL_NAMES = COUNTER_NAMES | {"strategy", "action", "name", "label"}
ROWS_COMPARED = 20
SELDOM_IN_ORDER = 5  # numbers


def has_numbered_header(source: Source, rows: list[Row], numeric: list[int], raw: bool) -> bool:
    """Whether a first row with numbers is a header. Raises where it can hardly be data, and may not be a header."""
    if len(rows) < 2:
        return False
    first, below = rows[0], [row.cells for row in rows[1:]]
    choice = (
        f"Use {source.flag('header', 'true')} if this row names the columns, "
        f"or {source.flag('header', 'false')} if it is data."
    )
    is_full = len(first.cells) == len(below[0])
    if is_full and not first.cells[0] and any(cells[0] for cells in below):
        labels = [cells[0] for cells in below]
        if all(map(is_word, labels)) or labels == first.cells[1:] or (count_up(labels) and count_up(first.cells[1:])):
            return True
        doubt = f"the first cell is empty, as it is above the labels of rows. {choice}"
        if 0 in numeric:
            raise source.error(doubt, first.line)
        source.note(f"read as data, though {doubt}", first.line)
        return False
    cells = [first.cells[j] for j in numeric if j < len(first.cells)]
    odd = next((cell for cell in cells if cell and not is_number(cell) and not (raw and NO_NUMBER.fullmatch(cell))), "")
    if odd and is_full:
        raise source.error(
            f"{quote(odd)} is no number. Correct it, or use {source.flag('header', 'true')} if this row "
            "names the columns.",
            first.line,
        )
    shown = quote(", ".join(first.cells))
    match _likeness_to_names(first.cells, below, numeric, raw):
        case "certain":
            raise source.error(f"{shown} looks more like names than the rows below. {choice}", first.line)
        case "possible":
            source.note(f"{shown} is read as data, though it may be a row of names. {choice}", first.line)
        case _ if len(cells) > (2 if cells[:1] == ["0"] else 3) and count_up(cells):
            source.note(f"read as data, though it counts the columns. {choice}", first.line)
    return False


def names_labels(corner: str) -> bool:
    """Whether a first column's name says that it labels the rows."""
    return fold(corner) in LABEL_NAMES or "\\" in corner


def count_up(cells: list[str]) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in (0, 1))


def in_order(numbers: list[float]) -> bool:
    return all(a < b for a, b in pairwise(numbers)) or all(a > b for a, b in pairwise(numbers))


def is_like_others(label: str, others: list[str]) -> bool:
    """Whether the label equals one of the others, but for its digits."""
    return _pattern(label) in map(_pattern, others)


def _pattern(label: str) -> str:
    return re.sub(r"\d+", "0", label)


def _likeness_to_names(
    first: list[str], below: list[list[str]], numeric: list[int], raw: bool
) -> Literal["certain", "possible", None]:
    """How much a first row of numbers looks like a header: 'certain' is refused, and 'possible' gets a note.

    A row that also has a word needs one of the `signs` below. A row of numbers alone needs two, and must be sorted.
    """
    words = [j for j, cell in enumerate(first) if j not in numeric and is_word(cell)]
    if any(is_like_others(first[j], [cells[j] for cells in below if j < len(cells)]) for j in words):
        return None
    names = _numbers(first, numeric)
    body = [numbers for cells in below[:ROWS_COMPARED] if (numbers := _numbers(cells, numeric))]
    if not body or len(set(names)) < max(len(numeric), 1):
        return None
    whole, ordered = all(_is_whole(first[j]) for j in numeric), in_order(names)
    years = whole and _are_years(names) and not any(map(_are_years, body))
    if len(names) == 1:
        return "possible" if words and years else None
    is_symmetric = names[1 : ROWS_COMPARED + 1] in ([row[0] for row in body], [-row[0] for row in body])
    if not words and (is_symmetric if len(names) > 2 else len(below) == 1):
        return None
    low, high = min(map(min, body)), max(map(max, body))
    others_in_order = all(in_order(row) and (row[0] < row[-1]) == (names[0] < names[-1]) for row in body)
    is_apart = len(body) > 1 and all(name < 2 * low - high or name > 2 * high - low for name in names)
    leaves_square = ordered and len(below) == len(names) and not raw
    counts_from_0 = names == list(range(len(names)))
    signs = [
        years,
        whole and not any(_is_whole(cells[j]) for cells in below[:ROWS_COMPARED] for j in numeric if j < len(cells)),
        is_apart,
        min(names) >= 0 and _evenly_spaced(names) and not all(map(_evenly_spaced, body)),
        ordered and len(names) >= SELDOM_IN_ORDER and not others_in_order,
        leaves_square,
        counts_from_0,
    ]
    by_pandas = whole and counts_from_0 and len(names) > 2 and not any(_is_whole(cell) for cell in below[0])
    if (by_pandas and sum(signs) + len(words) >= 2) or (
        ordered and is_apart and len(names) > 2 and (years or (words and leaves_square))
    ):
        return "certain"
    if not words:
        return "possible" if ordered and sum(signs) >= 2 else None
    # A matrix seldom has labels for its rows and none for its columns.
    if any(signs) or (not raw and len(below) + 1 != len(names) and min(names) >= 0):
        return "certain" if words == [0] and names_labels(first[0]) else "possible"
    return None


def _are_years(numbers: list[float]) -> bool:
    return all(1900 <= number <= 2100 for number in numbers)


def _numbers(cells: list[str], numeric: list[int]) -> list[float]:
    return [value for j in numeric if j < len(cells) and (value := parse_either(cells[j])) is not None]


def _is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdigit()


def _evenly_spaced(numbers: list[float]) -> bool:
    return len(numbers) > 2 and len({f"{b - a:.9g}" for a, b in pairwise(numbers)}) == 1
