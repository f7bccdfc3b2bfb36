"""Give each rank its share of the graph, of the names and of the start. Only the root knows the whole of these."""

from dataclasses import replace

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.models.base import Model
from dffp_mpi.models.context import Kept, RankContext
from dffp_mpi.models.sharing import gather_names, lay_out
from dffp_mpi.network.choice import choose_mixing, choose_owners
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.placement import Part, split
from dffp_mpi.network.sharing import sharing_edges
from dffp_mpi.network.topologies import SHARING, simple_edges
from dffp_mpi.run.job import Job
from dffp_mpi.run.problem import Problem, load_graph
from dffp_mpi.transport.exchange import GlobalGraph
from dffp_mpi.transport.holders import holders_of
from dffp_mpi.transport.world import World

CHANGED_GRAPH = "as agents joined and left"


def place_agents(problem: Problem, job: Job, world: World, kept: Kept | None) -> tuple[GlobalGraph | None, RankContext]:
    """Collective."""
    global_graph, shares, notes = None, None, list[str]()
    if kept and kept.numbers is not None:
        problem.graph = CHANGED_GRAPH
    if kept and kept.network:
        global_graph, parts = _split(problem, job, *kept.network)
        shares = [(part, global_graph.graph.size) for part in parts]
    elif world.is_root:
        graph, notes = load_graph(problem, job)
        placement = problem.common.network.placement
        if _follows_names(problem) and placement == "auto":  # the agents are placed before its edges are known
            placement = "blocks"
        global_graph, parts = _split(problem, job, graph, choose_owners(placement, graph, world.size, problem.folder))
        shares = [(part, graph.size) for part in parts]
    part, count = world.scatter(shares)
    return global_graph, RankContext(world, part, count, problem.folder, problem.common.read, notes=notes, kept=kept)


def share_names(
    model: Model, problem: Problem, job: Job, global_graph: GlobalGraph | None, rectangular: bool
) -> GlobalGraph | None:
    """Set `context.layout`, if the agents use names. The graph `sharing` gets its edges here. Collective."""
    context, used = model.context, model.names()
    if used is None:
        return global_graph
    turns = global_graph and global_graph.graph.turns
    rectangular |= context.world.broadcast(bool(turns and turns.later))  # no edge is sure to come, so all carry all
    directory, parts = gather_names(context, used, model.checks_spelling), None
    if _follows_names(problem):
        if global_graph and directory:
            pairs = sharing_edges(context.count, directory.entries_by_group(), problem.common.network.seed)
            graph = replace(global_graph.graph, edges=simple_edges(pairs, context.count))
            global_graph, parts = _split(problem, job, graph, global_graph.owners)
        context.part = context.world.scatter(parts)
    context.layout = lay_out(context, used, directory, global_graph, rectangular)
    context.holders = holders_of(context.world, context.layout, context.count)
    return global_graph


def share_start(context: RankContext, start: Vector | None, source: str, warm: bool) -> None:
    """From the root's arguments. A rank gets only the entries that it holds. Collective."""
    is_given, context.start_source, context.warm = context.world.broadcast((start is not None, source, warm))
    if not is_given:
        return
    if context.layout is None:
        context.start = context.world.broadcast(start)
        return
    if start is not None and start.size != context.layout.size:
        raise InputError(
            f"{source} has {start.size} numbers, but x has {context.layout.size}. Give {context.layout.size}."
        )
    context.start = context.holders.from_root(start)


def _follows_names(problem: Problem) -> bool:
    return (isinstance(problem.graph, str) and problem.graph == SHARING) or problem.kind.topology == SHARING


def _split(problem: Problem, job: Job, graph: Graph, owners: Indices) -> tuple[GlobalGraph, list[Part]]:
    weights = choose_mixing(problem.common.network.mixing if job.mixing is None else job.mixing, graph, problem.folder)
    parts, edges = split(graph, owners, int(owners.max()) + 1)
    vars(graph).pop("adjacency")  # which is large, and made again for the few that need it
    return GlobalGraph(graph, weights, owners, [part.agents for part in parts], edges), parts
