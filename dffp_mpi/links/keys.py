"""The table `[links]`: its keys, their ranges, and each one's value on every link."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import listing, nearest
from dffp_mpi.links.tables import Tables, is_number
from dffp_mpi.network.graph import Graph
from dffp_mpi.transport.link_layout import link_ends

FOR_GOOD = 2**40  # the last round of an outage that has no end
_WITH_UNIT = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?\s*(%|[mµun]?s|sec|[kKMG]?(bps|bits?|b|B)(/s)?)?")
_EARTH, _LIGHT_IN_FIBRE = 6371.0, 200_000.0  # km, and km a second


class LinkKeys(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What may be a table is checked by `RANGES`."""

    latency: Any = 0.0
    jitter: Any = 0.0
    bandwidth: Any = math.inf
    compute: Any = 0.0
    loss: Any = 0.0
    burst: Any = None
    outages: Any = ()
    timeout: Any = None
    on_loss: Literal["resend", "stale", "skip"] = "resend"
    bits: Any = 64
    keep: Any = 1.0
    noise: Any = 0.0
    deadline: Any = math.inf
    awake: Any = 1.0
    stall: Any = 0.0
    stall_seconds: Any = 0.0
    seed: Annotated[int, msgspec.Meta(ge=0, lt=2**63 - 1)] = 0


_TIME: tuple[Callable[[float], bool], str] = (lambda value: 0 <= value <= 1e12, "a number of seconds, from 0 to 1e12")
RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "latency": _TIME,
    "jitter": _TIME,
    "compute": _TIME,
    "timeout": _TIME,
    "bandwidth": (lambda value: value >= 1e-6, "a number of bits a second, such as 1e6; or leave it out for no limit"),
    "loss": (lambda value: 0 <= value < 1, "a share from 0 to below 1, such as 0.05 for 5%. A dead link is an outage"),
    "burst": (lambda value: 1 <= value <= 1e9, "the mean length of a run of losses, from 1 to 1e9"),
    "bits": (lambda value: 1 <= value <= 64 and value.is_integer(), "a whole number from 1 to 64"),
    "keep": (lambda value: 0 < value <= 1, "a share above 0 and at most 1, such as 0.1 for 10%"),
    "noise": (lambda value: 0 <= value < math.inf, "a standard deviation, 0 or more"),
    "deadline": (lambda value: value > 0, "a number of seconds above 0; or leave it out to wait for every message"),
    "awake": (lambda value: 0 < value <= 1, "a chance above 0 and at most 1, such as 0.5"),
    "stall": (lambda value: 0 <= value <= 1, "a chance from 0 to 1, such as 0.02 for 2%"),
    "stall_seconds": _TIME,
}
BY_AGENT = ("compute", "awake", "stall", "stall_seconds")


class Outage(NamedTuple):
    """No message crosses these links from round `first` to round `last`, both included."""

    links: Indices
    first: int
    last: int


def values_of(key: str, keys: LinkKeys, tables: Tables, notes: list[str]) -> Vector:
    """One a link, or one an agent for the keys in `BY_AGENT`. NaN stands for a default that rests on other keys."""
    given, default, graph = getattr(keys, key), getattr(LinkKeys(), key), tables.graph
    default = math.nan if default is None else float(default)
    count = graph.size if key in BY_AGENT else 2 * len(graph.edges)

    def check(value: Any, where: str) -> float:
        holds, wanted = RANGES[key]
        with suppress(ValueError):
            value = float(value) if isinstance(value, str) else value
        if not (is_number(value) and holds(float(value))):
            shown = f"{value:g}" if is_number(value) else f"{value!r:.60}"
            raise InputError(f"{where and where + ': '}links.{key} = {shown} is not valid. Give {wanted}.")
        return float(value)

    if given is None or is_number(given) or (isinstance(given, str) and _WITH_UNIT.fullmatch(given)):
        return np.full(count, default if given is None else check(given, ""))
    if key == "latency" and isinstance(given, str) and given == "distance":
        return _kilometres(graph) / _LIGHT_IN_FIBRE
    values = (tables.by_agent if key in BY_AGENT else tables.by_link)(key, given, check)
    if absent := int(np.isnan(values).sum()):
        which = (
            f"{absent:,} of the {count:,} agents" if key in BY_AGENT else f"{absent // 2:,} of the {count // 2:,} edges"
        )
        notes.append(f"links.{key} has no row for {which}, which keep the default.")
    return np.where(np.isnan(values), default, values)


def _kilometres(graph: Graph) -> Vector:
    cure = "Give a number, or a table with a row a link."
    if not (graph.places and graph.places.geographic):
        has = "places are those of a drawing" if graph.places else "nodes have none"
        raise InputError(f'links.latency = "distance" needs longitudes and latitudes, and the graph\'s {has}. {cure}')
    if unplaced := [graph.names[agent] for agent in np.flatnonzero(np.isnan(graph.places.points).any(axis=1))]:
        raise InputError(
            f'links.latency = "distance", but the graph has no coordinates for {listing(unplaced, 6)}. '
            f"Add them to its file. Or g{cure[1:]}"
        )
    points = np.radians(graph.places.points)
    (x, y), (other_x, other_y) = (points[ends].T for ends in link_ends(graph))
    haversine = np.sin((y - other_y) / 2) ** 2 + np.cos(y) * np.cos(other_y) * np.sin((x - other_x) / 2) ** 2
    return 2 * _EARTH * np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))


def outages_of(keys: LinkKeys, tables: Tables) -> list[Outage]:
    given = [keys.outages] if isinstance(keys.outages, Mapping) else keys.outages
    form = "{link = [a, b], from = 100, to = 300} or {agent = a, from = 100, to = 300}"
    if not (isinstance(given, list | tuple) and all(isinstance(outage, Mapping) for outage in given)):
        raise InputError(f"links.outages = {given!r:.60} is not valid. Give a list of {form}.")
    outages = []
    for number, outage in enumerate(given, 1):
        where, known = f"links.outages, entry {number}", ("link", "agent", "from", "to")
        for key in (key for key in outage if key not in known):
            raise InputError(f"{where}: the key '{key}' is unknown.{nearest(str(key), known)} Give {form}.")
        pair = isinstance(ends := outage.get("link"), list | tuple | np.ndarray) and len(ends) == 2
        if ("link" in outage) == ("agent" in outage) or ("link" in outage and not pair):
            raise InputError(f"{where}: it must name one link by its two agents, or one agent. Give {form}.")
        first, last = outage.get("from", 1), outage.get("to", FOR_GOOD)
        if not (all(is_number(round) and float(round).is_integer() for round in (first, last)) and 0 <= first <= last):
            raise InputError(f"{where}: 'from' and 'to' are rounds. Give whole numbers, with 0 ≤ from ≤ to.")
        if last >= FOR_GOOD and keys.on_loss == "resend":
            raise InputError(
                f"{where}: it never ends, so the run would resend for ever. Give 'to', or on_loss = \"stale\"."
            )
        links = _cut_by(outage, tables, where)
        outages.append(Outage(links, min(max(int(first), 1), FOR_GOOD), min(int(last), FOR_GOOD)))
    return outages


def _cut_by(outage: Mapping[str, Any], tables: Tables, where: str) -> Indices:
    if "agent" in outage:
        return np.flatnonzero((link_ends(tables.graph) == tables.agent(outage["agent"], where)).any(axis=0))
    one, other = (tables.agent(end, where) for end in outage["link"])
    return np.array([tables.link(one, other, where), tables.link(other, one, where)])
