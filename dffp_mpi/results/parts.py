"""The folders in which ranks keep what is private, where a run does not collect it.

Each has tables like those of a whole run, for its own agents. A token ties it to one run's summary or checkpoint.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from dffp_mpi.results.layout import FORMAT_VERSION, SUMMARY
from dffp_mpi.results.save_run import save_run
from dffp_mpi.results.summary_file import Count
from dffp_mpi.results.table_file import Table
from dffp_mpi.results.warm_state import WarmState


class Part(msgspec.Struct):
    """`agents` are places in the graph, and `variables` has the shapes of each one's."""

    token: str
    agents: list[Count]
    files: list[str]
    variables: list[dict[str, list[Count]]] = []


def part_folder(folder: Path, rank: int) -> Path:
    return folder / f"rank-{rank}"


def save_part(folder: Path, facts: Mapping[str, Any], tables: Mapping[str, Table], state: WarmState | None) -> None:
    with suppress(OSError):  # the writer says why
        folder.mkdir(parents=True, exist_ok=True)
    save_run(folder, {"format_version": FORMAT_VERSION, "files": sorted(tables), **facts}, tables, state)


def parts_in(folder: Path, token: str | None) -> Iterator[tuple[Path, Part]]:
    """Those of this run that are here. The others may lie on other hosts."""
    for path in sorted(folder.glob(f"rank-*/{SUMMARY}")) if token else []:
        with suppress(OSError, RecursionError, msgspec.DecodeError):
            if (part := msgspec.json.decode(path.read_bytes(), type=Part)).token == token:
                yield path.parent, part
