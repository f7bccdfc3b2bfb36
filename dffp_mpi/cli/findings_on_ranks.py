"""The part of `dffp check` that all ranks do together. The root prints."""

import os
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_info

from dffp_mpi.cli.findings import as_ranges, show
from dffp_mpi.files.hints import counted
from dffp_mpi.methods.registry import chosen_name
from dffp_mpi.network.placement import cut_edges
from dffp_mpi.run.consistency import require_same
from dffp_mpi.run.driver import Driver
from dffp_mpi.run.job import Job
from dffp_mpi.run.setup import Setup, blaming, build_problem, make_method
from dffp_mpi.transport.cores import Cores, count_cores, own_cores
from dffp_mpi.transport.environment import THREAD_VARIABLES
from dffp_mpi.transport.world import World

_NAMES_SHOWN = 4


class _Rank(NamedTuple):
    number: int
    cores: Cores
    threads: int


def check_hosts(job: Job, world: World) -> None:
    require_same({"whether there is a problem to check": job.problem is not None}, world)
    threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
    hosts: dict[str, list[_Rank]] = {}
    for rank in world.gather(_Rank(world.rank, own_cores(), threads)):
        hosts.setdefault(world.hosts[rank.number], []).append(rank)
    if world.is_root and world.size > 1:
        show("ok", f"{world.size:,} ranks on {counted(len(hosts), 'host')} reach each other through {world.library}")
    for host, ranks in hosts.items():
        _check_host(host, ranks)


def _check_host(host: str, ranks: list[_Rank]) -> None:
    cores, threads = count_cores(rank.cores for rank in ranks), sum(rank.threads for rank in ranks)
    numbers = as_ranges([rank.number for rank in ranks])
    found = f"{host} has rank{'s' * (len(ranks) > 1)} {numbers} on {counted(cores, 'core')}"
    if len(ranks) > cores:
        show(
            "warning",
            f"{found}: too few slots, so ranks take turns. Start at most {cores} there, as a rank can hold many "
            "agents, or add hosts. To keep them all, Open MPI's own mpiexec needs --oversubscribe.",
        )
    else:
        show("ok", found)
    if threads > max(cores, len(ranks)):
        variables = " and ".join(name for name in THREAD_VARIABLES if os.environ.get(name)) or "OMP_NUM_THREADS"
        show(
            "warning",
            f"{host} would run {threads} BLAS threads on {counted(cores, 'core')}. "
            f"Unset {variables}, and dffp gives each rank one thread.",
        )


def check_input(job: Job, world: World) -> None:
    """Set up as a run does, and call each agent at the starting point."""
    with np.errstate(over="ignore", invalid="ignore"):
        setup = make_method(build_problem(job, world))
        with blaming(setup.context, lambda: "at the starting point"):
            Driver(setup, None, None).begin()
    world.barrier()
    if world.is_root:
        for line in setup.read:
            show("read", line)
        _describe(setup)


def _describe(setup: Setup) -> None:
    assert setup.global_graph
    graph, method = setup.global_graph.graph, chosen_name(setup.method)
    show("ok", f"{setup.problem.common.kind}: {counted(graph.size, 'agent')} of dim {setup.block.dim:,}, by {method}")
    crossing = cut_edges(graph, setup.global_graph.owners)
    show("ok", f"the graph is connected, with {counted(len(graph.edges), 'edge')}, {crossing:,} of them between ranks")
    for note in setup.notes:
        show("note", note)
    for rank, agents in enumerate(setup.global_graph.agents_by_rank):
        names = [repr(graph.names[agent]) for agent in agents[:_NAMES_SHOWN] if graph.names[agent] != str(agent)]
        named = f" ({', '.join(names)}{', ...' * (agents.size > _NAMES_SHOWN)})" if names else ""
        held = f"agent{'s' * (agents.size > 1)} {as_ranges(agents.tolist())}"
        show("", f"rank {rank} on {setup.world.hosts[rank]}: {held}{named}")
