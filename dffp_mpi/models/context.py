"""A rank's place in a problem: its agents, and the way to their files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.network.placement import Part
from dffp_mpi.operators.layout import Layout
from dffp_mpi.transport.exchange import GlobalGraph
from dffp_mpi.transport.holders import Holders
from dffp_mpi.transport.world import World, sum_over_agents

if TYPE_CHECKING:
    from dffp_mpi.files.tables.table import Table

_PLACEHOLDER = re.compile(r"\{(?:agent(?::(0?\d{1,2})d?)?|(name))\}")


def is_per_agent(template: str) -> bool:
    return bool(_PLACEHOLDER.search(template))


@dataclass(frozen=True)
class Kept:
    """What a problem that is set up again takes from the one before.

    Attributes:
        agents: of this rank, by number, where they are the user's. `make_newcomer` makes one that is missing.
        numbers: once agents have joined or left, the number by which the user knows each.
        network: then, on the root, the graph and each agent's rank.
    """

    agents: dict[int, Any] = field(default_factory=dict)
    make_newcomer: Any = None
    numbers: Any = None
    next_number: int = 0
    network: Any = None


@dataclass
class RankContext:
    """Attributes:
    count: the number of agents on all ranks.
    folder: that of the problem file, where paths begin.
    objects: further arguments for the agents, from Python.
    method: the name of the one that was asked for.
    start: the user's starting point by entry, if any.
    global_graph: on the root, the whole graph and where its agents are.
    layout, holders: where the agents use names, from before they are built. `holders` is there for any kind after that.
    warm: `start` is the mean of an earlier run. If it `goes_on`, that was the last solve of the same `Solver`.
    collects: the root may gather what is private.
    notes: for the user. The root shows those of all ranks, once each.
    warnings: on this rank's agents, from set-up. The driver reports them with its own.
    """

    world: World
    part: Part
    count: int
    folder: Path
    read: ReadOptions
    start: Vector | None = None
    start_source: str = "start"
    warm: bool = False
    objects: dict[str, Any] = field(default_factory=dict)
    method: str = "auto"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    global_graph: GlobalGraph | None = None
    layout: Layout | None = None
    kept: Kept | None = None
    collects: bool = True
    stays_alive: bool = False
    goes_on: bool = False
    holders: Holders = field(init=False)

    @property
    def agents(self) -> Indices:
        """This rank's agents, one for each row of its block."""
        return self.part.agents

    @property
    def has_new_members(self) -> bool:
        return bool(self.kept and self.kept.numbers is not None)

    def numbers(self, agents: Any) -> Any:
        """By which the user knows the agents in these places of the graph."""
        return self.kept.numbers[agents] if self.kept and self.has_new_members else agents

    def collected(self, own: Any) -> list[Any]:
        """On the root, that of every rank. Elsewhere, or if nothing private may be gathered, this rank's own."""
        return (self.world.gather(own) if self.collects else []) or [own]

    def label(self, row: int) -> str:
        agent, name = self.numbers(self.agents[row]), self.part.names[row]
        return f"agent {agent}" if name == str(agent) else f"agent {agent} ({name!r})"

    def path(self, template: str, row: int = 0) -> Path:
        """`template` for the agent in `row`."""

        def fill(found: re.Match[str]) -> str:
            if not found[2]:
                return format(self.part.numbers[row], f"{found[1] or ''}d")
            name = self.part.names[row]
            if name in ("", ".", "..") or "/" in name or "\0" in name:
                raise InputError(f"{self.label(row)} has a name that no file can have. Use {{agent}} in '{template}'.")
            return name

        return self.folder / _PLACEHOLDER.sub(fill, template)

    def tables(self, template: str, options: ReadOptions | None = None, raw: bool = False) -> "list[Table]":
        """One for each of this rank's agents, or one for all."""
        from dffp_mpi.files.tables.reading import read_table

        rows = range(self.agents.size if is_per_agent(template) else 1)
        tables = [read_table(self.path(template, row), options or self.read, raw=raw) for row in rows]
        self.notes += [note for table in tables for note in table.notes]
        return tables

    def dealt(self, rows: int, row: int) -> Indices:
        """Which of a table's `rows` go to the agent in `row`."""
        return np.arange(self.agents[row], rows, self.count)

    def random(self, seed: int) -> "np.random.Generator":
        """The stream that all agents share."""
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))

    def own_randoms(self, seed: int) -> "Iterator[np.random.Generator]":
        """The own stream of each of this rank's agents."""
        from dffp_mpi.models.streams import generators

        return generators(seed, self.agents + 1)

    def sum_over_agents(self, terms: Any) -> Any:
        """Of an array with a row for each of this rank's agents. It does not depend on the ranks. Collective."""
        return sum_over_agents(self.world, self.count, terms)

    def common(self, found: dict[Any, str], what: str) -> Any:
        """The one value of `what` that all agents must have. `found` maps each seen here to its source. Collective."""
        merged: dict[Any, str] = {}
        for theirs in self.world.gather(found):
            merged |= {value: source for value, source in theirs.items() if value not in merged}
        if len(merged) > 1:
            (first, source), (second, other) = list(merged.items())[:2]
            raise InputError(f"{other} has {what} {second}, but {source} has {first}. All agents need the same.")
        return self.world.broadcast(next(iter(merged), None))
