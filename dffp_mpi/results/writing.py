"""Write solution.csv, history.csv and summary.json."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from dffp_mpi.errors import AgentError
from dffp_mpi.results.atomic import replacing

FORMAT_VERSION = 1
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")

Table = Iterable[Sequence[Any]]


def write_results(folder: Path, summary: Mapping[str, Any], tables: Mapping[str, Table]) -> None:
    """The summary comes last, so one that is there belongs to the tables beside it."""
    stale = set(_listed_files(folder)) - set(tables)
    try:
        with replacing([folder / name for name in (*tables, "summary.json")]) as files:
            for file, table in zip(files, tables.values(), strict=False):
                write_table(file, table)
            files[-1].write((_json(summary) + "\n").encode())
    except OSError as error:
        raise AgentError(f"The results could not be written in {folder}: {error.strerror}. Make room.") from None
    for name in stale:
        (folder / name).unlink(missing_ok=True)


def _listed_files(folder: Path) -> list[str]:
    """The tables of an earlier run here."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / "summary.json").read_bytes())["files"]
        return [name for name in listed if re.fullmatch(r"\w+\.csv", name)]
    return []


def write_table(file: BinaryIO, table: Table) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", errors="backslashreplace", newline="")
    csv.writer(text, lineterminator="\n").writerows([_cell(value) for value in row] for row in table)
    text.detach()


def _cell(value: Any) -> Any:
    """NaN becomes an empty cell, and text that a spreadsheet would run gets an apostrophe."""
    if isinstance(value, str):
        runs = value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value)
        value = value.replace("\r", "\n")
        return "'" + value if runs or value.startswith(("\t", "\n")) else value
    return "" if value != value else value


def as_json(value: Any) -> Any:
    """Plain values, with null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else getattr(value, "__qualname__", str(value))


def _json(value: Any, indent: str = "") -> str:
    """A line a key, and each list on one line."""
    if not (isinstance(value, Mapping) and value):
        return json.dumps(value, allow_nan=False)
    lines = (f"{indent}  {json.dumps(key)}: {_json(item, indent + '  ')}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
