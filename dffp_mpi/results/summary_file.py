"""summary.json: writing it, and checking the keys that a report relies on.

Other keys are let through, so that later releases may add some.
"""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, BinaryIO, TypeAlias, TypeVar

import msgspec
import numpy as np

from dffp_mpi.errors import InputError
from dffp_mpi.files.text.decoding import read_text
from dffp_mpi.results.layout import FORMAT_VERSION
from dffp_mpi.results.result import EXIT_CODES

Count: TypeAlias = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Positive: TypeAlias = Annotated[int, msgspec.Meta(ge=1, le=2**62)]
Schema = TypeVar("Schema")

_ROWS_AT_ONCE = 500  # few enough that the lists do not trigger Python's garbage collector


class Settings(msgspec.Struct):
    rounds: Count
    tol: Annotated[float, msgspec.Meta(ge=0)]
    sample_every: int | None = None


class StoredGraph(msgspec.Struct):
    graph: str
    names: list[str]
    edges: list[tuple[Count, Count]]
    rank_of_agent: list[Count]
    mixing: str | None = None
    hosts: list[str] = []
    directions: list[tuple[bool, bool]] | None = None
    places: list[tuple[float | None, float | None]] | None = None
    geographic: bool = False
    sequence: list[Any] | None = None


class StoredLinks(msgspec.Struct):
    """The waits are seconds, by edge and by agent. A run that failed has none."""

    settings: dict[str, Any]
    waited_for_edges: list[Annotated[float, msgspec.Meta(ge=0)]] = []
    waited_for_agents: list[Annotated[float, msgspec.Meta(ge=0)]] = []


class Given(msgspec.Struct):
    """Arguments as the user gave them. A function or a class is there by its name."""

    problem: str
    keys: dict[str, Any] = {}
    method: str | None = None
    reference: bool | None = None
    mixing: str | None = None


class Check(msgspec.Struct):
    name: str
    value: float | None
    limit: float | None
    passed: bool
    where: str = ""


class Summary(msgspec.Struct):
    status: str
    message: str
    kind: str
    method: str
    agents: Positive
    ranks: Positive
    dim: Count
    metrics: dict[str, float | None]
    rounds: Count
    setup_exchanges: Count
    reductions: Count
    messages: Count
    bytes: Count
    wire_bytes: Count
    seconds: dict[str, float]
    settings: Settings
    network: StoredGraph
    files: list[str]
    columns: Count | None = None
    chosen_method: str | None = None
    answer: list[str] = []
    resumed_from: Count | None = None
    links: StoredLinks | None = None
    calls: dict[str, Count | None] = {}
    lost_messages: Count = 0
    resent_messages: Count = 0
    checks: list[Check] = []
    warnings: list[str] = []
    notes: list[str] = []
    read: list[str] = []
    command: str | None = None
    given: Given | None = None
    reference: dict[str, Any] | None = None
    problem: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    versions: dict[str, Any] = {}


def write_summary(file: BinaryIO, summary: Mapping[str, Any]) -> None:
    file.writelines(text.encode() for text in _json(summary))
    file.write(b"\n")


def as_json(value: Any) -> Any:
    """Plain values, with null for what is not finite."""
    if getattr(getattr(value, "dtype", None), "kind", "O") in "iub":  # two short cuts, for a large graph's lists
        return value.tolist()
    if isinstance(value, list) and set(map(type, value)) <= {str, int}:
        return list(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else getattr(value, "__qualname__", str(value))


def _json(value: Any, indent: str = "") -> Iterator[str]:
    """One line for each key. An array is encoded in batches, since as Python lists it takes ten times the memory."""
    if isinstance(value, Mapping) and value:
        for place, (key, item) in enumerate(value.items()):
            yield f"{',' if place else '{'}\n{indent}  {json.dumps(str(key))}: "
            yield from _json(item, indent + "  ")
        yield f"\n{indent}}}"
    elif isinstance(value, np.ndarray) and value.ndim and value.size:
        for first in range(0, len(value), _ROWS_AT_ONCE):
            rows = msgspec.json.encode(value[first : first + _ROWS_AT_ONCE].tolist())  # null if not finite
            yield (", " if first else "[") + rows[1:-1].decode().replace(",", ", ")
        yield "]"
    else:
        yield json.dumps(as_json(value), allow_nan=False)


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Restore it as it was written, or repeat the run.")


def checked(value: Any, schema: type[Schema], path: Path) -> Schema:
    try:
        return msgspec.convert(value, schema)
    except (msgspec.ValidationError, OverflowError) as error:
        cause = str(error).replace("`$.", "`").replace("`", "'").replace(" - at ", " at ")
        raise damaged(path, cause[:1].lower() + cause[1:]) from None


def read_summary(path: Path) -> tuple[Summary, dict[str, Any]]:
    """The checked keys, and the whole content."""
    text = read_text(path)
    try:
        content = json.loads(text) if text.strip() else None
    except json.JSONDecodeError as error:
        raise damaged(path, f"it stops being JSON at line {error.lineno}") from None
    except ValueError:
        raise damaged(path, "it has a number of thousands of digits") from None
    except RecursionError:
        raise damaged(path, "it is nested too deeply") from None
    if content is None:
        raise damaged(path, "it is empty")
    _check_version(content, path)
    summary = checked(content, Summary, path)
    _check_agreement(summary, path)
    return summary, content


def _check_version(content: Any, path: Path) -> None:
    if not isinstance(content, dict) or "format_version" not in content:
        raise InputError(f"{path} has no format_version, so it is no result. Give a folder that 'dffp run' wrote.")
    version = content["format_version"]
    if type(version) is not int or version < 1:
        raise damaged(path, f"its format_version is {version!r:.40}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade dffp-mpi."
        )


def _check_agreement(summary: Summary, path: Path) -> None:
    network, agents = summary.network, summary.agents
    if summary.status not in EXIT_CODES:
        raise damaged(path, f"the status {summary.status!r:.40} is unknown")
    if not len(network.names) == len(network.rank_of_agent) == agents:
        raise damaged(path, f"network.names and network.rank_of_agent must each list the {agents:,} agents")
    if max(network.rank_of_agent) >= min(summary.ranks, agents):
        raise damaged(path, "an agent is on a rank that does not exist")
    if any(max(edge) >= agents for edge in network.edges):
        raise damaged(path, "an edge leads to an agent that does not exist")
    links = summary.links or StoredLinks({})
    for name, listed, count in (
        ("network.places", network.places, agents),
        ("network.directions", network.directions, len(network.edges)),
        ("links.waited_for_agents", links.waited_for_agents or None, agents),
        ("links.waited_for_edges", links.waited_for_edges or None, len(network.edges)),
    ):
        if listed is not None and len(listed) != count:
            raise damaged(path, f"{name} must have {count:,} entries")
