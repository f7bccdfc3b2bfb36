"""What a run leaves for a later one to start from, and its file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.layout import Name
from dffp_mpi.results.checkpoint_file import Arrays, Damaged, prefixed, read_checkpoint, under, write_archive
from dffp_mpi.results.layout import WARM_STATE
from dffp_mpi.results.migration import migrated_tuning
from dffp_mpi.transport.world import World


@dataclass(frozen=True)
class WarmState:
    """In the user's variables. A rank has the rows of its own agents and links. Only the root has `identity`.

    Attributes:
        mean: of the shared entries.
        agents: the number of each row's agent.
        by_agent: the points `x`, the operator values Gx under the stored name `pulls`, the `multipliers`, and
            the number of `private` entries. Unless all hold all of x, also the number of each column's entry, or −1.
        identity: of the kind, the agents, the graph and the method. It decides how much a later run can use.
        tuning, by_link: the method's own.
        ends: the numbers of each link's two agents. Earlier releases had all links, in the graph's order.
        names: the parts of x, where agents use names.
        labels: then, on the root, the name of each agent by its number.
    """

    mean: Vector
    agents: Indices = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    by_agent: Arrays = field(default_factory=dict)
    identity: dict[str, str] = field(default_factory=dict)
    tuning: dict[str, Any] = field(default_factory=dict)
    by_link: Arrays = field(default_factory=dict)
    ends: Indices = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    names: Sequence[Name] = ()
    labels: dict[str, int] = field(default_factory=dict)

    def of_agents(self, numbers: Indices) -> "WarmState":
        """With the rows of these alone."""
        rows, links = np.isin(self.agents, numbers), np.isin(self.ends[:, 0], numbers)
        by_agent = {name: array[rows] for name, array in self.by_agent.items()}
        by_link = {name: array[links] for name, array in self.by_link.items()}
        return replace(self, agents=self.agents[rows], by_agent=by_agent, ends=self.ends[links], by_link=by_link)


def gathered(own: WarmState | None, world: World) -> WarmState | None:
    """On the root, the state with the rows of all ranks, in the agents' order. Collective."""
    is_sent = bool(own and own.agents.size) and not world.is_root
    keys = world.allgather((list(own.by_agent), list(own.by_link)) if own and is_sent else None)
    if not any(keys):  # the root has all that there is
        return own

    def joined(rows: Any, order: Any = slice(None)) -> Any:
        """One array at a time, and without the root's own, since sending makes copies."""
        pieces = [rows, *world.gather(rows if is_sent else None)[1:]]
        return np.concatenate([piece for piece in pieces if piece is not None])[order] if world.is_root else None

    (of_agents, of_links), state = next(filter(None, keys)), own or WarmState(np.empty(0))
    agents, ends = joined(state.agents), joined(state.ends)
    order = np.argsort(agents) if world.is_root else None
    by_agent = {name: joined(state.by_agent.get(name), order) for name in of_agents}
    by_link = {name: joined(state.by_link.get(name)) for name in of_links}
    return replace(state, agents=agents[order], by_agent=by_agent, ends=ends, by_link=by_link) if world.is_root else own


def write_warm_state(file: BinaryIO, whole: WarmState) -> None:
    arrays = prefixed("by_agent.", whole.by_agent) | prefixed("by_link.", whole.by_link)
    record = {"identity": whole.identity, "tuning": whole.tuning, "names": whole.names, "labels": whole.labels}
    write_archive(file, record, arrays | {"mean": whole.mean, "agents": whole.agents, "ends": whole.ends})


def read_warm_state(folder: Path) -> WarmState | None:
    """None for a run that left none."""
    path = folder / WARM_STATE
    if not path.exists():
        return None
    try:
        record, arrays = read_checkpoint(path)
        by_agent, by_link = under("by_agent.", arrays), under("by_link.", arrays)
        state = WarmState(
            arrays["mean"], arrays["agents"], by_agent, record["identity"], migrated_tuning(record), by_link
        )
        names = [Name(name, role, tuple(shape), first) for name, role, shape, first in record.get("names", ())]
        return replace(state, ends=arrays.get("ends", state.ends), names=names, labels=record.get("labels", {}))
    except (Damaged, KeyError, TypeError, ValueError) as damage:
        raise InputError(f"{path} is damaged ({damage}). Delete it, to start from the points alone.") from None
