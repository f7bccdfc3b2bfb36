"""Save a run's state in agent order, so that it can go on with any number of ranks.

The agents' arrays pass through the root in pieces, on the way to the file and back. Where nothing private is
collected, each rank keeps its own in a file beside its results.
"""

import json
import secrets
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.errors import AgentError, InputError
from dffp_mpi.files.options import column_rules
from dffp_mpi.methods.auto.parameters import AutoParameters
from dffp_mpi.methods.registry import chosen_name
from dffp_mpi.methods.state import restore_state, state_of
from dffp_mpi.results.checkpoint_file import (
    Archive,
    Damaged,
    checkpoints_in,
    prefixed,
    read_checkpoint,
    round_of,
    under,
    write_checkpoint,
)
from dffp_mpi.results.history import History
from dffp_mpi.results.migration import migrate
from dffp_mpi.results.parts import part_folder
from dffp_mpi.run.setup import Setup
from dffp_mpi.transport.environment import say
from dffp_mpi.transport.exchange import Plan, State
from dffp_mpi.transport.streams import Spread, Stream, gather_streams, scatter_streams
from dffp_mpi.version import VERSION

_BY_LINK, _ROOTS_OWN = ("links.", "channels."), ("weights", "history")
_CURE = "Resume with the same input, or start anew in another folder."


class Checkpoints:
    def __init__(self, setup: Setup, folder: Path) -> None:
        self._setup, self._folder = setup, folder
        self._probes = _probe(setup)
        self._previous: Path | None = None
        self._own: list[Path] = []

    def save(self, state: dict[str, Any], history: History) -> None:
        """Keep this checkpoint and the one before it."""
        setup = self._setup
        own, links = self._state(), setup.exchange.state()
        arrays = prefixed("agents.", setup.method.agents.state()) | {"probes": self._probes}
        arrays |= prefixed("scaler.", setup.scaler.rows())
        arrays |= prefixed("method.", own.by_agent) | prefixed("links.", own.by_link)
        arrays |= prefixed("clocks.", links.by_agent) | prefixed("channels.", links.by_link)
        in_parts = {} if setup.job.collect else self._save_own(state["round"], arrays)
        streams = {} if in_parts else gather_streams(setup.world, arrays, self._spreads(arrays))
        if not setup.global_graph:
            return
        record: dict[str, Any] = {"version": VERSION, "identity": self._identity(), "driver": state} | in_parts
        record |= {"method": own.shared, "reductions": setup.exchange.reductions, "history": history.names}
        record["exchange"], record["column_rules"] = links.shared, column_rules(setup.context.read)
        record["metric"] = {"name": setup.scaling.name, "state": setup.scaler.state()}
        if isinstance(setup.method.parameters, AutoParameters):
            record["restated"] = setup.terms.may_scale
        try:
            whole = {**streams, "weights": setup.global_graph.weights, "history": history.rows}
            path = write_checkpoint(self._folder, state["round"], record, whole)
            for old in checkpoints_in(self._folder):
                if old not in (path, self._previous):
                    old.unlink()
        except OSError as error:
            kept = f" {self._previous.name} is whole." if self._previous else ""
            raise AgentError(
                f"The checkpoint of round {state['round']} could not be written in {self._folder}: "
                f"{error.strerror}.{kept} Make room, and go on with {setup.job.spelled('resume')}."
            ) from None
        self._previous = path

    def _save_own(self, round: int, arrays: dict[str, Any]) -> dict[str, Any]:
        """Collective. Returns what the root's record says of the ranks' files, which are whole by then."""
        setup, token = self._setup, self._setup.world.broadcast(secrets.token_hex(8))
        assert setup.job.out
        folder = part_folder(setup.job.out, setup.world.rank)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            path = write_checkpoint(folder, round, {"token": token}, arrays | {"numbers": setup.context.agents})
            # The root drops its older checkpoint only after this one is whole, so three are needed.
            self._own = [*self._own[-2:], path]
            for old in set(checkpoints_in(folder)) - set(self._own):
                old.unlink()
        except OSError as error:
            raise AgentError(f"The checkpoint could not be written in {folder}: {error.strerror}. Make room.") from None
        setup.world.barrier()
        return {"in_parts": list(arrays), "token": token}

    def _restore_own(self, record: dict[str, Any]) -> dict[str, Any]:
        setup = self._setup
        assert setup.job.out
        self._own = checkpoints_in(folder := part_folder(setup.job.out, setup.world.rank))[::-1]
        for path in (path for path in self._own if round_of(path) == record["driver"]["round"]):
            with suppress(Damaged):
                own, arrays = read_checkpoint(path)
                if own.get("token") == record["token"] and np.array_equal(arrays.pop("numbers"), setup.context.agents):
                    return arrays
        raise InputError(
            f"{folder} lacks this rank's part of the checkpoint of round {record['driver']['round']:,}. A run that "
            "collects nothing goes on only with the same ranks, each with its own folder."
        )

    def restore(self) -> tuple[dict[str, Any], History]:
        """Put the newest whole checkpoint into the method and the agents, and return the driver's share."""
        setup, world, history = self._setup, self._setup.world, History()
        record: dict[str, Any] = {}
        streams: dict[str, Stream] = {}
        with self._newest_whole() if world.is_root else nullcontext() as archive:
            if archive:
                self._require_same_run(record := archive.record)
                history, weights = History(record["history"], archive.read("history")), archive.read("weights")
                streams = {name: archive.stream(name) for name in archive.names if name not in _ROOTS_OWN}
            forms = {name: Stream(stream.dtype, stream.shape) for name, stream in streams.items()}
            record, forms = world.broadcast((record, forms))
            saved = scatter_streams(world, streams or forms, self._spreads(forms))
        saved = self._restore_own(record) if "in_parts" in record else saved
        self._require_same_data(saved["probes"], setup.block.precision if record["format_version"] < 3 else 1e-9)
        migrate(record, saved, self._state().by_agent, setup.exchange.links.row)
        setup.exchange.plan(lambda graph, _: Plan(weights))
        state = State(under("method.", saved), under("links.", saved), record["method"])
        self._restore_scaling(record.get("metric", {}), saved)
        setup.method.agents.restore(under("agents.", saved))
        restore_state(setup.method, setup.method_name, state)
        setup.exchange.restore(State(under("clocks.", saved), under("channels.", saved), record.get("exchange", {})))
        setup.exchange.reductions = record["reductions"]
        return record["driver"], history

    def _restore_scaling(self, metric: dict[str, Any], saved: dict[str, Any]) -> None:
        """New agents are first called at the start, where they are known to have values."""
        setup = self._setup
        start = np.broadcast_to(setup.start, setup.method.x.shape)
        if metric.get("name") == "full" and not setup.scaling.basis and setup.scaler.in_full_metric:
            setup.scaler = setup.scaler.in_full_metric(start)
        setup.scaler.restore(metric.get("state", {}), under("scaler.", saved) | {"x": start})
        setup.follow_scaler()

    def _spreads(self, names: Iterable[str]) -> dict[str, Spread]:
        """Collective."""
        setup, global_graph = self._setup, self._setup.global_graph
        spreads = dict.fromkeys(
            names, Spread(setup.context.agents, global_graph.agents_by_rank if global_graph else [])
        )
        if of_links := [name for name in spreads if name.startswith(_BY_LINK)]:
            by_rank = global_graph.links_by_rank if global_graph else []
            spreads |= dict.fromkeys(of_links, Spread(setup.world.scatter(by_rank), by_rank))
        return spreads

    def _state(self) -> State:
        return state_of(self._setup.method, self._setup.method_name)

    def require_storable(self) -> None:
        self._state()

    def _identity(self) -> dict[str, Any]:
        setup, global_graph = self._setup, self._setup.global_graph
        assert global_graph
        keys = msgspec.structs.asdict(setup.model.keys)
        identity = {
            "problem": {"kind": setup.problem.common.kind, "dim": setup.block.dim, "layout": setup.block.layout.digest}
            | {key: value for key, value in keys.items() if not callable(value)},
            "graph": {
                "agents": global_graph.graph.size,
                "edges": len(global_graph.graph.edges),
                "digest": global_graph.graph.digest(),
            },
            "method": {"name": setup.method_name, "class": chosen_name(setup.method)}
            | msgspec.structs.asdict(setup.method.parameters),
            "mixing matrix": {
                "weights": global_graph.chosen_weights is not None and f"{_mark(global_graph.chosen_weights):.9g}"
            },
            "link model": {"table [links]": "given" if setup.exchange.settings() else "absent"}
            | setup.exchange.settings(),
        }
        return json.loads(msgspec.json.encode(identity))

    def _newest_whole(self) -> Archive:
        damaged = []
        for path in checkpoints_in(self._folder):
            try:
                found = Archive(path)
            except Damaged as damage:
                damaged.append(f"{path.name} is damaged ({damage})")
                continue
            if damaged:
                say(f"warning: {'; '.join(damaged)}. Falling back to {path.name}.")
            self._previous = path
            return found
        raise InputError(f"{self._folder} has no whole checkpoint: {'; '.join(damaged)}. Start anew with --overwrite.")

    def _require_same_run(self, record: dict[str, Any]) -> None:
        for subject, facts in self._identity().items():
            before = record["identity"].get(subject, {"table [links]": "absent"})  # format 1 had no link model
            for key in (key for key in facts if key in before and before[key] != facts[key]):
                raise InputError(
                    f"{self._previous} is of another {subject}: its {key} is {before[key]}, not {facts[key]}. {_CURE}"
                )

    def _require_same_data(self, saved: Rows, tol: float) -> None:
        """Collective."""
        setup, probes = self._setup, self._probes
        with np.errstate(invalid="ignore"):  # each probe is a number and its scale
            differ = np.abs(saved[:, ::2] - probes[:, ::2]) > tol * np.maximum(saved, probes)[:, 1::2]
        if agents := [
            agent for own in setup.world.gather(setup.context.agents[differ.any(axis=1)][:1]) for agent in own
        ]:
            agent = min(agents)
            raise InputError(f"{self._previous} is of another problem: the data of agent {agent} differ. {_CURE}")


def _probe(setup: Setup) -> Rows:
    """Each agent's G and resolvent at fixed points, which tells one problem from another and reveals little."""
    block, pattern = setup.plain_block, _pattern(setup.block.dim)
    points, values = np.empty((2, block.size, block.dim))
    marks = []
    with block.leaving_no_trace():
        for reach in (1e4, -1e4, -1.0, 1.0):
            points[:] = reach * pattern
            marks += _marks(lambda: block.resolve(points, np.ones(block.size), values), values, pattern)
        points[:] = values
        marks += _marks(lambda: block.measure(points, values), values, pattern)
    marks[-2][block.noisy] = marks[-1][block.noisy] = np.nan
    return np.column_stack(marks)


def _marks(evaluate: Any, values: Rows, pattern: Any) -> list[Any]:
    try:
        evaluate()
    except Exception:  # a user's function need not be defined far from the run's path
        values[:] = np.nan
    return [values @ pattern, np.abs(values).sum(axis=1)]


def _pattern(size: int) -> Any:
    return np.sin(1.0 + np.arange(size) ** 2.0 % 1009)


def _mark(values: Any) -> float:
    return float(values @ (2 + _pattern(values.size)))
