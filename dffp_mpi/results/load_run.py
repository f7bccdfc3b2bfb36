"""The one reader of a run's folder."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import listing
from dffp_mpi.network.graph import Graph
from dffp_mpi.results.checkpoint_file import checkpoints_in
from dffp_mpi.results.layout import HISTORY, LAST_ATTEMPT, MOST_SOLUTION_CELLS, OWN_GRAPH, SOLUTION, SUMMARY
from dffp_mpi.results.parts import Part, parts_in
from dffp_mpi.results.summary_file import Schema, Summary, checked, damaged, read_summary
from dffp_mpi.results.table_file import StoredTable, read_stored_table
from dffp_mpi.transport.environment import say


@dataclass(frozen=True)
class Run:
    """Attributes:
    summary: the keys of summary.json that every run has, checked.
    content: all of summary.json.
    owners: each agent's rank.
    solution: a row an agent. A failed run has none.
    """

    folder: Path
    summary: Summary
    content: dict[str, Any]
    graph: Graph
    owners: Indices
    history: StoredTable
    solution: StoredTable | None

    def facts(self, schema: type[Schema]) -> Schema:
        """The keys of summary.json that one kind of problem adds."""
        return checked(self.content, schema, self.folder / SUMMARY)

    def table(self, name: str, first_column: str, *only: str, labels: str = "agent") -> StoredTable:
        """A file that only some runs have."""
        return read_stored_table(self.folder / name, first_column, *only, labels=labels)

    def parts(self) -> list[tuple["Run", Part]]:
        """After `collect=False`, the ranks' folders that are here, each as a run to read from."""
        found = [
            (replace(self, folder=folder), part) for folder, part in parts_in(self.folder, self.content.get("parts"))
        ]
        for run, part in found:
            if max(part.agents, default=0) >= self.summary.agents or len(part.variables) not in (0, len(part.agents)):
                raise run.damaged("its agents are not those of the run")
        return found

    def damaged(self, cause: str) -> InputError:
        return damaged(self.folder, cause)


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Raises `InputError` for a folder that is no result, a damaged one, or one in a later format."""
    folder = _result_folder(Path(folder))
    summary, content = read_summary(folder / SUMMARY)
    if os.path.exists(folder / LAST_ATTEMPT / SUMMARY) or checkpoints_in(folder / LAST_ATTEMPT):
        say(f"note: {folder} holds an earlier answer. The run after it has given none: see {folder / LAST_ATTEMPT}.")
    solution = None if summary.status == "failed" else _read_solution(folder, summary)
    owners = np.array(summary.network.rank_of_agent, dtype=np.int64)
    return Run(folder, summary, content, _graph(folder, summary), owners, _read_history(folder, summary), solution)


def _result_folder(path: Path) -> Path:
    try:
        if path.name == SUMMARY and path.is_file():
            return path.parent
        if not path.is_dir():
            fault = "is a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {fault}. Give a folder that 'dffp run' wrote.")
        if (path / SUMMARY).exists():
            return path
        if checkpoints_in(path):
            raise InputError(f"{path} has checkpoints but no {SUMMARY}. Let its run end, or go on with --resume.")
        inside = sorted(found.parent.name for found in path.glob(f"*/{SUMMARY}"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    cure = f"Give a folder in it: {listing(inside, 3)}" if inside else "Give a folder that 'dffp run' wrote"
    raise InputError(f"{path} has no {SUMMARY}, so it is no result. {cure}.")


def _graph(folder: Path, summary: Summary) -> Graph:
    edges = np.array(summary.network.edges, dtype=np.int64).reshape(-1, 2)
    graph = Graph(summary.network.names, edges, np.arange(summary.agents))
    if graph.parts().any() and summary.network.graph != OWN_GRAPH:  # which may have islands
        raise damaged(folder / SUMMARY, "network.edges does not connect the agents")
    return graph


def _read_history(folder: Path, summary: Summary) -> StoredTable:
    history = read_stored_table(folder / HISTORY, "round")
    rounds = history["round"]
    if not (rounds.size and rounds[0] == 0 and (np.diff(rounds) > 0).all()):
        raise damaged(history.path, "its rounds do not rise from 0")
    # Only a failed run can end between two samples.
    if rounds[-1] > summary.rounds or (rounds[-1] < summary.rounds and summary.status != "failed"):
        raise damaged(history.path, f"it ends at round {rounds[-1]:,.0f}, and the run at {summary.rounds:,}")
    for column in ("seconds", "residual", *summary.metrics):
        history.require_column(column)
    return history


def _read_solution(folder: Path, summary: Summary) -> StoredTable:
    solution = read_stored_table(folder / SOLUTION, "agent")
    is_mean = len(solution.values) == 1 and summary.agents * summary.dim > MOST_SOLUTION_CELLS
    solution.require_rows(1 if is_mean else summary.agents)
    # The first release did not store `columns`. Its rows were copies of x, except for the kind vpp.
    written = summary.dim if summary.columns is None and summary.kind != "vpp" else summary.columns
    if written not in (None, len(solution.columns)):
        raise damaged(solution.path, f"it has {len(solution.columns):,} numbers a row, where the run wrote {written:,}")
    if summary.status in ("converged", "round_limit", "stalled") and not np.isfinite(solution.values).all():
        raise damaged(solution.path, "a cell is empty or infinite")
    return solution
