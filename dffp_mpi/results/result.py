"""What a run gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.results.sparse_rows import SparseRows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dffp_mpi.results.warm_state import WarmState

EXIT_CODES = {
    "converged": 0,  # the residual is within the tolerance, and every check passes
    "completed": 0,  # a run with `--tol 0` did its rounds. Look at the residual and the checks yourself
    "stopped": 0,  # a callback asked the run to stop
    "failed": 1,  # an agent or a link failed, and the message names it. There is a history, but no solution
    # The iterates and the operators' values grew 10¹²-fold or overflowed. Check that each operator is monotone, and
    # that the constants you declared are right.
    "diverged": 1,
    # There is a proof that the constraints conflict or that the problem is unbounded. The message names the agents or
    # variables.
    "infeasible": 1,
    "round_limit": 3,  # the limit came first. Raise `--rounds`, and go on from the answer with `--start`
    # Round-off holds the residual, or the last nine tenths of over 20,000 rounds gained under 1%. Take offsets and huge
    # penalties out of the data, or raise `--tol`.
    "stalled": 3,
    "interrupted": 130,  # a signal came. Go on with `--resume`
}
NO_ANSWER = ("failed", "diverged", "infeasible")


@dataclass(frozen=True)
class Result:
    """The same on every rank, but for `local`, `local_agents`, `private` and `variables`.

    Attributes:
        x: in each shared entry, the mean of the agents that hold it.
        status: converged, completed, stopped, round_limit, stalled, diverged or infeasible.
        message: what the status means, and what to try next.
        rounds: how many were run.
        metrics: those of the last round. One that is not defined is None.
        history: `round`, `seconds` and each metric at the sampled rounds.
        local: a row for each of this rank's agents, as in solution.csv. An entry that an agent does not hold has x.
        local_agents: the numbers of those agents.
        summary: the content of summary.json.
        private: by agent, its private entries. A rank has those of its own agents, and the root has all.
        variables: by agent in the same way, the variables of its CVXPY model by name.
        prices: of the coupled constraints, by name.
        objective: the sum of the CVXPY models' objectives.
        shared: the parts of x by name, where agents use names. The prices are not among them.
        warm_state: for `solve(start=)`. What it holds is not public.
    """

    x: Vector
    status: str
    message: str
    rounds: int
    metrics: dict[str, float | Any]  # None is rare, and a type checker would ask for a test of it at each use
    history: dict[str, Vector] = field(repr=False)
    local: Rows = field(repr=False)
    local_agents: list[int] = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    private: dict[int, Vector] = field(default_factory=dict, repr=False)
    variables: dict[int, dict[str, Any]] = field(default_factory=dict, repr=False)
    prices: dict[str, Any] = field(default_factory=dict, repr=False)
    objective: float | None = field(default=None, repr=False)
    warm_state: "WarmState | None" = field(default=None, repr=False)
    shared: dict[str, Any] = field(default_factory=dict, repr=False)

    def plot(self, *metrics: str, against: str = "rounds", ax: "Axes | None" = None) -> "Figure":
        """The errors, or the `metrics` of `history` that are named, beside x.

        Args:
            against: "rounds", "bytes", "seconds", "simulated_seconds", "operator_calls" or "terms".
            ax: your own axes, which get a line for each metric, labelled with the method. The default metric is then
                the optimality gap, else the residual.
        """
        return resolve_name("dffp_mpi.report.views:plot_result")(self, metrics, against, ax)

    def _repr_html_(self) -> str:
        return resolve_name("dffp_mpi.report.views:result_as_html")(self)

    def __repr__(self) -> str:
        residual = "" if (value := self.metrics.get("residual")) is None else f", residual={value:.1e}"
        x = np.array2string(self.x, precision=4, threshold=6, edgeitems=2, max_line_width=10**6, separator=", ")
        return f"Result(status={self.status!r}, rounds={self.rounds}{residual}, x={x})"


def renumbered(result: Result, numbers: Sequence[int] | None) -> Result:
    """By the `numbers` that the agents have after some joined or left. Those below 0 only keep a rank busy."""
    if numbers is None:
        return result
    kept = [numbers[agent] >= 0 for agent in result.local_agents]
    fields: dict[str, Any] = {"local": vars(result)["local"] if all(kept) else result.local[kept]}
    fields["local_agents"] = [numbers[agent] for agent in result.local_agents if numbers[agent] >= 0]
    for name in ("private", "variables"):
        fields[name] = {numbers[agent]: own for agent, own in getattr(result, name).items() if numbers[agent] >= 0}
    return replace(result, **fields)


def _whole_rows(result: Result) -> Rows:
    if isinstance(rows := vars(result)["local"], SparseRows):
        rows = vars(result)["local"] = rows.whole()
    return rows


# `local` may be given as `SparseRows`, and is then written out only for a user who asks for it.
Result.local = property(_whole_rows, lambda result, rows: vars(result).update(local=rows))  # type: ignore[assignment]
