"""Start `mpiexec` for a command that was run outside one."""

import argparse
import os
import signal
import sys

from dffp_mpi.errors import InputError
from dffp_mpi.launch.hostfile import fill_slots, read_hostfile
from dffp_mpi.launch.signals import stop_signals
from dffp_mpi.models.registry import WITH_OWN_GRAPH
from dffp_mpi.run.job import Job, check_processes
from dffp_mpi.run.problem_file import problem_path, read_problem
from dffp_mpi.transport.environment import THREAD_VARIABLES, say, usable_cores
from dffp_mpi.transport.installation import find_installation
from dffp_mpi.transport.supervision import variables_of_ranks

# Prefixes of the environment variables that a rank on another host needs, and that ssh would not pass on.
EXPORTED = ("DFFP_", "PYTHON", "MPI4PY_", "NUMBA_", "UCX_", "FI_", "PATH", "LD_LIBRARY_PATH", *THREAD_VARIABLES)


def launch_if_needed(arguments: argparse.Namespace, job: Job) -> int | None:
    """Repeat the command on ranks, and return their exit code. None if this process is to do the work itself."""
    if arguments.hostfile:
        slots = read_hostfile(arguments.hostfile)
        ranks = _ranks_on_hosts(arguments.ranks, job, sum(slots.values()))
        return _launch(ranks, fill_slots(slots, ranks), arguments.words, job)
    ranks = _ranks_here(arguments.ranks, job)
    if ranks > 1 and (nodes := os.environ.get("SLURM_JOB_NUM_NODES", "1")) != "1":
        say(f"note: all ranks start on this host. To use the {nodes} nodes of the allocation, start dffp with srun.")
    return _launch(ranks, None, arguments.words, job) if ranks > 1 else None


def _launch(ranks: int, hosts: dict[str, int] | None, words: list[str], job: Job) -> int:
    from dffp_mpi.launch.group import Group
    from dffp_mpi.launch.pool import Pool

    environment = os.environ | variables_of_ranks()
    exported = [name for name in environment if hosts and name.startswith(EXPORTED)]
    mpiexec = find_installation().command(ranks, hosts, exported)
    # -P keeps a user's numpy.py or random.py in this folder from standing in for the real one.
    command = [*mpiexec, sys.executable, "-P", "-m", "dffp_mpi", *words]
    for number in stop_signals():  # a signal after the ranks have ended must not cut the last message short
        signal.signal(number, lambda number, frame: None)
    pool = Pool(graceful=True)
    with pool.watching():
        pool.add(Group(command, environment, job.stall_limit, hosts=hosts or ()))
        return pool.wait().exit_code(job.spelled, job.out is not None)


def _ranks_on_hosts(asked: int | None, job: Job, slots: int) -> int:
    """By default a rank a slot, but no more than there are agents."""
    if asked is not None and asked > slots:
        raise InputError(
            f"--ranks is {asked}, but the hostfile has too few slots ({slots}). "
            "Lower --ranks, as a rank can hold many agents, or add slots or hosts."
        )
    return _fit_to_agents(asked, slots, job)


def _ranks_here(asked: int | None, job: Job) -> int:
    """By default a rank a core, but no more than there are agents, and one where there is no MPI."""
    if asked is not None and asked > 1:
        check_processes("--ranks", asked)
    ranks = _fit_to_agents(asked, usable_cores(), job)
    if ranks > 1 and asked is None:
        try:
            find_installation()
        except InputError as error:
            say(f"note: running in one process. {error}")
            return 1
    return ranks


def _fit_to_agents(asked: int | None, default: int, job: Job) -> int:
    if asked is not None and asked < 1:
        raise InputError(f"--ranks is {asked}. Give 1 or more.")
    if asked == 1 or job.problem is None:
        return asked or default
    agents = _count_agents(job)
    if asked and asked > agents:
        raise InputError(f"There are more ranks ({asked}) than agents ({agents}). Lower --ranks.")
    return asked or min(default, agents)


def _count_agents(job: Job) -> int:
    """Only to bound the number of ranks, and with few imports where possible. The ranks check the input."""
    keys, path = read_problem(job), problem_path(job)
    network = keys.get("network")
    named = network.get("graph") if isinstance(network, dict) else None
    graph = job.graph or (os.path.join(path.parent if path else "", named) if isinstance(named, str) else "")
    in_files = os.path.isfile(graph) or (isinstance(network, dict) and "sequence" in network)
    if keys.get("kind") not in WITH_OWN_GRAPH and (job.agents or not in_files):
        stated = keys.get("agents")
        return job.agents or (stated if isinstance(stated, int) and stated > 0 else job.fallback_agents)
    from dffp_mpi.run.problem import check_problem, load_graph

    return load_graph(check_problem(keys, job), job)[0].size
