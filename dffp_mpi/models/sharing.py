"""From the names that each agent uses to every rank's `Layout`. The root sees names and shapes, and no values."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.arrays import IndexRows, Indices
from dffp_mpi.errors import InputError
from dffp_mpi.models.context import RankContext
from dffp_mpi.network.sharing import Group, least_gap, most_links, with_relays
from dffp_mpi.operators.layout import Layout, Name, ranges
from dffp_mpi.transport.exchange import GlobalGraph

_MOST_NOTES = 5


class Directory(NamedTuple):
    """All names in the order of x, and for each the agents that use it."""

    names: list[Name]
    users: list[Group]

    def entries_by_group(self) -> dict[Group, int]:
        entries = Counter[Group]()
        for name, group in zip(self.names, self.users, strict=True):
            entries[group] += name.size
        return entries


class _Share(NamedTuple):
    """What the root tells a rank: its `layout` without the arrays, and places in that layout's `names`."""

    layout: Layout
    by_agent: list[list[int]] | None = None
    by_link: Sequence[list[int]] = ()
    widest_link: int = 0


def gather_names(
    context: RankContext, used: Sequence[Sequence[Name]], checks_spelling: bool = True
) -> Directory | None:
    """The directory, on the root. `used` has the names of each of this rank's agents. Collective."""
    own = [(int(context.agents[row]), context.label(row), names) for row, names in enumerate(used)]
    first: dict[tuple[bool, str], tuple[Name, str]] = {}
    users: dict[tuple[bool, str], list[int]] = {}
    for agent, label, names in sorted(one for theirs in context.world.gather(own) for one in theirs):
        for name in names:
            _require_alike(name, label, *first.setdefault(name.key, (name, label)))
            users.setdefault(name.key, []).append(agent)
    if not context.world.is_root:
        return None
    if not first:
        raise InputError("No agent has a shared variable or a coupled constraint. Give from_cvxpy one of them.")
    directory, size = Directory([], []), 0
    for key in sorted(first):
        directory.names.append(first[key][0]._replace(first=size))
        directory.users.append(tuple(users[key]))
        size += first[key][0].size
    alone = [name for name, group in zip(*directory, strict=True) if len(group) == 1 < context.count]
    alone = [name for name in alone if checks_spelling or name.role != "shared"]
    context.notes += [
        f"Only one agent has {name.title}. If others should, check how they spell it." for name in alone[:_MOST_NOTES]
    ]
    if len(alone) > _MOST_NOTES:
        context.notes.append(f"Only one agent has each of {len(alone) - _MOST_NOTES:,} more names.")
    return directory


def lay_out(
    context: RankContext,
    used: Sequence[Sequence[Name]],
    directory: Directory | None,
    global_graph: GlobalGraph | None,
    rectangular: bool,
) -> Layout:
    """Collective. Unless it must be `rectangular`, an agent holds only the names that it uses or relays."""
    share: _Share = context.world.scatter(
        _shares(directory, global_graph, rectangular) if directory and global_graph else None
    )
    layout = replace(share.layout, all_names=directory.names if directory else ())
    sizes = np.array([name.size for name in layout.names], dtype=np.int64)
    number = {name.key: k for k, name in enumerate(layout.names)}
    by_agent = share.by_agent or [list(range(sizes.size))] * len(used)

    def columns(row: int, names: Any) -> Indices:
        held = sizes[by_agent[row]]
        return ranges((np.cumsum(held) - held)[np.searchsorted(by_agent[row], names)], sizes[names])

    own_columns = [columns(row, [number[name.key] for name in names]) for row, names in enumerate(used)]
    if share.by_agent is None:
        return replace(layout, own_columns=own_columns)
    firsts, rows = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(used)), np.diff(context.part.offsets))
    places = _padded([ranges(firsts[held], sizes[held]) for held in by_agent], layout.shared, int(sizes.sum()))
    on_links = _padded(list(map(columns, rows.tolist(), share.by_link)), share.widest_link, -1)
    return replace(layout, own_columns=own_columns, places=places, link_columns=on_links)


def _shares(directory: Directory, global_graph: GlobalGraph, rectangular: bool) -> list[_Share]:
    graph, names, ranks = global_graph.graph, directory.names, global_graph.agents_by_rank
    size, (offsets, heads, _) = sum(name.size for name in names), graph.adjacency
    neighbours = [own.tolist() for own in np.split(heads, offsets[1:-1])]
    routes = {} if rectangular else {group: with_relays(group, neighbours) for group in set(directory.users)}
    if all(len(holders) == graph.size for holders in routes.values()):
        return [_Share(replace(Layout.all_shared(size, agents.size), names=names)) for agents in ranks]

    held: list[set[int]] = [set() for _ in range(graph.size)]
    for k, group in enumerate(directory.users):
        for agent in routes[group]:
            held[agent].add(k)
    carried = [[sorted(held[agent] & held[other]) for other in others] for agent, others in enumerate(neighbours)]
    width, widest_link = (
        max((sum(names[k].size for k in some) for some in lists), default=0)
        for lists in (held, (link for links in carried for link in links))
    )
    groups = sorted(set(routes.values()))
    degrees = most_links(groups, [set(others) for others in neighbours])
    gap = least_gap(graph, groups, degrees)
    digest = hashlib.sha256(repr((names, [routes[group] for group in directory.users])).encode()).hexdigest()[:12]
    ranks_of = {
        group: tuple(np.unique(global_graph.owners[list(holders)]).tolist()) for group, holders in routes.items()
    }

    def share(rank: int, agents: list[int]) -> _Share:
        place = {k: place for place, k in enumerate(sorted(set[int]().union(*(held[agent] for agent in agents))))}
        others = [ranks_of[directory.users[k]] for k in place]
        layout = replace(
            Layout.all_shared(width, len(agents)),
            size=size,
            names=[names[k] for k in place],
            degrees=degrees[agents],
            gap=gap,
            ranks=[theirs if theirs[0] == rank else theirs[:1] for theirs in others],
            digest=digest,
        )
        by_agent = [[place[k] for k in sorted(held[agent])] for agent in agents]
        by_link = [[place[k] for k in link] for agent in agents for link in carried[agent]]
        return _Share(layout, by_agent, by_link, widest_link)

    return [share(rank, agents.tolist()) for rank, agents in enumerate(ranks)]


def _padded(rows: Sequence[Indices], width: int, padding: int) -> IndexRows:
    table = np.full((len(rows), width), padding, dtype=np.int64)
    for out, row in zip(table, rows, strict=True):
        out[: row.size] = row
    return table


def _require_alike(name: Name, label: str, first: Name, first_label: str) -> None:
    if name.shape != first.shape:
        raise InputError(
            f"{label} gives {name.title} the shape {name.shape}, but {first_label} gives it {first.shape}. "
            "All agents that name it need the same."
        )
    if name.role != first.role:
        equation, inequality = (label, first_label) if name.role == "==" else (first_label, label)
        raise InputError(f"{equation} has {name.title} as an equation, but {inequality} as an inequality. Choose one.")
