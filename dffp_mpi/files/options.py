"""The options for reading a file, for where its format cannot be detected."""

from typing import Literal

import msgspec


class ReadOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The keys of `[read]` and `[network.read]`. What is left unset is detected."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | int | None = None
    """A workbook's sheet or an npz file's array: its name, or its number from 0."""
    first_index: Literal[0, 1] | None = None
    """The index of a LIBSVM file's first feature."""


DETECT = ReadOptions()

# The version of the rules for which columns are data. Version 1 used every column of numbers, even an identifier.
# Version 2 left identifiers out, but still used a named Parquet index.
COLUMN_RULES = 3


class ResumedOptions(ReadOptions, frozen=True):
    """A resumed run needs the columns that its checkpoint had."""

    column_rules: int = COLUMN_RULES


def column_rules(options: ReadOptions) -> int:
    return options.column_rules if isinstance(options, ResumedOptions) else COLUMN_RULES
