"""A problem's keys, checked against their schemas."""

from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any

import msgspec
import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import nearest
from dffp_mpi.files.limits import MAX_AGENTS
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.problems.schema import check_keys
from dffp_mpi.models.base import Kind
from dffp_mpi.models.context import is_per_agent
from dffp_mpi.models.registry import KINDS
from dffp_mpi.network.choice import NetworkKeys, choose_graph, is_topology
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.sequence import SEQUENCE, Listed, choose_sequence, is_sequence
from dffp_mpi.operators.arguments import numbers
from dffp_mpi.results.layout import OWN_GRAPH
from dffp_mpi.results.result import Result
from dffp_mpi.run.job import Job
from dffp_mpi.run.problem_file import problem_path


class CommonKeys(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The keys that every kind has."""

    kind: str  # the kind of problem, which adds keys of its own
    agents: Annotated[int, msgspec.Meta(ge=1, le=MAX_AGENTS)] | None = None  # the number of agents
    start: str | None = None  # a file with the starting point: one row or column, in the order of `solution.csv`
    # A table with the method's `name` and its parameters. `--method` with another name drops them.
    method: dict[str, Any] = {}
    links: dict[str, Any] | None = None  # a table that simulates delay, loss and coding
    network: NetworkKeys = NetworkKeys()  # a table for the graph
    read: ReadOptions = ReadOptions()  # a table that settles how ambiguous tables are read


@dataclass
class Problem:
    common: CommonKeys
    kind: Kind
    folder: Path
    method: Any  # a name, "file.py:Class" or a class
    parameters: dict[str, Any]
    graph: Any  # a topology's name, a file, a NetworkX graph, or a sequence of graphs


def check_problem(keys: dict[str, Any], job: Job) -> Problem:
    path = problem_path(job)
    try:
        kind, shared = keys.get("kind"), CommonKeys.__struct_fields__
        if not isinstance(kind, str) or kind not in KINDS:
            fault = "The key 'kind' is missing." if kind is None else f"kind = {kind!r} is unknown."
            raise InputError(f"{fault}{nearest(str(kind), list(KINDS))} Give one of {', '.join(KINDS)}.")
        kind_class = resolve_name(KINDS[kind])
        own = check_keys(kind_class.Keys, {key: keys[key] for key in keys if key not in shared}, others=shared)
        common = check_keys(CommonKeys, {key: keys[key] for key in keys if key in shared})
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
    folder, parameters = path.parent if path else Path(), dict(common.method)
    method = parameters.pop("name", "auto")
    if isinstance(method, str) and ".py:" in method:
        method = str(folder / method)

    def located(source: Any) -> Any:
        return folder / source if isinstance(source, str) and not is_topology(source) else source

    graph, sequence = located(common.network.graph), common.network.sequence
    if sequence is not None:
        if common.network.graph != NetworkKeys().graph:
            raise InputError("network.graph and network.sequence conflict. Give one.")
        graph = Listed(map(located, sequence))
    return Problem(
        common,
        kind_class(own),
        folder,
        job.method or method,
        parameters,
        graph if job.graph is None else job.graph,
    )


def load_graph(problem: Problem, job: Job) -> tuple[Graph, list[str]]:
    agents = job.agents
    problem.kind.agents_wanted, problem.kind.objects = agents or problem.common.agents, job.objects
    if own := problem.kind.graph(problem.folder, problem.common.read):
        return _without_rivals(own, problem, job)
    if problem.kind.topology:
        _refuse_a_graph(problem, job)
        problem.graph = problem.kind.topology
    if is_sequence(source := problem.graph):
        problem.graph, fallback = SEQUENCE, problem.common.agents or job.fallback_agents
        return choose_sequence(source, agents, fallback, problem.common.network), []
    if agents is None and is_topology(problem.graph):
        own_files = [path for path in problem.kind.files if is_per_agent(path)]
        if own_files and problem.common.agents is None:
            raise InputError(
                f"'{own_files[0]}' is a file an agent, but nothing says how many agents there are. "
                f"Add the key 'agents', or give {job.spelled('agents')} or a graph file."
            )
        agents = problem.common.agents or job.fallback_agents
    if (agents or 0) > MAX_AGENTS:
        raise InputError(f"{job.spelled('agents')} is {agents:,}. Give at most {MAX_AGENTS:,}.")
    graph, notes = choose_graph(problem.graph, agents, problem.common.network)
    if agents is None and problem.common.agents not in (None, graph.size):
        notes.append(f"The graph has {graph.size} nodes, which replaces agents = {problem.common.agents}.")
    return graph, notes


def _without_rivals(own: tuple[Graph, list[str]], problem: Problem, job: Job) -> tuple[Graph, list[str]]:
    kind, size = problem.common.kind, own[0].size
    _refuse_a_graph(problem, job)
    if (agents := job.agents or problem.common.agents) not in (None, size):
        raise InputError(
            f"This {kind} problem has {size} agents, but {agents} were asked for. Drop {job.spelled('agents')}."
        )
    problem.graph = OWN_GRAPH
    return own


def _refuse_a_graph(problem: Problem, job: Job) -> None:
    network, kind = problem.common.network, problem.common.kind
    if job.graph is not None or network.graph != NetworkKeys().graph or network.sequence:
        key = "network.sequence" if network.sequence else "network.graph"
        raise InputError(f"The kind {kind} brings its own network. Drop {job.spelled('graph')} and {key}.")


def given_start(problem: Problem, job: Job) -> tuple[Vector | None, str]:
    """The common starting point, if the user gave one, and what to call it."""
    if isinstance(job.start, str | Path):
        path = Path(job.start)
    elif job.start is not None and not isinstance(job.start, Result):
        return numbers("start", job.start, 1).copy(), "start"
    elif problem.common.start is not None:
        path = problem.folder / problem.common.start
    else:
        return None, "start"
    if job.resume and not path.is_file():  # the checkpoint has all that was taken from an earlier run
        return None, "start"
    if path.is_dir():
        raise InputError(f"{path} is a folder. To start from a run, give it as {job.spelled('start')}.")
    if not path.exists():
        raise InputError(f"The start {path} does not exist. Give a run's folder, or a file with a point.")
    from dffp_mpi.files.tables.reading import read_table

    return np.array(read_table(path, problem.common.read).vector(), dtype=np.float64), str(path)
