"""Give each rank its share of the graph, of the names and of the start. Only the root knows the whole of these."""

from dataclasses import replace

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.models.base import Model
from dffp_mpi.models.sharing import gather_names, lay_out
from dffp_mpi.models.site import Site
from dffp_mpi.network.choice import choose_mixing, choose_owners
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.placement import Part, split
from dffp_mpi.network.sharing import sharing_edges
from dffp_mpi.network.topologies import SHARING, simple_edges
from dffp_mpi.run.job import Job
from dffp_mpi.run.problem import Problem, load_graph
from dffp_mpi.transport.exchange import Atlas
from dffp_mpi.transport.holders import holders_of
from dffp_mpi.transport.world import World


def place_agents(problem: Problem, job: Job, world: World) -> tuple[Atlas | None, Site]:
    """Collective."""
    atlas, shares, notes = None, None, list[str]()
    if world.is_root:
        graph, notes = load_graph(problem, job)
        placement = problem.common.network.placement
        if _follows_names(problem) and placement == "auto":  # the agents are placed before its edges are known
            placement = "blocks"
        atlas, parts = _split(problem, job, graph, choose_owners(placement, graph, world.size, problem.folder))
        shares = [(part, graph.size) for part in parts]
    part, count = world.scatter(shares)
    return atlas, Site(world, part, count, problem.folder, problem.common.read, notes=notes)


def share_names(model: Model, problem: Problem, job: Job, atlas: Atlas | None, rectangular: bool) -> Atlas | None:
    """Set the site's `layout`, if the agents use names. The graph `sharing` gets its edges here. Collective."""
    site, used = model.site, model.names()
    if used is None:
        return atlas
    directory, parts = gather_names(site, used), None
    if _follows_names(problem):
        if atlas and directory:
            pairs = sharing_edges(site.count, directory.entries_by_group(), problem.common.network.seed)
            graph = replace(atlas.graph, edges=simple_edges(pairs, site.count))
            atlas, parts = _split(problem, job, graph, atlas.owners)
        site.part = site.world.scatter(parts)
    site.layout = lay_out(site, used, directory, atlas, rectangular)
    site.holders = holders_of(site.world, site.layout, site.count)
    return atlas


def share_start(site: Site, start: Vector | None, source: str, warm: bool) -> None:
    """From the root's arguments. A rank gets only the entries that it holds. Collective."""
    is_given, site.start_source, site.warm = site.world.broadcast((start is not None, source, warm))
    if not is_given:
        return
    if site.layout is None:
        site.start = site.world.broadcast(start)
        return
    if start is not None and start.size != site.layout.size:
        raise InputError(f"{source} has {start.size} numbers, but x has {site.layout.size}. Give {site.layout.size}.")
    site.start = site.holders.from_root(start)


def _follows_names(problem: Problem) -> bool:
    return isinstance(problem.graph, str) and problem.graph == SHARING


def _split(problem: Problem, job: Job, graph: Graph, owners: Indices) -> tuple[Atlas, list[Part]]:
    weights = choose_mixing(problem.common.network.mixing if job.mixing is None else job.mixing, graph, problem.folder)
    parts, edges = split(graph, owners, int(owners.max()) + 1)
    vars(graph).pop("adjacency")  # which is large, and made again for the few that need it
    return Atlas(graph, weights, owners, [part.agents for part in parts], edges), parts
