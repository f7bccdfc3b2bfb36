"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

from dffp_mpi.files.hints import quote
from dffp_mpi.files.source import Source


class StoredNumber(str):
    """A cell that a workbook stores as a number. Its point is a decimal point, whatever the other cells use."""


SIGNS = str.maketrans("−–’\u00a0\u202f\u2009０１２３４５６７８９．－", "--'   0123456789.-")
CURRENCY = re.compile(r"^([+-]?)[$€£¥] ?| ?[$€£¥]$")
MISSING = re.compile(r"[+-]?(nan|inf|infinity|∞)|n/?a|n\.a\.|null|none|missing|[-–—?.]+|#[A-Z/0]+[!?]?|#+", re.I)
# Missing values in a column of text, and in one of numbers. In text, "none" and "-" may be real values.
NO_WORD = re.compile(r"|nan|#?n/?a|<na>|n\.a\.|null|\?", re.I)
NO_NUMBER = re.compile(rf"{NO_WORD.pattern}|none|missing|[-–—.]+", re.I)
# Names that start with a number: 18-29, $10k to $20k, (0, 5], 65+, 3rd, 12 Main St, 12 #5, 7590-VHV.
NUMBERED_NAME = re.compile(
    r"[$€£¥]?\d[\d.,]*[k%]? ?(-|–|to) ?[$€£¥]?\d[\d.,]*\D*|[(\[]-?[\d.]+, ?-?[\d.]+[)\]]"
    r"|\d+(\+|st\b|nd\b|rd\b|th\b)\D*|\d+( [^\W\d]+ [^\W\d]| ?#\d|[-_][^\W\d]).*",
    re.I,
)
DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}|\d{1,2}:\d\d|\d{4}[-/ ]?[QWM]\d|\d{4}-\d\d$")
MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.I)
NUMBER_START = re.compile(r"[(\[<>~=']?\s*+[-+−–]?[$€£¥]?\s*+[.,]?\d")


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<group>[{grouping} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(
        rf"(?P<digits>[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+))"
        r"(?:[eEdD](?P<exponent>[+-]?\d{1,4}))?(?P<percent> ?%)?",
        re.ASCII,
    )


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
# Short cuts past the grammars, for the cells that long files are made of.
COMMON = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]+)?")
NEVER = re.compile(r"[:/a-cf-zA-CF-Z]|[0-9]-")


def parse(cell: str, decimal: str) -> float | None:
    """The finite number that a cell spells with this decimal mark, if any."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    grammar = GRAMMARS[decimal]
    match = grammar.fullmatch(cell) or grammar.fullmatch(CURRENCY.sub(r"\1", cell.translate(SIGNS)))
    if not match:
        return None
    digits = match["digits"].replace(match["group"] or " ", "").replace(",", ".")
    # Shifting the exponent gives 95.1% exactly the value of 0.951, which a division would not.
    exponent = int(match["exponent"] or 0) - (2 if match["percent"] else 0)
    value = float(f"{digits}e{exponent}")
    return value if math.isfinite(value) else None


def parse_either(cell: str) -> float | None:
    """With a decimal point if that gives a number, and else with a decimal comma."""
    value = parse(cell, ".")
    return parse(cell, ",") if value is None else value


def is_number(cell: str) -> bool:
    if COMMON.fullmatch(cell):
        return True
    if NEVER.search(cell):
        return False
    return parse_either(cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is plainly a name, a remark or a time, and no number gone wrong."""
    if not cell or MISSING.fullmatch(cell):
        return False
    if not NUMBER_START.match(cell):
        return True
    return bool(DATE_OR_TIME.match(cell) or MONTH.search(cell) or NUMBERED_NAME.fullmatch(cell)) and not is_number(cell)


def decimal_mark(source: Source, cells: Iterable[tuple[int, str]], delimiter: str | None) -> str:
    """Decided by the first (line, cell) pair that is a number with only one of the two marks."""
    stated = stated_decimal(source)
    if stated:
        return stated
    doubtful = None
    for line, cell in cells:
        if ("." not in cell and "," not in cell) or isinstance(cell, StoredNumber):
            continue
        with_point, with_comma = parse(cell, "."), parse(cell, ",")
        if (with_point is None) != (with_comma is None):
            return "," if with_point is None else "."
        # 1.234 can mean 1234 only between semicolons, which spreadsheets use along with decimal commas.
        if with_point != with_comma and not doubtful and ("," in cell or delimiter == ";"):
            doubtful = line, cell, with_point, with_comma
    if doubtful:
        line, cell, with_point, with_comma = doubtful
        if source.section is None:
            raise source.error(
                f"{quote(cell)} may be {with_point:g} or {with_comma:g}. Write it with an exponent.", line
            )
        raise source.error(
            f"{quote(cell)} is {with_point:g} with {source.flag('decimal', '.')} and {with_comma:g} with "
            f"{source.flag('decimal', ',')} and nothing in the file says which. Set one of them.",
            line,
        )
    return "."


def stated_decimal(source: Source) -> str | None:
    stated = source.options.decimal
    if stated is None:
        return None
    mark = {"point": ".", "dot": ".", "comma": ","}.get(stated.lower(), stated)
    if mark not in GRAMMARS:
        raise source.error(f"{source.section}.decimal is {quote(stated)}, and must be '.' or ','.")
    return mark
