"""The flags that say what to solve, which `run` and `check` share."""

import argparse
import shlex
from pathlib import Path

from dffp_mpi.files.problems.overrides import parse_override
from dffp_mpi.models.registry import KINDS
from dffp_mpi.run.job import AGENTS, Job, agents_by_default
from dffp_mpi.transport.launchers import under_launcher
from dffp_mpi.transport.supervision import is_supervised


def whole_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        try:
            if float(text).is_integer():  # such as 1e6
                return int(float(text))
        except ValueError:
            pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a whole number")


def add_problem_flags(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    add = parser.add_argument
    add("problem", nargs="?" if optional else None, help=f"a problem file, or one of {', '.join(KINDS)}")
    add("--graph", metavar="G", help="a topology such as cycle (the default), grid or star, or a graph file")
    add("--largest-component", action="store_true", help="keep the largest part of a disconnected graph")
    add(
        "--agents",
        metavar="N",
        type=whole_number,
        help="the number of agents (default: the graph's nodes, else the key, else the ranks of mpiexec, else 10)",
    )
    add(
        "--ranks",
        metavar="R",
        type=whole_number,
        help="how many MPI ranks to start, outside mpiexec (default: one a core); 1 needs no MPI",
    )
    add(
        "--hostfile",
        metavar="FILE",
        type=Path,
        help="the hosts to start the ranks on, outside mpiexec; each line is name:slots",
    )
    add(
        "--method",
        metavar="M",
        help="a name such as auto (the default) or ni-dffp, or your own as file.py:Class",
    )
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="set a key, such as seed=7 or method.r=3.3")


def job_from(arguments: argparse.Namespace) -> Job:
    keys = dict(parse_override(text) for text in arguments.set)
    if arguments.largest_component:
        keys["network.largest_component"] = True
    return Job(
        problem=arguments.problem,
        keys=keys,
        graph=arguments.graph,
        agents=arguments.agents,
        method=arguments.method,
        command=shlex.join(["dffp", *arguments.words]),
        fallback_agents=max(AGENTS, arguments.ranks or 0),
    )


def default_to_an_agent_a_rank(job: Job, ranks: int) -> None:
    """Only if the user started the ranks. The number that `dffp` starts says nothing about the agents."""
    if under_launcher() and not is_supervised():
        job.fallback_agents = agents_by_default(ranks)
