"""Save a run's state in agent order, so that it can go on with any number of ranks."""

import json
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.errors import AgentError, InputError
from dffp_mpi.files.options import column_rules
from dffp_mpi.methods.auto.method import chosen_name
from dffp_mpi.methods.auto.parameters import AutoParameters
from dffp_mpi.methods.state import restore_state, state_of
from dffp_mpi.results.checkpoint_file import (
    Arrays,
    Damaged,
    checkpoints_in,
    prefixed,
    read_checkpoint,
    under,
    write_checkpoint,
)
from dffp_mpi.results.history import History
from dffp_mpi.results.migration import migrate
from dffp_mpi.run.setup import Setup
from dffp_mpi.transport.environment import say
from dffp_mpi.transport.exchange import Plan, State
from dffp_mpi.transport.link_layout import link_ends
from dffp_mpi.version import VERSION


class Checkpoints:
    def __init__(self, setup: Setup, folder: Path) -> None:
        self._setup, self._folder = setup, folder
        self._probes = _probe(setup)
        self._previous: Path | None = None

    def save(self, state: dict[str, Any], history: History) -> None:
        """Keep this checkpoint and the one before it."""
        setup = self._setup
        own, links = self._state(), setup.exchange.state()
        by_agent = prefixed("agents.", setup.method.agents.state()) | prefixed("method.", own.by_agent)
        arrays = setup.exchange.gather(by_agent | prefixed("clocks.", links.by_agent) | {"probes": self._probes})
        arrays |= setup.exchange.gather_links(prefixed("links.", own.by_link) | prefixed("channels.", links.by_link))
        if not setup.atlas:
            return
        record: dict[str, Any] = {"version": VERSION, "identity": self._identity(), "driver": state}
        record |= {"method": own.shared, "reductions": setup.exchange.reductions, "history": history.names}
        record["exchange"], record["column_rules"] = links.shared, column_rules(setup.site.read)
        record["metric"] = {"name": setup.scaling.name, "state": setup.scaler.state()}
        if isinstance(setup.method.parameters, AutoParameters):
            record["restated"] = setup.block is not setup.plain_block
        try:
            whole: dict[str, Any] = arrays | {"weights": setup.atlas.weights, "history": history.rows}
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

    def restore(self) -> tuple[dict[str, Any], History]:
        """Put the newest whole checkpoint into the method and the agents, and return the driver's share."""
        setup, history = self._setup, History()
        probes = setup.exchange.gather({"probes": self._probes})
        record: dict[str, Any] = {}
        arrays: Arrays = {}
        if setup.world.is_root:
            record, arrays = self._newest_whole()
            self._require_same_run(record, arrays.pop("probes"), probes["probes"])
            history = History(record["history"], arrays.pop("history"))
            assert setup.atlas
            migrate(record, arrays, self._state().by_agent, link_ends(setup.atlas.graph)[0])
        by_link, by_agent = (
            {name: array for name, array in arrays.items() if name.startswith(prefixes)}
            for prefixes in (("links.", "channels."), ("agents.", "method.", "clocks."))
        )
        saved = setup.exchange.plan(lambda graph, _: Plan(arrays["weights"], by_agent)).agents
        by_link = setup.exchange.scatter_links(by_link)
        record = setup.world.broadcast(record)
        state = State(under("method.", saved), under("links.", by_link), record["method"])
        setup.scaler.restore(record.get("metric", {}).get("state", {}))
        setup.method.agents.restore(under("agents.", saved))
        restore_state(setup.method, setup.method_name, state)
        setup.exchange.restore(State(under("clocks.", saved), under("channels.", by_link), record.get("exchange", {})))
        setup.exchange.reductions = record["reductions"]
        return record["driver"], history

    def _state(self) -> State:
        return state_of(self._setup.method, self._setup.method_name)

    def require_storable(self) -> None:
        self._state()

    def _identity(self) -> dict[str, Any]:
        setup, atlas = self._setup, self._setup.atlas
        assert atlas
        keys = msgspec.structs.asdict(setup.problem.model.keys)
        identity = {
            "problem": {"kind": setup.problem.common.kind, "dim": setup.block.dim, "layout": setup.block.layout.digest}
            | {key: value for key, value in keys.items() if not callable(value)},
            "graph": {
                "agents": atlas.graph.size,
                "edges": len(atlas.graph.edges),
                "digest": atlas.graph.digest(),
            },
            "method": {"name": setup.method_name, "class": chosen_name(setup.method)}
            | msgspec.structs.asdict(setup.method.parameters),
            "mixing matrix": {"weights": atlas.chosen_weights is not None and f"{_mark(atlas.chosen_weights):.9g}"},
            "link model": {"table [links]": "given" if setup.exchange.settings() else "absent"}
            | setup.exchange.settings(),
        }
        return json.loads(msgspec.json.encode(identity))

    def _newest_whole(self) -> tuple[dict[str, Any], Arrays]:
        damaged = []
        for path in checkpoints_in(self._folder):
            try:
                found = read_checkpoint(path)
            except Damaged as damage:
                damaged.append(f"{path.name} is damaged ({damage})")
                continue
            if damaged:
                say(f"warning: {'; '.join(damaged)}. Falling back to {path.name}.")
            self._previous = path
            return found
        raise InputError(f"{self._folder} has no whole checkpoint: {'; '.join(damaged)}. Start anew with --overwrite.")

    def _require_same_run(self, record: dict[str, Any], saved: Rows, probes: Rows) -> None:
        cure = "Resume with the same input, or start anew in another folder."
        for subject, facts in self._identity().items():
            before = record["identity"].get(subject, {"table [links]": "absent"})  # format 1 had no link model
            for key in (key for key in facts if key in before and before[key] != facts[key]):
                raise InputError(
                    f"{self._previous} is of another {subject}: its {key} is {before[key]}, not {facts[key]}. {cure}"
                )
        with np.errstate(invalid="ignore"):  # each probe is a number and its scale
            differ = np.abs(saved[:, ::2] - probes[:, ::2]) > 1e-9 * np.maximum(saved, probes)[:, 1::2]
        if differ.any():
            agent = differ.any(axis=1).argmax()
            raise InputError(f"{self._previous} is of another problem: the data of agent {agent} differ. {cure}")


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
