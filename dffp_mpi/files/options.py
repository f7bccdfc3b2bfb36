"""The options for reading a file, for where its format cannot be detected."""

from typing import Literal

import msgspec


class ReadOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The keys of `[read]` and `[network.read]`. What is left unset is detected."""

    format: str | None = None  # the name of the format, such as `csv`, `edges` or `adjacency`
    encoding: str | None = None  # any encoding that Python knows, such as `cp1250`
    delimiter: str | None = None  # `comma`, `semicolon`, `tab`, `space`, `pipe`, or one character
    decimal: str | None = None  # `.` or `,`, for where every number with a mark looks like `1,234`
    header: bool | None = None  # whether the first row has names, for where they look like numbers or like an edge
    # A workbook's sheet, an npz or mat file's array, or a zip archive's file: its name, or its number from 0.
    sheet: str | int | None = None
    first_index: Literal[0, 1] | None = None  # the index of a LIBSVM file's first feature


DETECT = ReadOptions()

# The version of the rules for which columns are data. Version 1 used every column of numbers, even an identifier.
# Version 2 left identifiers out, but still used a named Parquet index.
COLUMN_RULES = 3


class ResumedOptions(ReadOptions, frozen=True):
    """A resumed run needs the columns that its checkpoint had."""

    column_rules: int = COLUMN_RULES


def column_rules(options: ReadOptions) -> int:
    return options.column_rules if isinstance(options, ResumedOptions) else COLUMN_RULES
