"""Changes between two solves: new values, and agents that join or leave. Each gives what the next set-up keeps.

All are collective, and none touches the problem that was built, so one that is refused leaves the solver as it was.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dffp_mpi.errors import InputError
from dffp_mpi.models.context import Kept
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.topologies import simple_edges
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.functions import setting_up
from dffp_mpi.run.setup import BuiltProblem, blaming

_KEYS_BESIDE_AGENTS = ("links", "method")


def unchanged(built: BuiltProblem) -> Kept:
    context = built.context
    agents = dict(zip(context.numbers(context.agents).tolist(), built.model.agents, strict=False))
    return replace(context.kept or Kept(), agents=agents, make_newcomer=None)


def require_keys_apply(built: BuiltProblem, keys: Mapping[str, Any]) -> None:
    for key in (key for key in keys if built.model.agents and key.partition(".")[0] not in _KEYS_BESIDE_AGENTS):
        raise InputError(f"The key {key!r} cannot change for agents that are made already. Give them new values.")


def with_values(built: BuiltProblem, values: Mapping[int, Mapping[str, Any]]) -> Kept:
    context, kept = built.context, unchanged(built)
    _require_own_agents(built, "take no values. Give it new keys")
    _require_members(built, list(values))
    rows = [(row, number) for row, number in enumerate(kept.agents) if values.get(number)]
    with blaming(context, lambda: "on taking its new values"):
        for row, number in rows:
            with setting_up(row, context.label(row)):
                kept.agents[number]._check_values(values[number])
        context.world.barrier()  # an `update` cannot be undone, so none is called until all values have passed
        for row, number in rows:
            with setting_up(row, context.label(row)):
                kept.agents[number] = kept.agents[number]._with_values(values[number])
    return kept


def with_newcomer(built: BuiltProblem, make_agent: Callable[..., Agent], neighbours: Sequence[int]) -> Kept:
    """It comes last, and goes to the rank that has the fewest agents."""
    kept, network = _with_numbers(built), None
    _require_members(built, neighbours)
    if not neighbours:
        raise InputError("An agent that joins needs a neighbour. Name at least one.")
    numbers = np.append(kept.numbers, kept.next_number)
    if built.global_graph:
        graph, owners, name = built.global_graph.graph, built.global_graph.owners, str(kept.next_number)
        edges: Any = [(end, graph.size) for end in np.flatnonzero(np.isin(numbers, neighbours))]
        names = [*graph.names, f"newcomer {name}" if name in graph.names else name]
        graph = Graph(names, simple_edges(np.vstack([graph.edges, edges]), len(names)), np.abs(numbers))
        rank = np.bincount(owners, numbers[:-1] >= 0, built.world.size).argmin()
        network = graph, np.append(owners, rank)
    kept = replace(kept, make_newcomer=make_agent, numbers=numbers, next_number=kept.next_number + 1)
    return _with_placeholders(built, kept, network)


def without(built: BuiltProblem, agent: int) -> Kept:
    kept, network = _with_numbers(built), None
    _require_members(built, [agent])
    numbers = np.where(kept.numbers == agent, -1 - agent, kept.numbers)
    if not (numbers >= 0).any():
        raise InputError(f"Agent {agent} is the last one, and cannot leave. Close the solver.")
    if built.global_graph:
        network = built.global_graph.graph, built.global_graph.owners
        parts = network[0].keep(numbers >= 0).parts()
        if parts.any():
            cut_off = numbers[numbers >= 0][parts != np.bincount(parts).argmax()]
            raise InputError(
                f"Agent {agent} cannot leave: without it, agents {_some(cut_off)} have no path to "
                "the others. Let them leave first, or let an agent join that links the parts."
            )
    if agent in kept.agents:
        kept.agents[-1 - agent] = kept.agents.pop(agent)._placeholder()
    return _with_placeholders(built, replace(kept, numbers=numbers), network)


def _with_placeholders(built: BuiltProblem, kept: Kept, network: Any) -> Kept:
    """Drop the agents that have left. A rank must have an agent, so on one that would not, a placeholder stays.

    That has no cost and no names, a number below 0, and one link, to the first agent.
    """
    numbers: Any = kept.numbers
    if network:
        graph, owners = network
        is_member = numbers >= 0
        stays = is_member | ~np.isin(owners, owners[is_member])
        links = [(is_member.argmax(), vacant) for vacant in np.flatnonzero(stays & ~is_member)]
        edges = np.vstack([graph.edges[is_member[graph.edges].all(axis=1)], np.reshape(links, (-1, 2))])
        names = [
            name if number >= 0 else f"left {-1 - number}" for name, number in zip(graph.names, numbers, strict=True)
        ]
        graph = replace(graph, names=names, edges=simple_edges(edges.astype(np.int64), graph.size))
        network, numbers = (graph.keep(stays), owners[stays]), numbers[stays]
    return replace(kept, network=network, numbers=built.world.broadcast(numbers))


def _with_numbers(built: BuiltProblem) -> Kept:
    _require_own_agents(built, "can neither join nor leave. Give it new keys")
    if built.global_graph and built.global_graph.graph.directions is not None:
        raise InputError("Agents cannot join or leave a network with one-way links. Make a new Solver.")
    if built.links and built.links.changes:
        raise InputError("Agents cannot join or leave a sequence of graphs. Make a new Solver.")
    kept, count = unchanged(built), built.context.count
    return replace(kept, numbers=np.arange(count), next_number=count) if kept.numbers is None else kept


def _require_own_agents(built: BuiltProblem, otherwise: str) -> None:
    if not built.model.agents:
        raise InputError(f"The agents of the kind {built.problem.common.kind} {otherwise}.")


def _require_members(built: BuiltProblem, agents: Sequence[int]) -> None:
    members = built.context.numbers(np.arange(built.context.count))
    for agent in set(agents) - set(members[members >= 0].tolist()):
        raise InputError(f"There is no agent {agent}. The agents are {_some(members[members >= 0])}.")


def _some(numbers: Any) -> str:
    return np.array2string(numbers, threshold=8, separator=", ", formatter={"int": str})[1:-1]
