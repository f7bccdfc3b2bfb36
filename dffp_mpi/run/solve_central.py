"""The Python entry to a centralized run: the driver on one agent, in one process."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.methods.centralized.gap import restricted_gap
from dffp_mpi.methods.centralized.method import Centralized
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.arguments import numbers
from dffp_mpi.operators.functions import check_agent
from dffp_mpi.results.history import History
from dffp_mpi.results.result import Result
from dffp_mpi.results.summary_file import as_json
from dffp_mpi.run.driver import Driver
from dffp_mpi.run.job import ROUNDS, TOL, Job
from dffp_mpi.run.setup import blaming, build_problem, make_method
from dffp_mpi.run.summary import summarise
from dffp_mpi.transport.world import World

_SECOND = "second_resolvent"
_SUMMARY_KEYS = ("format_version", "status", "message", "dim", "checks", "rounds", "seconds", "warnings", "versions")


def solve_central(
    agent: Agent,
    method: str = "ffp",
    *,
    parameters: Mapping[str, Any] | None = None,
    tol: float = TOL,
    rounds: int = ROUNDS,
    start: ArrayLike | None = None,
    second_resolvent: Any = None,
    sample_every: int | None = None,
) -> Result:
    """Find x with 0 ∈ Gx + Tx, or with a second resolvent 0 ∈ Gx + Tx + Cx.

    Args:
        agent: G and T.
        method: "ffp", "ffp+", "ffp2", "ffp2+", "ffp3" or "ffp3+".
        parameters: the method's, such as {"r": 3, "t0": "theorem"}.
        second_resolvent: that of C, in any form that an agent's may have. For "ffp3" and "ffp3+".

    The other arguments are those of `solve`. A round is one iteration.

    Raises:
        InputError: also where the method does not fit the agent.
        AgentError: if one of the functions fails.
    """
    if not isinstance(agent, Agent):
        raise InputError(f"solve_central takes one Agent, not {agent!r:.60}. For a network of them, use solve.")
    check_agent(agent)
    point = np.zeros(agent.dim) if start is None else numbers("start", start, 1)
    constants: dict[str, Any] = {"cocoercivity": agent.cocoercivity, "gradient": agent.gradient, "noisy": agent.noisy}
    # With no neighbours, private entries and names are like any others.
    plain = Agent(agent.dim, agent.operator, agent.lipschitz, agent.resolvent, **constants)
    agents, graph = [agent if agent.model else plain], None
    if second_resolvent is not None:
        import networkx as nx

        agents.append(Agent(agent.dim, resolvent=second_resolvent))
        graph = nx.path_graph(["0", _SECOND])  # for the name, which messages then use
    gap, history = None if graph else restricted_gap(agent), History()

    def record(round: int, x: Vector, metrics: dict[str, Any]) -> None:
        assert isinstance(setup.method, Centralized)
        row = {"round": round, "seconds": driver.counts()["seconds"], "residual": metrics["residual"]}
        row["residual_norm"] = setup.method.residual_norm
        history.add(row | {"restricted_gap": gap(x) if gap and row["residual"] is not None else None})

    keys = {"name": Centralized, "recurrence": method, "given": [*dict(parameters or {}).items()]}
    job = Job(problem=lambda index, count: agents[index], graph=graph, agents=len(agents), keys={"method": keys})
    job = replace(job, start=point, tol=tol, rounds=rounds, sample_every=sample_every, callback=record)
    job.check()
    with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported as divergence
        setup = make_method(build_problem(job, World()))
        driver = Driver(setup, None, None)
        with blaming(setup.context, lambda: f"in round {driver.round}"):
            driver.begin()
            ending, _ = driver.conclude(driver.run())
    x, metrics = setup.method.x[:1].copy(), history.last_metrics()
    whole = summarise(setup, driver, ending, {"iterate": driver.counts()["seconds"]})
    summary = {key: whole[key] for key in _SUMMARY_KEYS}
    summary |= {"method": method, "metrics": metrics, "parameters": setup.method.chosen}
    return Result(x[0].copy(), *ending, driver.round, metrics, history.columns(), x, [0], as_json(summary))
