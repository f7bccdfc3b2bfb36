"""The benchmarks' tables as CSV files, which docs/site/data_tables.py draws on the site."""

import csv
import platform
import re
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

DATA = Path(__file__).parents[1] / "docs/benchmarks/data"
ORIGIN = "measured on"


def read_table(name: str) -> list[dict[str, str]]:
    path = DATA / f"{name}.csv"
    return list(csv.DictReader(path.read_text("utf-8").splitlines())) if path.exists() else []


def write_table(
    name: str,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    keys: int = 0,
    save: bool = True,
    sources: Sequence[dict[str, str]] = (),
) -> None:
    """Print the rows as they come, and write them to docs/benchmarks/data/`name`.csv with where they were measured.

    Args:
        keys: how many leading cells name a row. A run of a part then replaces only its own rows, and one that is
            broken off keeps what it has measured. With 0 the whole file is replaced.
        save: false for a run at other settings than the page describes, which is only printed.
        sources: the rows of other files that this one sums up. It was measured where they were.
    """
    columns = [*header, ORIGIN]
    origin = "; ".join(dict.fromkeys(row[ORIGIN] for row in sources)) or _origin()
    earlier = [list(row.values()) for row in read_table(name) if keys and list(row) == columns]
    table = {tuple(row[:keys]): row for row in earlier}
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = [str(cell) for _, cell in zip(header, row, strict=True)]
        print(f"| {' | '.join(cells)} |", flush=True)
        table[tuple(cells[:keys] or [str(len(table))])] = [*cells, origin]
        if save:
            with (DATA / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows([columns, *table.values()])


def _origin() -> str:
    info = Path("/proc/cpuinfo")
    processor = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    asked = subprocess.run(["git", "rev-parse", "--short=7", "HEAD"], cwd=DATA, capture_output=True, text=True)
    commit = asked.stdout.strip()
    return f"{processor[1] if processor else platform.machine()} at {commit or 'an unknown commit'}"
