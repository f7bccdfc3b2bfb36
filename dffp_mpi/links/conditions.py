"""What the links of a run are like. The root works that out, and gives each rank its own links' share."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.problems.schema import check_keys
from dffp_mpi.links.keys import BY_AGENT, FOR_GOOD, RANGES, LinkKeys, Outage, outages_of, values_of
from dffp_mpi.links.tables import Tables
from dffp_mpi.transport.exchange import GlobalGraph
from dffp_mpi.transport.link_layout import link_ends, opposite_links
from dffp_mpi.transport.world import World

_IN_SETTINGS_IF_GIVEN = ("deadline", "awake", "stall", "stall_seconds")  # so that a checkpoint without them still fits


class Channels(NamedTuple):
    """An entry a link.

    Attributes:
        number: the same on any number of ranks, for the draws.
        carries: false against the direction of a one-way link.
        first_loss, next_loss: the chance that a message is lost, after one that arrived and after one that was lost.
        compute: of the agent that sends.
    """

    number: Indices
    carries: Flags
    latency: Vector
    jitter: Vector
    seconds_a_byte: Vector
    timeout: Vector
    first_loss: Vector
    next_loss: Vector
    compute: Vector
    bits: Vector
    keep: Vector
    noise: Vector
    deadline: Vector

    def of(self, links: Indices) -> "Channels":
        return Channels(*(values[links] for values in self))  # type: ignore[arg-type]


class Habits(NamedTuple):
    """An entry an agent, for each key in `BY_AGENT`."""

    compute: Vector
    awake: Vector
    stall: Vector
    stall_seconds: Vector

    def of(self, agents: Indices) -> "Habits":
        return Habits(*(values[agents] for values in self))


@dataclass(frozen=True)
class Conditions:
    """Attributes:
    outward, inward: for each link that leaves an agent of this rank, that link and the opposite one.
    habits, their_habits: of this rank's agents, and of the neighbour at the end of each link.
    lossy, noisy: whether any link of the graph is.
    least_bits, least_keep: of any link of the graph.
    coded_alike: all links have the same `bits` and `keep`.
    settings: for the summary, and to tell one run from another. Empty where there is no `[links]`.
    whole: all links, on the root.
    departures: for each agent whose links are all out for good, the round from which they are.
    period: of a changing network, in rounds. It is 0 for a fixed one, and `FOR_GOOD` for a function.
    both_awake: the chance that both ends of a link are, as a mean over all links.
    sleeps, stalls, has_deadline: whether any agent does.
    skips: a receiver goes on without a link that it has not heard, and not with the last message.
    """

    outward: Channels
    inward: Channels
    habits: Habits
    their_habits: Habits
    outages: list[Outage]
    on_loss: str
    seed: int
    lossy: bool
    least_bits: float
    least_keep: float
    coded_alike: bool
    noisy: bool
    settings: dict[str, Any] = field(default_factory=dict)
    whole: Channels | None = None
    departures: dict[int, int] = field(default_factory=dict)
    period: int = 0
    both_awake: float = 1.0
    sleeps: bool = False
    stalls: bool = False
    has_deadline: bool = False
    skips: bool = False

    @property
    def changes(self) -> bool:
        return self.period > 0

    @property
    def loses(self) -> bool:
        """Whether a lost message stays lost."""
        return self.lossy and self.on_loss != "resend"

    @property
    def misses(self) -> bool:
        """Whether a message may go unsent, or come too late."""
        return self.changes or self.sleeps or self.has_deadline

    @property
    def drops(self) -> bool:
        """Whether a round may go on without a message."""
        return self.loses or self.misses

    @property
    def keeps_in_step(self) -> bool:
        """Whether all agents can act on news in the same round. With under 5 bits, messages lag too far behind."""
        return not (self.drops or self.noisy or self.is_coarser_than(5))

    @property
    def coded(self) -> bool:
        return self.is_coarser_than(64)

    def is_coarser_than(self, bits: int) -> bool:
        """Whether some link has fewer bits, or leaves entries out."""
        return self.least_bits < bits or self.least_keep < 1

    def share(self, agents: Indices, links: Indices) -> "Conditions":
        outages = [
            outage._replace(links=np.searchsorted(links, own))
            for outage in self.outages
            if (own := np.intersect1d(outage.links, links)).size
        ]
        outward, inward = self.outward.of(links), self.inward.of(links)
        habits, theirs = self.habits.of(agents), self.their_habits.of(links)
        return replace(self, outward=outward, inward=inward, habits=habits, their_habits=theirs, outages=outages)


def read_conditions(
    table: Any, world: World, global_graph: GlobalGraph | None, folder: Path, options: ReadOptions, notes: list[str]
) -> Conditions | None:
    """None where the links are perfect, two-way and fixed. Collective; only the root reads the table and its files."""
    graph = global_graph and global_graph.graph
    if table is None and not world.broadcast(bool(graph and (graph.directions is not None or graph.turns))):
        return None
    if not global_graph:
        return world.scatter(None)
    keys = check_keys(LinkKeys, {} if table is None else table, "links.")
    whole = _of_whole_graph(keys, Tables(global_graph.graph, folder, options), notes)
    whole = replace(whole, settings={}) if table is None and not whole.changes else whole
    shares = [whole.share(*own) for own in zip(global_graph.agents_by_rank, global_graph.links_by_rank, strict=True)]
    return replace(world.scatter(shares), whole=whole.outward)


def _of_whole_graph(keys: LinkKeys, tables: Tables, notes: list[str]) -> Conditions:
    graph = tables.graph
    values = {key: values_of(key, keys, tables, notes) for key in RANGES}
    outages, (tails, heads) = outages_of(keys, tables), link_ends(graph)
    loss, burst, bits, keep = (values[key] for key in ("loss", "burst", "bits", "keep"))
    first_loss = np.where(np.isnan(burst), loss, loss / (burst * (1 - loss)))
    if (first_loss > 1 + 1e-12).any():
        worst = first_loss.argmax()
        raise InputError(
            f"links.burst = {burst[worst]:g} is too short for links.loss = {loss[worst]:g}, since a message arrives "
            f"between two runs of losses. Give at least {loss[worst] / (1 - loss[worst]):.6g}, or leave it out."
        )
    channels = Channels(
        number=tails * graph.size + heads,
        carries=np.isin(tails * graph.size + heads, graph.links @ [graph.size, 1]),
        latency=values["latency"],
        jitter=values["jitter"],
        seconds_a_byte=8 / values["bandwidth"],
        timeout=np.where(np.isnan(values["timeout"]), 2 * values["latency"], values["timeout"]),
        first_loss=first_loss,
        next_loss=np.where(np.isnan(burst), loss, 1 - 1 / burst),
        compute=values["compute"][tails],
        bits=bits,
        keep=keep,
        noise=values["noise"],
        deadline=values["deadline"],
    )
    habits = Habits(*(values[key] for key in BY_AGENT))
    _require_sensible_timing(channels, habits, bool(outages) and keys.on_loss == "resend")
    given = [key for key in _IN_SETTINGS_IF_GIVEN if (values[key] != getattr(LinkKeys(), key)).any()]
    shown = [key for key in values if key not in _IN_SETTINGS_IF_GIVEN] + given
    settings: dict[str, Any] = {key: _brief(getattr(keys, key), values[key]) for key in shown}
    settings |= {"on_loss": keys.on_loss, "seed": keys.seed, "outages": len(outages)}
    settings["outages_end"] = max((outage.last for outage in outages if outage.last < FOR_GOOD), default=0)
    numbers = [*channels[:-1], *(np.append(outage.links, outage[1:]) for outage in outages)]
    numbers += [values[key] for key in _IN_SETTINGS_IF_GIVEN if given]
    # In single precision, because a distance's last bits differ by machine.
    settings["digest"] = hashlib.sha256(np.concatenate(numbers, dtype=np.float32).tobytes()).hexdigest()[:12]
    return Conditions(
        outward=channels,
        inward=channels.of(opposite_links(graph)),
        habits=habits,
        their_habits=habits.of(heads),
        outages=outages,
        on_loss=keys.on_loss,
        seed=keys.seed,
        lossy=bool(loss.any() or outages),
        least_bits=float(bits.min(initial=64)),
        least_keep=float(keep.min(initial=1)),
        coded_alike=bool((bits == bits[:1]).all() and (keep == keep[:1]).all()),
        noisy=bool(channels.noise.any()),
        settings=settings,
        departures=_departures(outages, tails, graph.size),
        period=0 if not graph.turns else FOR_GOOD if graph.turns.later else len(graph.turns.known),
        both_awake=float((habits.awake[tails] * habits.awake[heads]).mean()) if tails.size else 1.0,
        sleeps="awake" in given,
        stalls="stall" in given,
        has_deadline="deadline" in given,
        # The methods for one-way links send running sums, so for them the last message is the right one.
        skips=keys.on_loss == "skip" or (keys.on_loss == "resend" and graph.directions is None),
    )


def _require_sensible_timing(channels: Channels, habits: Habits, waits_out_outages: bool) -> None:
    if habits.stall.any() != habits.stall_seconds.any():
        raise InputError(
            "links.stall is the chance that an agent's round takes links.stall_seconds longer. Give both, or neither."
        )
    if channels.deadline.size and (channels.deadline < channels.latency).all():
        raise InputError(
            f"links.deadline = {channels.deadline[0]:g} is below links.latency = {channels.latency[0]:g}, so every "
            "message would come too late. An agent waits from when it has sent its own: give at least the latency."
        )
    if waits_out_outages and np.isfinite(channels.deadline).any():
        raise InputError('Under links.deadline no agent waits for the end of an outage. Add on_loss = "stale".')


def _departures(outages: list[Outage], tails: Indices, agents: int) -> dict[int, int]:
    out_from, last = np.full(tails.size, np.inf), np.zeros(agents)
    for outage in (outage for outage in outages if outage.last >= FOR_GOOD):
        out_from[outage.links] = np.minimum(out_from[outage.links], outage.first)
    np.maximum.at(last, tails, out_from)
    gone = np.flatnonzero(np.isfinite(last) & (np.bincount(tails, minlength=agents) > 0))
    # One whose last neighbour leaves is cut off too. If that is true of all, there are no others to go on.
    return {int(agent): int(last[agent]) for agent in gone} if gone.size < agents else {}


def _brief(given: Any, values: Vector) -> float | str | None:
    """None for no limit, and for a default that rests on other keys."""
    if isinstance(given, str) and given == "distance":
        return given
    if not np.isfinite(values).any():
        return None
    least, most = np.nanmin(values), np.nanmax(values)
    return float(least) if (values == least).all() else f"a table, from {least:g} to {most:g}"
