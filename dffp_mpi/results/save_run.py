"""The one writer of a run's tables and summary."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import AgentError
from dffp_mpi.results.atomic import replacing
from dffp_mpi.results.history import History
from dffp_mpi.results.layout import HISTORY, MOST_SOLUTION_CELLS, PRIVATE, SOLUTION, SUMMARY, WARM_STATE
from dffp_mpi.results.sparse_rows import SparseRows
from dffp_mpi.results.summary_file import write_summary
from dffp_mpi.results.table_file import Table, write_table
from dffp_mpi.results.warm_state import WarmState, write_warm_state


def history_file(history: History) -> dict[str, Table]:
    return {HISTORY: [history.names, *([int(row[0]), *row[1:]] for row in history.rows.tolist())]}


def solution_file(agents: Sequence[str], columns: Sequence[str], rows: Rows | SparseRows) -> dict[str, Table]:
    if isinstance(rows, SparseRows) and math.prod(rows.shape) > MOST_SOLUTION_CELLS:
        agents, rows = ["all"], rows.mean[None]
    named = ([name, *row.tolist()] for name, row in zip(agents, rows, strict=True))
    return {SOLUTION: itertools.chain([["agent", *columns]], named)}


def private_file(agents: Sequence[str], private: Mapping[int, Vector]) -> dict[str, Table]:
    """A row an entry, since their number differs by agent."""
    rows = ([name, *pair] for agent, name in enumerate(agents) for pair in enumerate(private[agent].tolist()))
    return {PRIVATE: itertools.chain([["agent", "entry", "value"]], rows)}


def save_run(
    folder: Path, summary: Mapping[str, Any], tables: Mapping[str, Table], warm_state: WarmState | None = None
) -> None:
    """The summary comes last, so one that is there belongs to the files beside it."""
    stale = set(stored_listing(folder).files) - set(tables)
    try:
        folder.mkdir(exist_ok=True)
        with replacing([folder / name for name in (*tables, *[WARM_STATE] * bool(warm_state), SUMMARY)]) as files:
            for file, table in zip(files, tables.values(), strict=False):
                write_table(file, table)
            write_summary(files[-1], summary)
            if warm_state:
                write_warm_state(files[-2], warm_state)
            else:
                (folder / WARM_STATE).unlink(missing_ok=True)
    except OSError as error:
        raise AgentError(f"The results could not be written in {folder}: {error.strerror}. Make room.") from None
    for name in stale:
        (folder / name).unlink(missing_ok=True)


class Listing(msgspec.Struct):
    files: list[str] = []
    status: str | None = None


def stored_listing(folder: Path) -> Listing:
    """The tables and the status of an earlier run here, if there was one."""
    with suppress(OSError, ValueError, RecursionError, msgspec.DecodeError):
        found = msgspec.json.decode((folder / SUMMARY).read_bytes(), type=Listing)
        return Listing([name for name in found.files if re.fullmatch(r"\w+\.csv", name)], found.status)
    return Listing()
