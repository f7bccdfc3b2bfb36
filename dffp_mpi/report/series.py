"""The curves of a comparison, and what its figures have in common."""

from collections.abc import Sequence
from typing import NamedTuple

from dffp_mpi.arrays import Vector
from dffp_mpi.files.hints import counted
from dffp_mpi.report.style import plain

DRAWN_RANGE = 1e-17, 1e100  # an exact zero has no place on a logarithmic axis


class Curve(NamedTuple):
    """One run at its sampled rounds. The costs are above 0, and the errors finite."""

    rounds: Vector
    bytes: Vector
    seconds: Vector
    error: Vector
    simulated_seconds: Vector | None = None


class Series(NamedTuple):
    """One method on one graph, with a curve for each of the `seeds` that has something to draw.

    Attributes:
        setting: the swept keys' values.
        converged: with every seed.
    """

    graph: str
    agents: int
    method: str
    seeds: int
    curves: list[Curve]
    setting: str = ""
    converged: bool = True


def axes_of(series: Sequence[Series]) -> dict[str, str]:
    """Fields of `Curve`, and their titles. Where links take time, this machine's seconds say little."""
    if all(curve.simulated_seconds is not None for one in series for curve in one.curves):
        return {"rounds": "rounds", "simulated_seconds": "simulated seconds", "bytes": "bytes sent"}
    return {"rounds": "rounds", "bytes": "bytes sent", "seconds": "seconds"}


def title_of(series: Series) -> str:
    return ", ".join(filter(None, [plain(series.graph), counted(series.agents, "agent"), plain(series.setting)]))
