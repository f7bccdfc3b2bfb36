"""A setting that differs by link or by agent, from a file or from Python."""

import math
import os
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import counted, fold, listing, nearest, quote
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.tables.table import matching
from dffp_mpi.network.graph import Graph
from dffp_mpi.transport.link_layout import link_ends

Row = tuple[str, list[Any]]  # where it stands, and its cells
_ROW_LABELS = ("", "unnamed:0", "index")  # what pandas and R write before the columns


@dataclass
class Tables:
    """On the root. Links are numbered agent after agent, and each agent's by its neighbours."""

    graph: Graph
    folder: Path
    options: ReadOptions

    def by_link(self, key: str, given: Any, check: Callable[[Any, str], float]) -> Vector:
        """NaN where there is no row. A row serves both directions, unless the other has its own."""
        stated: dict[tuple[int, int], float] = {}
        for where, (first, second, value) in self._rows(key, given, 2):
            ends = self.agent(first, where), self.agent(second, where)
            number = check(value, where)
            if stated.setdefault(ends, number) != number:
                raise InputError(f"{where}: the link {self._title(*ends)} has an earlier row. Keep one of them.")
            self.link(*ends, where)
        values = np.full(2 * len(self.graph.edges), math.nan)
        for ends, number in ({ends[::-1]: number for ends, number in stated.items()} | stated).items():
            values[self._links[ends]] = number
        return values

    def by_agent(self, key: str, given: Any, check: Callable[[Any, str], float]) -> Vector:
        """NaN where there is no row."""
        values = np.full(self.graph.size, math.nan)
        for where, (name, value) in self._rows(key, given, 1):
            agent = self.agent(name, where)
            if not math.isnan(values[agent]):
                raise InputError(f"{where}: agent {quote(self.graph.names[agent])} has an earlier row. Keep one.")
            values[agent] = check(value, where)
        return values

    def agent(self, name: Any, where: str) -> int:
        """By its name, as it is spelled or in any case; or by its place, if no name is a number."""
        text = str(int(name)) if is_number(name) and float(name).is_integer() else str(name).strip()
        found = self._names.get(text, self._spellings.get(_plainest(text)))
        if found is None:
            names = self.graph.names
            raise InputError(
                f"{where}: there is no agent {quote(text)}.{nearest(text, names)} The agents are {listing(names, 6)}."
            )
        return found

    def link(self, tail: int, head: int, where: str) -> int:
        if (tail, head) not in self._links:
            offsets, heads, _ = self.graph.adjacency
            neighbours = [self.graph.names[other] for other in heads[offsets[tail] : offsets[tail + 1]]]
            raise InputError(
                f"{where}: the graph has no link {self._title(tail, head)}. "
                f"The neighbours of the first are {listing(neighbours, 6) or 'none'}."
            )
        return self._links[tail, head]

    def _title(self, tail: int, head: int) -> str:
        return f"from {quote(self.graph.names[tail])} to {quote(self.graph.names[head])}"

    @cached_property
    def _names(self) -> dict[str, int]:
        return {name: agent for agent, name in enumerate(self.graph.names)}

    @cached_property
    def _spellings(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for agent, name in enumerate(map(_plainest, self.graph.names)):
            found[name] = None if name in found else agent
        return found if any(map(str.isdecimal, found)) else found | {str(i): i for i in range(self.graph.size)}

    @cached_property
    def _links(self) -> dict[tuple[int, int], int]:
        return {(tail, head): link for link, (tail, head) in enumerate(link_ends(self.graph).T.tolist())}

    def _rows(self, key: str, given: Any, ends: int) -> Iterator[Row]:
        """Each with its `ends` agents and then its value."""
        from dffp_mpi.files.graphs.edge_list import end_columns

        subject = "a row a link: its two agents and" if ends == 2 else "a row an agent: its name and"
        cure = f"Give one number, or a table with {subject} its {key}."
        names, rows = self._cells(key, given, cure)
        if not rows:
            raise InputError(f"links.{key} is an empty table. {cure}")
        labelled = len(names) > ends + 1 and fold(names[0]) in _ROW_LABELS
        named = matching(key, names)
        if ends == 1 and all(len(cells) == 1 for _, cells in rows):
            if len(rows) != self.graph.size:
                raise InputError(
                    f"links.{key} has {counted(len(rows), 'value')} for {counted(self.graph.size, 'agent')}. {cure}"
                )
            rows, named = [(where, [name, *cells]) for name, (where, cells) in zip(self._names, rows, strict=True)], []
        by_name = end_columns(names) if ends == 2 else None
        others = [column for column in range(labelled, len(names)) if column not in named]
        for where, cells in rows:
            if named and len(others) >= ends:
                yield where, [cells[column] for column in (*(by_name or others[:ends]), named[0])]
            elif len(cells) == labelled + ends + 1:
                agents = by_name or range(labelled, labelled + ends)
                value = next(column for column in range(labelled, len(cells)) if column not in agents)
                yield where, [cells[column] for column in (*agents, value)]
            else:
                which = f", and none is named '{key}'" if len(cells) > ends + 1 else ""
                raise InputError(f"{where}: it has {counted(len(cells), 'column')}{which}. {cure}")

    def _cells(self, key: str, given: Any, cure: str) -> tuple[list[str], list[Row]]:
        """The columns' names, if there are any, and the rows."""
        if isinstance(given, str | os.PathLike):
            return self._read(key, given, cure)
        names: list[str] = []
        if hasattr(given, "itertuples"):  # a DataFrame
            names, rows = list(map(str, given.columns)), list(given.itertuples(index=False))
        elif isinstance(given, Mapping) or hasattr(given, "to_dict"):
            rows = [[*_as_list(ends), value] for ends, value in given.items()]
        elif isinstance(given, list | tuple | np.ndarray):
            rows = list(given)
        else:
            raise InputError(f"links.{key} = {given!r:.60} is not valid. {cure}")
        return names, [(f"links.{key}, row {number}", _as_list(row)) for number, row in enumerate(rows, 1)]

    def _read(self, key: str, given: Any, cure: str) -> tuple[list[str], list[Row]]:
        from dffp_mpi.files.tables.reading import read_table

        if not os.path.isfile(path := self.folder / given):
            word = nearest(str(given), ["distance"]) if key == "latency" else ""
            raise InputError(f"links.{key} = {quote(str(given))} is neither a number nor a file.{word} {cure}")
        table = read_table(path, self.options, raw=True)
        rows = table.dense().tolist()
        for column, words in table.words.items():
            for cells, word in zip(rows, words.cells, strict=True):
                cells[column] = word
        return table.names or [], [(table.where(row), cells) for row, cells in enumerate(rows)]


def is_number(value: Any) -> bool:
    """Which a float can hold."""
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) < 1e308
    return isinstance(value, Real)


def _as_list(row: Any) -> list[Any]:
    if isinstance(row, np.ndarray):
        return row.ravel().tolist()
    return list(row) if isinstance(row, list | tuple) else [row]


def _plainest(name: str) -> str:
    """A table of numbers has lost the zeros of '007'."""
    name = unicodedata.normalize("NFKC", name)
    return name.lstrip("0") or "0" if name.isdecimal() else " ".join(name.casefold().split())
