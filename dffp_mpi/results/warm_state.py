"""What a run leaves for a later one to start from, and its file."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.results.checkpoint_file import Arrays, Damaged, prefixed, read_checkpoint, under, write_archive
from dffp_mpi.results.layout import WARM_STATE
from dffp_mpi.results.migration import migrated_tuning
from dffp_mpi.transport.world import World


@dataclass(frozen=True)
class WarmState:
    """In the user's variables. A rank has the rows of its own agents. Only the root has `identity` and `by_link`.

    Attributes:
        mean: of the shared entries.
        by_agent: the points `x`, the operator values Gx under the stored name `pulls`, the `multipliers`, and
            the number of `private` entries.
        identity: of the kind, the agents, the graph and the method. It decides how much a later run can use.
        tuning, by_link: the method's own.
    """

    mean: Vector
    agents: Indices = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    by_agent: Arrays = field(default_factory=dict)
    identity: dict[str, str] = field(default_factory=dict)
    tuning: dict[str, Any] = field(default_factory=dict)
    by_link: Arrays = field(default_factory=dict)


def gathered(own: WarmState | None, world: World) -> WarmState | None:
    """On the root, the state with the rows of all ranks, in the agents' order. Collective."""
    shares = world.gather((own.agents, list(own.by_agent)) if own and own.agents.size else None)
    held = {rank: share[0] for rank, share in enumerate(shares) if share}
    names = world.broadcast(next((share[1] for share in shares[1:] if share), []))
    if not names:  # the root has all that there is
        return own
    agents, by_agent = np.flatnonzero(np.bincount(np.concatenate([np.empty(0, np.int64), *held.values()]))), {}
    for name in names:  # one at a time, and without the root's own, since sending makes copies
        rows = own and own.by_agent.get(name)
        pieces: list[Any] = [rows, *world.gather(None if world.is_root else rows)[1:]]
        for rank, theirs in held.items():
            if name not in by_agent:
                by_agent[name] = np.empty_like(pieces[rank], shape=(agents.size, *pieces[rank].shape[1:]))
            by_agent[name][np.searchsorted(agents, theirs)] = pieces[rank]
    return own and (replace(own, agents=agents, by_agent=by_agent) if held else own)


def write_warm_state(file: BinaryIO, whole: WarmState) -> None:
    arrays = prefixed("by_agent.", whole.by_agent) | prefixed("by_link.", whole.by_link)
    record = {"identity": whole.identity, "tuning": whole.tuning}
    write_archive(file, record, arrays | {"mean": whole.mean, "agents": whole.agents})


def read_warm_state(folder: Path) -> WarmState | None:
    """None for a run that left none."""
    path = folder / WARM_STATE
    if not path.exists():
        return None
    try:
        record, arrays = read_checkpoint(path)
        by_agent, by_link = under("by_agent.", arrays), under("by_link.", arrays)
        return WarmState(
            arrays["mean"], arrays["agents"], by_agent, record["identity"], migrated_tuning(record), by_link
        )
    except (Damaged, KeyError) as damage:
        raise InputError(f"{path} is damaged ({damage}). Delete it, to start from the points alone.") from None
