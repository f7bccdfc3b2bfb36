"""Refuse ranks that were given different jobs: they would hang, or solve a mixture."""

import hashlib
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.errors import InputError
from dffp_mpi.network.mixing import MIXINGS
from dffp_mpi.network.topologies import TOPOLOGIES
from dffp_mpi.results.result import Result
from dffp_mpi.run.job import Job
from dffp_mpi.run.problem_file import problem_path, read_problem
from dffp_mpi.transport.world import World
from dffp_mpi.version import VERSION

# Every other field of `Job` must agree, so a new one is checked unless it is named here.
_MAY_DIFFER = (
    "objects",
    "callback",
    "own_reference",
    "overwrite",
    "progress",
    "stall_limit",
    "fallback_agents",
    "command",
)
_LABELS = {"problem": "the problem", "keys": "the keys that are set"}
_LABELS |= {name: f"the {name}" for name in ("graph", "method", "start")} | {"out": "whether results are written"}
_NAMES = (*TOPOLOGIES, *MIXINGS, "auto", "blocks")  # which are no files


def require_same_job(job: Job, keys: dict[str, Any], world: World) -> None:
    """`keys` are the root's. Only the root needs the files that describe the job, but a copy must be the same."""
    if world.size == 1:
        return
    path = problem_path(job)
    settings = {field.name: getattr(job, field.name) for field in fields(job) if field.name not in _MAY_DIFFER}
    # Paths and functions may differ by host.
    settings["out"] = job.out is not None
    settings["problem"] = "a file" if path else "a function" if callable(job.problem) else job.problem
    settings |= {name: "a file" for name in ("graph", "mixing", "start") if _is_path(settings[name])}
    settings["start"] = job.start.x if isinstance(job.start, Result) else settings["start"]
    facts = {_LABELS.get(name) or job.spelled(name): _essence(value) for name, value in settings.items()}
    if path and path.exists():
        facts["the problem file"] = _digest(repr(_essence(read_problem(job))).encode())
    for name, file in _files(job, keys, path.parent if path else Path()).items():
        with suppress(OSError), open(file, "rb") as content:
            facts[f"the {name} file"] = hashlib.file_digest(content, "sha256").hexdigest()[:12]
    require_same(facts, world)


def require_same(facts: dict[str, Any], world: World) -> None:
    """Compare the version, and each of the root's `facts` that another rank also has. Collective."""
    facts = {"the version of dffp-mpi": VERSION} | facts
    gathered = world.gather(facts)
    for rank, theirs in enumerate(gathered):
        for name in (name for name in theirs if name in facts and theirs[name] != facts[name]):
            raise InputError(
                f"The ranks disagree on {name}: rank 0 on {world.hosts[0]} has {facts[name]}, and rank {rank} on "
                f"{world.hosts[rank]} has {theirs[name]}. Give all ranks the same install, files and flags."
            )
    world.barrier()


def _files(job: Job, keys: dict[str, Any], folder: Path) -> dict[str, Path]:
    """Those that the root reads for all, where this host has a copy."""
    network = keys["network"] if isinstance(keys.get("network"), dict) else {}
    given = {name: network.get(name) for name in ("graph", "mixing", "placement")} | {"start": keys.get("start")}
    given |= {name: getattr(job, name) for name in ("graph", "mixing", "start") if getattr(job, name) is not None}
    paths = {name: folder / str(value) for name, value in given.items() if _is_path(value)}
    if _is_path(job.graph):
        paths["graph"] = Path(job.graph)  # not relative to the problem file
    return {name: path for name, path in paths.items() if os.path.isfile(path)}


def _is_path(value: Any) -> bool:
    return isinstance(value, Path) or (isinstance(value, str) and value not in _NAMES)


def _essence(value: Any) -> Any:
    """Short, and the same in all processes for settings that mean the same."""
    if value is None or isinstance(value, str | int | float):
        return "NaN" if value != value else value
    if isinstance(value, np.generic):
        return _essence(value.item())
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, Mapping):
        return {key: _essence(value[key]) for key in sorted(value, key=str)}
    if hasattr(value, "edges") and hasattr(value, "nodes"):
        edges = sorted(sorted(map(str, edge[:2])) for edge in value.edges)
        return _digest(repr((sorted(map(str, value.nodes)), edges)).encode())
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if hasattr(value, "tocsr"):
        matrix = value.tocsr().tocoo()
        order = np.lexsort((matrix.col, matrix.row))
        return _essence(np.array([matrix.row, matrix.col, matrix.data])[:, order])
    if isinstance(value, list | tuple) and any(hasattr(item, "edges") for item in value):
        return _digest(repr([_essence(item) for item in value]).encode())
    with suppress(TypeError, ValueError, OverflowError):
        if (array := np.asarray(value)).dtype.kind in "biuf":
            return f"an array {array.shape} with checksum {_digest((array.astype(np.float64) + 0.0).tobytes())}"
    if isinstance(value, list | tuple | np.ndarray):
        return [_essence(item) for item in (value.ravel() if isinstance(value, np.ndarray) else value)]
    return re.sub(r" at 0x\w+", "", repr(value))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
