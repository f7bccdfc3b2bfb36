"""The Python entry to a decentralized run."""

import numbers
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Vector
from dffp_mpi.operators.agent import Agent
from dffp_mpi.results.result import Result
from dffp_mpi.run.argument_types import require_types
from dffp_mpi.run.connection import Connection
from dffp_mpi.run.job import ROUNDS, STALL_LIMIT, TOL, Job
from dffp_mpi.transport.environment import display

if TYPE_CHECKING:
    import cvxpy


def solve(
    problem: "Callable[..., Agent] | str | os.PathLike[str] | cvxpy.Problem",
    graph: Any = None,
    agents: int | None = None,
    *,
    method: Any = None,
    parameters: Mapping[str, Any] | None = None,
    tol: float = TOL,
    rounds: int = ROUNDS,
    start: ArrayLike | Result | str | os.PathLike[str] | None = None,
    mixing: Any = None,
    keys: Mapping[str, Any] | None = None,
    links: Mapping[str, Any] | None = None,
    arguments: Mapping[str, Any] | None = None,
    reference: bool | ArrayLike | Callable[[], ArrayLike] | None = None,
    callback: Callable[[int, Vector, dict[str, Any]], object] | None = None,
    ranks: int | None = None,
    comm: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    checkpoint_every: int | None = None,
    sample_every: int | None = None,
    stall_limit: float = STALL_LIMIT,
    progress: bool | None = None,
    collect: bool = True,
) -> Result:
    """Find x with 0 ∈ Σ(Gᵢx + Tᵢx). Under `mpiexec`, every rank calls this with the same arguments.

    Args:
        problem: `make_agent(index, count)`, which is called on the rank that owns the agent. Or a problem
            file, or the name of a kind. Or one CVXPY problem, which is cut into agents and gets its values and duals.
        graph: a topology's name (by default "cycle"), a file or a NetworkX graph. Or a list of graphs that are
            taken in turn, or a function that gives the graph of round 0, 1, 2 and so on.
        agents: how many. By default the graph's nodes, else the ranks of a launcher, else 10.
        method: a name (by default "auto") or a subclass of `Method`.
        parameters: the method's, such as {"r": 3.3}.
        tol: the relative residual to stop at. With 0, exactly `rounds` rounds are run.
        start: the common starting point; or an earlier result or its folder, for a warm start.
        mixing: "laplacian", "metropolis" or a matrix, in place of the method's choice.
        keys: overrides of a problem file's keys, such as {"seed": 7, "network.degree": 6}.
        links: the keys of `[links]`, such as {"latency": 0.01, "loss": 0.1}.
        arguments: for `make_agent`, which gets those that its signature names, and `seed` from `keys`.
        reference: whether to score the run against a central solve; or the solution, or a function that returns it.
        callback: `f(round, x, metrics)`, called on the root at each sample. If it returns True, the run stops.
            The numbers in a dictionary that it returns go into the history.
        ranks: how many MPI ranks to start on this host. The result then has the rows of all agents.
        comm: an mpi4py communicator, in place of all ranks.
        out: a folder for the result files and checkpoints. Without it nothing is written.
        progress: show the progress line. By default only in a notebook.
        collect: if False, no private entry or variable leaves its rank, which writes its own files in `out`.

    The other arguments are the flags of `dffp run` with the same names.

    Raises:
        InputError, AgentError: on every rank.
        KeyboardInterrupt: after a signal, once the results and a checkpoint are in `out`.
    """
    given, whole = dict(locals()), None
    if "cvxpy" in sys.modules and isinstance(problem, sys.modules["cvxpy"].Problem):
        from dffp_mpi.run.whole_problem import WholeProblem

        whole = WholeProblem(problem)
        given |= {"problem": "program", "arguments": {"whole": whole.whole}}
    job = job_of(given)
    with closing(Connection(job, ranks, comm)) as connection:
        result = connection.call("solve")
    return whole.unpacked(result) if whole else result


def job_of(given: dict[str, Any]) -> Job:
    """From all arguments of `solve`, by name."""
    require_types(given)
    keys, parameters, arguments = (dict(given[name] or {}) for name in ("keys", "parameters", "arguments"))
    objects = {name: value for name, value in arguments.items() if type(value) not in (str, int, float, bool)}
    keys |= {f"method.{name}": value for name, value in parameters.items()}
    keys |= {f"arguments.{name}": value for name, value in arguments.items() if name not in objects}
    if given["links"] is not None:
        keys = ({f"links.{name}": value for name, value in dict(given["links"]).items()} or {"links.seed": 0}) | keys
    settings = {field.name: given[field.name] for field in fields(Job) if field.name in given}
    settings |= {name: Path(given[name]) for name in ("problem", "start") if isinstance(given[name], os.PathLike)}
    if not isinstance(given["reference"], numbers.Integral | np.bool_ | None):
        settings |= {"reference": None, "own_reference": given["reference"]}
    settings["out"] = None if given["out"] is None else Path(given["out"])
    settings["progress"] = display() == "notebook" if given["progress"] is None else given["progress"]
    settings |= {"keys": keys, "objects": objects}
    return Job(**settings)
