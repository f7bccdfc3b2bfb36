"""Run a job on ranks that this process starts, and bring its result back."""

import numbers
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dffp_mpi.errors import AgentError, InputError, WrongType
from dffp_mpi.results.result import Result
from dffp_mpi.results.warm_state import gathered
from dffp_mpi.run.argument_types import asks_to_stop
from dffp_mpi.run.job import AGENTS, Job, check_processes
from dffp_mpi.run.session import run_job
from dffp_mpi.transport.launchers import find_launch
from dffp_mpi.transport.world import World


def ranks_to_start(ranks: Any, job: Job, comm: Any = None) -> int:
    """0 where this process does the work: alone, or as one of as many ranks that a launcher started."""
    if ranks is None:
        return 0
    if isinstance(ranks, bool) or not isinstance(ranks, numbers.Integral):
        raise WrongType(f"ranks is {ranks!r:.60}. Give a whole number, or leave it out.")
    if comm is not None:
        raise InputError("ranks and comm conflict. Give one.")
    check_processes(job.spelled("ranks"), count := int(ranks))
    launch = find_launch()
    if launch is None or launch.size == 1:
        return count if count > 1 else 0
    if count != launch.size:
        started = launch.size or "its own"
        raise InputError(f"ranks is {count}, but the launcher started {started}. Drop ranks, or the launcher.")
    return 0


def run_on_ranks(job: Job, ranks: int) -> Result:
    """With the rows of all agents. The job's callback runs in this process."""
    from dffp_mpi.launch.parcel import pack
    from dffp_mpi.launch.pool import Pool
    from dffp_mpi.launch.workers import Workers

    job.check()
    agents = job.agents or (len(job.graph.nodes) if hasattr(job.graph, "nodes") else ranks)
    if ranks > agents:  # where that is not plain before they start, they find it themselves
        raise InputError(f"There are more ranks ({ranks}) than agents ({agents}). Lower ranks.")
    fields: dict[str, Any] = vars(job) | {"callback": job.callback is not None, "fallback_agents": max(AGENTS, ranks)}
    task = pack(partial(_solve, **fields))
    pool = Pool(orderly=job.out is not None)  # an orderly stop is for the checkpoint
    with pool.watching():
        workers = pool.add(Workers(ranks, job.stall_limit))
        workers.on_ask = lambda *sample: asks_to_stop(job.callback(*sample))  # its own answer may not be fit to send
        workers.tasks += task, None
        pool.wait().exit_code(job.spelled, job.out is not None)
    result = workers.result()
    if pool.signals and not (result and result.status == "interrupted"):
        raise KeyboardInterrupt
    if result is None:
        raise AgentError("The ranks were aborted, for the reason that they printed above.")
    return result


def _solve(world: World, ask: Callable[..., Any] | None, *, callback: bool, **fields: Any) -> Result:
    """On each rank. The root's result is the whole."""
    result = run_job(Job(**fields, callback=ask if callback else None), world)
    result = replace(result, warm_state=gathered(result.warm_state, world))
    parts = world.gather((result.local_agents, result.local))
    if not parts:
        return result
    agents, rows = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
    return replace(result, local=rows[np.argsort(agents)], local_agents=sorted(agents.tolist()))
