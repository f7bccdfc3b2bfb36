"""A cell is one run: a method on one graph, of one size, with one setting and one seed."""

import hashlib
import json
from typing import Any

import msgspec

from dffp_mpi.run.job import Job
from dffp_mpi.version import VERSION

REFUSED, FAILED = "refused", "failed"


class RowKey(msgspec.Struct, frozen=True):
    """Which row of the table a cell belongs to, in the names that the user sees."""

    graph: str
    agents: int
    method: str
    setting: str = ""  # the swept keys' values


class Cell(msgspec.Struct, frozen=True):
    """Attributes:
    job: the fields of its `Job`.
    folder: where its relative paths begin.
    """

    row_key: RowKey
    seed: int | None
    job: dict[str, Any]
    ranks: int
    folder: str

    def __str__(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        setting = self.row_key.setting and f", {self.row_key.setting}"
        return f"{self.row_key.method} on {self.row_key.graph} of {self.row_key.agents:,}{setting}{seed}"

    def make_job(self) -> Job:
        return Job(**self.job, command="dffp compare")

    def digest(self) -> str:
        """A hash of all settings that affect the result. The label is not among them."""
        settings = json.dumps([VERSION, self.ranks, self.job], sort_keys=True, default=str)
        return hashlib.sha256(settings.encode()).hexdigest()[:32]

    def without_rounds(self) -> "Cell":
        return msgspec.structs.replace(self, job=self.job | {"rounds": 0})


class Outcome(msgspec.Struct, frozen=True):
    """Attributes:
    status: that of the run, or `refused` for a method that does not fit the problem.
    bad_input: the run failed for its input, before any round.
    summary: as in summary.json, without the graph's edges.
    inputs: the digest of each file that the run read.
    """

    status: str
    message: str
    bad_input: bool = False
    summary: dict[str, Any] = {}
    history: dict[str, list[float | None]] = {}
    inputs: dict[str, str] = {}

    @property
    def ran(self) -> bool:
        return self.status not in (REFUSED, FAILED)
