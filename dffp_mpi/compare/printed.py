"""Published figures, such as a paper's tables, and how ours compare with them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dffp_mpi.compare.cell import RowKey
from dffp_mpi.compare.formats import TextTable
from dffp_mpi.compare.keys import PrintedKeys
from dffp_mpi.compare.rows import Row
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import fold, listing, quote
from dffp_mpi.files.options import DETECT
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.records import read_records
from dffp_mpi.report.views import in_words

_KEY_COLUMNS = ["graph", "agents", "metric"]

Printed = dict[RowKey, dict[str, float]]


@dataclass
class Pair:
    """`ours` is the mean over the seeds, or NaN where there is none."""

    row_key: RowKey
    metric: str
    ours: float
    printed: float
    agrees: bool


def read_printed(path: Path, row_keys: Sequence[RowKey]) -> Printed:
    """The file has the columns graph, agents and metric, and one for each method's label. Others are ignored."""
    labels = {row_key.method: None for row_key in row_keys}
    printed: Printed = {}
    source = Source(path, DETECT, section=None)
    for line, record in read_records(source, _KEY_COLUMNS, ["agents", *labels]):
        agents, named = record.get("agents"), record.get("graph", "")
        if agents is None or not agents.is_integer():
            raise source.error("give a whole number of agents.", line)
        graph = next((row.graph for row in row_keys if fold(row.graph) == fold(named)), named)
        metric = re.sub(r"[\s-]+", "_", record.get("metric", "").lower())
        for label in (label for label in labels if label in record):
            figures = printed.setdefault(RowKey(graph, int(agents), label), {})
            if metric in figures:
                raise source.error(f"{quote(label)} has this figure twice. Drop one.", line)
            figures[metric] = record[label]
    if not printed:
        raise InputError(f"{path} has no figures under any of {listing(list(labels))}. Name its columns so.")
    return printed


def agrees(ours: float, printed: float, keys: PrintedKeys) -> bool:
    """Figures below `round_off` count as `round_off`, since their digits are noise."""
    sizes = [max(abs(figure), keys.round_off) for figure in (ours, printed)]
    factor = keys.factor if abs(printed) > keys.small else keys.small_factor
    opposed = ours * printed < 0 and max(sizes) > keys.round_off
    return math.isfinite(ours) and not opposed and max(sizes) <= factor * min(sizes)


def pair_up(rows: Sequence[Row], printed: Printed, keys: PrintedKeys) -> list[Pair]:
    pairs = []
    for row in rows:
        for metric, figure in printed.get(row.key, {}).items():
            ours = stats.mean if (stats := row.statistics(metric)) else math.nan
            pairs.append(Pair(row.key, metric, ours, figure, agrees(ours, figure, keys)))
    return pairs


def pair_table(pairs: Sequence[Pair]) -> TextTable:
    """Laid out as the printed file is, a metric at a time. Each entry is ours / printed."""
    labels = list(dict.fromkeys(pair.row_key.method for pair in pairs))
    entries: dict[str, dict[tuple[str, int], dict[str, str]]] = {}
    for pair in pairs:
        ours = "none" if math.isnan(pair.ours) else f"{pair.ours:.2e}"
        line = entries.setdefault(pair.metric, {}).setdefault((pair.row_key.graph, pair.row_key.agents), {})
        line[pair.row_key.method] = f"{'' if pair.agrees else 'MISS '}{ours} / {pair.printed:.2e}"
    rows = [
        [in_words(metric), graph, str(agents), *(line.get(label, "") for label in labels)]
        for metric, lines in entries.items()
        for (graph, agents), line in lines.items()
    ]
    return TextTable(["ours / printed", "graph", "agents", *labels], rows, labels=3)


def pair_records(pairs: Sequence[Pair]) -> Iterator[list[Any]]:
    yield ["graph", "agents", "method", "metric", "ours", "printed", "ratio", "verdict"]
    for pair in pairs:
        ratio = pair.ours / pair.printed if pair.printed else None
        row_key, verdict = pair.row_key, "agrees" if pair.agrees else "miss"
        yield [row_key.graph, row_key.agents, row_key.method, pair.metric, pair.ours, pair.printed, ratio, verdict]
