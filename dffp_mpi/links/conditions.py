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
from dffp_mpi.links.keys import FOR_GOOD, RANGES, LinkKeys, Outage, outages_of, values_of
from dffp_mpi.links.tables import Tables
from dffp_mpi.transport.exchange import GlobalGraph
from dffp_mpi.transport.link_layout import link_ends, opposite_links
from dffp_mpi.transport.world import World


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

    def of(self, links: Indices) -> "Channels":
        return Channels(*(values[links] for values in self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Conditions:
    """Attributes:
    outward, inward: for each link that leaves an agent of this rank, that link and the opposite one.
    compute: of this rank's agents.
    lossy, noisy: whether any link of the graph is.
    least_bits, least_keep: of any link of the graph.
    coded_alike: all links have the same `bits` and `keep`.
    settings: for the summary, and to tell one run from another. Empty where there is no `[links]`.
    whole: all links, on the root.
    departures: for each agent whose links are all out for good, the round from which they are.
    changes: the edges differ from round to round.
    """

    outward: Channels
    inward: Channels
    compute: Vector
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
    changes: bool = False

    @property
    def drops(self) -> bool:
        """Whether a round may go on without a message."""
        return self.lossy and self.on_loss != "resend"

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
        return replace(self, outward=outward, inward=inward, compute=self.compute[agents], outages=outages)


def read_conditions(
    table: Any, world: World, global_graph: GlobalGraph | None, folder: Path, options: ReadOptions, notes: list[str]
) -> Conditions | None:
    """None where the links are perfect and two-way. Collective; only the root reads the table and its files."""
    if table is None and not world.broadcast(global_graph is not None and global_graph.graph.directions is not None):
        return None
    if not global_graph:
        return world.scatter(None)
    keys = check_keys(LinkKeys, {} if table is None else table, "links.")
    whole = _of_whole_graph(keys, Tables(global_graph.graph, folder, options), notes)
    whole = replace(whole, settings={}) if table is None else whole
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
    )
    settings: dict[str, Any] = {key: _brief(getattr(keys, key), values[key]) for key in values}
    settings |= {"on_loss": keys.on_loss, "seed": keys.seed, "outages": len(outages)}
    settings["outages_end"] = max((outage.last for outage in outages if outage.last < FOR_GOOD), default=0)
    numbers = [*channels, *(np.append(outage.links, outage[1:]) for outage in outages)]
    # In single precision, because a distance's last bits differ by machine.
    settings["digest"] = hashlib.sha256(np.concatenate(numbers, dtype=np.float32).tobytes()).hexdigest()[:12]
    return Conditions(
        outward=channels,
        inward=channels.of(opposite_links(graph)),
        compute=values["compute"],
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
    )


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
