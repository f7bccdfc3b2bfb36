"""Write a comparison's tables and plots, and its report for the terminal."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from dffp_mpi.compare.formats import TextTable, for_latex, for_markdown, for_terminal, one_line
from dffp_mpi.compare.printed import Pair, pair_records, pair_table
from dffp_mpi.compare.rows import Row
from dffp_mpi.compare.store import FORMAT_VERSION
from dffp_mpi.compare.tables import run_records, summary_records, summary_table
from dffp_mpi.errors import AgentError
from dffp_mpi.files.hints import counted
from dffp_mpi.report.views import in_words
from dffp_mpi.results.atomic import replacing
from dffp_mpi.results.table_file import Table, write_table

_INDEX = "comparison.json"
_REMARKS_SHOWN = 5


def write_files(
    folder: Path, rows: Sequence[Row], metrics: Sequence[str], pairs: Sequence[Pair], *, plots: bool, command: str
) -> None:
    """Files that only an earlier comparison wrote here are removed, so that all files belong together."""
    records: dict[str, Table] = {"table.csv": summary_records(rows), "runs.csv": run_records(rows)}
    texts = _typeset("table", summary_table(rows, metrics))
    if pairs:
        records["printed.csv"] = pair_records(pairs)
        texts |= _typeset("printed", pair_table(pairs))
    try:
        folder.mkdir(exist_ok=True)
        _write(folder, records, texts)
        names = [*records, *texts]
        if plots:
            from dffp_mpi.compare.series import series_of
            from dffp_mpi.report.comparison import draw_comparison

            drawn = draw_comparison(series_of(rows, metrics[0]), in_words(metrics[0]), folder)
            names += [path.name for path in drawn]
        for name in set(_earlier_files(folder)) - set(names):
            (folder / name).unlink(missing_ok=True)
        index = {"format_version": FORMAT_VERSION, "command": command, "files": names}
        _write(folder, {}, {_INDEX: json.dumps(index, indent=2) + "\n"})
    except OSError as error:
        raise AgentError(
            f"The tables and plots could not be written in {folder}: {error.strerror}. The cells are kept: "
            "make room, and repeat the command."
        ) from None


def remove_files(folder: Path) -> None:
    """Remove what `write_files` wrote, and then the folder if it is empty."""
    with suppress(OSError):
        for name in (*_earlier_files(folder), _INDEX):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def _typeset(stem: str, table: TextTable) -> dict[str, str]:
    return {f"{stem}.md": for_markdown(table), f"{stem}.tex": for_latex(table)}


def _earlier_files(folder: Path) -> list[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / _INDEX).read_bytes())["files"]
        return [name for name in listed if re.fullmatch(r"[\w-]+\.(csv|md|tex|png|pdf)", name)]
    return []


def _write(folder: Path, records: Mapping[str, Table], texts: Mapping[str, str]) -> None:
    with replacing([folder / name for name in (*records, *texts)]) as files:
        for file, table in zip(files, records.values(), strict=False):
            write_table(file, table)
        for file, text in zip(files[len(records) :], texts.values(), strict=True):
            file.write(text.encode())


def terminal_report(rows: Sequence[Row], metrics: Sequence[str], pairs: Sequence[Pair]) -> str:
    text = for_terminal(summary_table(rows, metrics))
    if (seeds := len(rows[0].outcomes)) > 1:
        text += f"mean ± standard deviation of {seeds} seeds\n"
    if pairs:
        misses = sum(not pair.agrees for pair in pairs)
        text += f"\n{for_terminal(pair_table(pairs))}{misses:,} of {counted(len(pairs), 'printed figure')} missed\n"
    return text


def remarks(rows: Sequence[Row]) -> list[str]:
    """Why methods were refused or failed, and the runs' own warnings and notes, each said once."""
    said: dict[str, dict[str, None]] = {"refused": {}, "failed": {}, "warning": {}, "note": {}}
    for row in rows:
        for outcome in row.outcomes.values():
            if not outcome.ran:
                named = outcome.message.startswith(f"{row.key.method} ")
                said[outcome.status][outcome.message if named else f"{row.key.method}: {outcome.message}"] = None
            for kind in ("warning", "note"):
                said[kind] |= dict.fromkeys(outcome.summary.get(f"{kind}s", ()))
    lines = []
    for kind, texts in said.items():
        lines += [f"{kind}: {one_line(text)}" for text in list(texts)[:_REMARKS_SHOWN]]
        if len(texts) > _REMARKS_SHOWN:
            where = "runs.csv" if kind in ("refused", "failed") else "the files in cells/"
            lines.append(f"{kind}: there are {len(texts) - _REMARKS_SHOWN:,} more in {where}.")
    return lines
