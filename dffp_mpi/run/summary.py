"""The content of summary.json.

- `format_version`, `status`, `message`, `answer`: how the run ended, and the answer as the terminal shows it.
- `kind`, `agents`, `ranks`, `dim`, `method`, `chosen_method`: what ran. `dim` is the length of x.
- `shared`: the shape of each shared variable, in the order of x, where agents use names.
- `metrics`, `reference`: the last sample, and facts about the central solution.
- `checks`: each with its `name`, `value`, `limit`, `passed`, and the worst variable in `where`.
- `rounds`, `setup_exchanges`: the exchanges of vectors in the loop, and in the method's start.
- `reductions`: how often the method shared scalars among all agents. Each sample takes two more, which are not counted.
- `probes`: how often the checks asked all agents about a point. That steers no iterate.
- `messages`, `bytes`: from agent to agent, in all exchanges. They are the same on any number of ranks.
- `calls`: the method's own evaluations of the `operator`, the `resolvent` and sampled `terms`, over all agents.
- `wire_bytes`: the part that crossed between ranks. A vector goes to a rank once.
- `seconds`: `setup`, `reference`, and `iterate`, which is the loop with its `metrics`.
- `seconds.simulated`, `lost_messages`, `resent_messages`, `links`: over simulated links.
- `written_to`: the folder of this run's files, if it left an earlier answer in place.
- `resumed_from`: the checkpoint's round, or null.
- `warnings`, `notes`, `read`: what was seen of the agents and of the input, and how each file was read.
- `command`, `given`, `problem`, `parameters`, `settings`, `versions`: all that is needed to repeat the run.
- `network`: its keys, `names`, `edges`, `rank_of_agent`, `hosts`, `cut_edges`, and any `places` and `directions`.
- `files`, `columns`: the tables of this run, and how many numbers a row of `solution.csv` has.
"""

import platform
import sys
from pathlib import Path
from typing import Any

import msgspec

from dffp_mpi.methods.registry import chosen_name
from dffp_mpi.network.placement import cut_edges
from dffp_mpi.operators.counted import CALLS
from dffp_mpi.results.layout import FORMAT_VERSION
from dffp_mpi.results.result import Result
from dffp_mpi.run.driver import Driver
from dffp_mpi.run.setup import Setup
from dffp_mpi.version import VERSION

_LIBRARIES = ("numpy", "scipy", "networkx", "mpi4py", "cvxopt", "daqp")


def summarise(setup: Setup, driver: Driver, ending: tuple[str, str], seconds: dict[str, float]) -> dict[str, Any]:
    """On the root."""
    job, problem, world = setup.job, setup.problem, setup.world
    assert setup.global_graph
    graph, counts = setup.global_graph.graph, driver.counts()
    links = graph.edges.size if graph.directions is None else int(graph.directions.sum())
    messages = links * counts["exchanges"]
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "status": ending[0],
        "message": ending[1],
        "kind": problem.common.kind,
        "method": setup.method_name,
        "chosen_method": chosen_name(setup.method),
        "agents": graph.size,
        "ranks": world.size,
        "dim": setup.block.layout.size,
        "metrics": driver.history.last_metrics(),
        "checks": [msgspec.structs.asdict(check) for check in driver.judge.checks],
        "rounds": driver.round,
        "setup_exchanges": max(0, counts["exchanges"] - driver.round),
        "reductions": setup.exchange.reductions,
        "calls": {name: int(n) if n >= 0 else None for name, n in zip(CALLS, driver.calls.tolist(), strict=True)},
        "probes": driver.judge.queries,
        "metric": {"name": setup.scaling.name, "numbers_shared": setup.scaler.numbers_shared},
        "messages": messages,
        "bytes": round(setup.exchange.message_bytes * messages),
        "wire_bytes": counts["wire_bytes"],
        "seconds": seconds | {"metrics": driver.sample_seconds},
        "resumed_from": driver.resumed_from,
        "warnings": driver.warnings,
        "notes": setup.notes,
        "command": job.command,
        "given": {name: getattr(job, name) for name in ("problem", "keys", "method", "reference")}
        | {"mixing": None if job.mixing is None else _users_mixing(setup)},
        "problem": {
            "kind": problem.common.kind,
            "start": problem.common.start if job.start is None else _users_start(job.start),
        }
        | msgspec.structs.asdict(problem.kind.keys)
        | {"read": msgspec.to_builtins(problem.common.read)},
        "parameters": msgspec.structs.asdict(setup.method.parameters) | setup.method.chosen,
        "settings": {name: getattr(job, name) for name in ("rounds", "tol", "sample_every", "checkpoint_every")},
        "versions": _versions() | {"mpi": world.library},
        "network": msgspec.to_builtins(problem.common.network)
        | {
            "graph": problem.graph if isinstance(problem.graph, str | Path) else "a NetworkX graph",
            "mixing": (_users_mixing(setup) or setup.global_graph.mixing)
            if setup.global_graph.mixing
            else "the method's own",
            "cut_edges": cut_edges(graph, setup.global_graph.owners),
            "hosts": world.hosts,
            "rank_of_agent": setup.global_graph.owners,
            "names": graph.names,
            "edges": graph.edges,
            "directions": graph.directions,
            "places": graph.places and graph.places.points,
            "geographic": bool(graph.places and graph.places.geographic),
        },
    }
    if settings := setup.exchange.settings():
        summary["links"] = {"settings": settings}
    return summary


def _users_start(start: Any) -> Any:
    return "an earlier result" if isinstance(start, Result) else start


def _users_mixing(setup: Setup) -> Any:
    given = setup.job.mixing
    if given is None:
        return setup.problem.common.network.mixing
    return given if isinstance(given, str | Path) else "a matrix"


def _versions() -> dict[str, Any]:
    from importlib.metadata import version

    used = {name: getattr(sys.modules[name], "__version__", None) for name in _LIBRARIES if name in sys.modules}
    return {"dffp-mpi": VERSION, "python": platform.python_version(), "numba": version("numba")} | used
