"""The kind's keys, its agents, and its answer. The root reads and cuts the model, and gives each rank its pieces."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace as replace_options

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.conic.block import ConicBlock
from dffp_mpi.conic.certificates import why_unsolvable_alone
from dffp_mpi.conic.interior import solve_cold
from dffp_mpi.errors import AgentFault, InputError
from dffp_mpi.files.hints import counted, nearest, quote
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables.records import read_records
from dffp_mpi.files.text.decoding import read_text
from dffp_mpi.models.base import Details, Evidence, KindKeys, Reference
from dffp_mpi.models.conic import ConicModel, worst_entry
from dffp_mpi.models.program.cut import COUPLED, Cutter, Piece
from dffp_mpi.models.program.whole import Whole, read_whole
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.placement import in_order
from dffp_mpi.network.sharing import sharing_edges
from dffp_mpi.network.topologies import simple_edges
from dffp_mpi.operators.layout import Name

_USUAL_PARTS = 4
_HEADER = re.compile(r'\b(?:row|agent)[" ]*([,;\t])[" ]*(?:row|agent)\b', re.I)
_STRICTER = 10.0  # than the other checks, for those on the model's own rows and cost
_LEAST_SIZE = 1e-3  # of its unit, for a row or a cost whose terms are 0 at the solution


class WholeProgram(ConicModel):
    class Keys(KindKeys, frozen=True):
        model: str = ""  # an MPS, QPS or LP file, or the core of an SMPS problem with its time file beside it
        scenarios: str | None = None  # the SMPS stoch file, by default the one beside the core
        # Your own cut: a table with the columns `row` and `agent`. A row that it leaves out is coupled.
        parts: str | None = None
        relax: bool = False  # drop integrality, in place of refusing integer variables

    examples = ({"model": "problems/program/workshops.lp"},)
    may_lose_agents = False

    @property
    def files(self) -> list[str]:
        return ["model"]

    def graph(self, folder: Path, read: ReadOptions) -> tuple[Graph, list[str]]:
        notes: list[str] = []
        if not (self.keys.model or "whole" in self.objects):
            raise InputError("The kind program needs the key 'model'. Give an MPS, QPS or LP file, or an SMPS core.")
        whole = self._whole = self.objects.get("whole") or read_whole(self.keys, folder, read, notes)
        cutter, labels = Cutter(whole.program, whole.constraint), None
        if self.keys.parts:
            given, labels = _read_parts(whole, folder / self.keys.parts, read, notes)
            count = len(labels)
        elif whole.scenarios is not None:
            count = self._count(most := int(whole.scenarios.max()) + 1, most, "scenario")
            given = in_order(most, count)[whole.scenarios.clip(0)]
        else:
            given, count = None, self._count(_USUAL_PARTS, cutter.size, "constraint")
        self._pieces = cutter.pieces(
            cutter.owners(count) if given is None else cutter.given_owners(given, count), count
        )
        holders: dict[Name, list[int]] = {}
        for agent, name in ((agent, name) for agent, piece in enumerate(self._pieces) for name in piece.names):
            holders.setdefault(name, []).append(agent)
        entries = Counter[tuple[int, ...]]()
        for name, group in holders.items():
            entries[tuple(group)] += name.size
        edges = simple_edges(sharing_edges(count, entries, 0), count)
        return Graph(labels or list(map(str, range(count))), edges, np.arange(count)), notes

    def _count(self, usual: int, most: int, noun: str) -> int:
        if (self.agents_wanted or 0) > most:
            raise InputError(
                f"The model has {counted(most, noun)}, so it cannot have {self.agents_wanted:,} agents. Ask for fewer."
            )
        return self.agents_wanted or min(usual, most)

    def names(self) -> list[list[Name]]:
        context, shares = self.context, None
        if not context.collects:
            raise InputError("The root reads a whole model, so nothing in it is private. Leave collect as it is.")
        if context.global_graph:
            pieces = self._pieces if any(piece.names for piece in self._pieces) else map(_with_a_port, self._pieces)
            pieces, sign = list(pieces), -1 if self._whole.maximises else 1
            shares = [([pieces[agent] for agent in own], sign) for own in context.global_graph.agents_by_rank]
        self._own: list[Piece]
        self._own, self._sign = context.world.scatter(shares)
        self._notes = len(context.notes)
        return [piece.names for piece in self._own]

    def build(self) -> ConicBlock:
        context, ports = self.context, [piece.ports for piece in self._own]
        assert context.layout
        del context.notes[self._notes :]  # on names that one agent has alone, which users never meet
        context.layout = replace(context.layout, all_names=())
        programs = [piece.program.with_free_variables(not piece.program.q.size) for piece in self._own]
        failed, proven = self.build_in_units(programs, ports), []
        for row, answer in failed.items():
            why = why_unsolvable_alone(self.block.programs[row], ports[row], answer)
            if why.startswith("seems"):
                raise AgentFault(row, f"its part of the model {why}")
            fault = (
                "infeasible: no point meets the constraints"
                if answer.infeasible
                else "unbounded, or infeasible: nothing limits the gain in the variables"
            )
            proven.append(f"The problem is {fault} of {context.label(row)}, whatever the others do.")
        self._why = next((why for theirs in context.world.allgather(proven) for why in theirs), None)
        if self._why:  # the run ends at its first sample, and solves nothing until then
            self.build_in_units([program.emptied() for program in programs], ports)
        return self.block

    def start(self, dim: int) -> Vector:
        if self.context.start is not None and not self.context.warm:
            raise InputError("The kind program cannot start from a vector. Give an earlier run as the start, or none.")
        return super().start(dim)

    def private_data(self) -> None:
        """The root has read the model."""

    def reference(self, data: list[Any]) -> Reference:
        if (answer := solve_cold(self._whole.program, 1e-9)).infeasible or answer.unbounded or not answer.error < 1e-7:
            raise ArithmeticError(f"Clarabel ended with the status {answer.status}.")
        return Reference(answer.w, {"solver": "Clarabel", "cost": self._whole.program.cost(answer.w)})

    def metrics(self, mean: Vector, total: Vector, sums: Vector, reference: Reference | None) -> dict[str, float]:
        now = self.residuals
        gap = {"optimality_gap": abs(now.cost - reference.facts["cost"]) / now.cost_scale} if reference else {}
        return {"objective": self._sign * now.cost} | gap

    def _agreed(self, row: int) -> Vector:
        """An agent's w in its own units, with the holders' mean in each shared variable."""
        block, own = self.block, self.block.layout.own_columns[row]
        w, is_shared = block.solver.answer(row)[0].copy(), ~block.is_price[row, own]
        mean = self.residuals.mean[block.layout.own_entries[row]] / block.port_units[row, own]
        w[block.ports[row][is_shared]] = mean[is_shared]
        return w

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        """Also the linear rows at the point that is reported, and the gap against the cost itself."""
        now, rows = self.residuals, []
        for row, program in enumerate(self.block.programs):
            w, (equations, limits) = self._agreed(row), (cone.size for cone in program.cones[:2])
            excess, size = program.A @ w - program.b, abs(program.A) @ np.abs(w) + np.abs(program.b)
            excess = np.append(np.abs(excess[:equations]), excess[equations : equations + limits].clip(0))
            size = np.maximum(size[: excess.size], _LEAST_SIZE * now.size) / _STRICTER
            rows.append(worst_entry(f"the rows of {self.context.label(row)}", excess, size))
        cost = Evidence("the cost", now.gap, max(abs(now.cost), _LEAST_SIZE * now.cost_scale) / _STRICTER, 0.0)
        return [*super().certificate(x, mean, total), *self.worst(rows), cost]

    def title(self, name: Name) -> str:
        return "shared variables" if name.role == "shared" else "coupled rows"

    def _describe(self, weights: Vector) -> str:
        layout, worst = self.block.layout, weights.argmax()
        own = [
            (piece.columns[port], True)
            if port < piece.columns.size
            else (piece.coupled[port - piece.columns.size], False)
            for piece, entries in zip(self._own, layout.own_entries, strict=True)
            for port in piece.ports[layout.entries[entries] == worst]
        ]
        named = [
            f"the variable {quote(self._whole.columns[k])}"
            if is_column
            else f"the row {quote(self._whole.rows[self._whole.constraint[k]])}"
            for theirs in self.context.world.gather(own)
            for k, is_column in theirs
        ]
        first = self.context.world.broadcast(named)[0]
        return f"no point meets the constraints of all its parts. The conflict involves {first}."

    def columns(self, dim: int) -> list[str]:
        return ["variables", "rows", "shared entries", "cost"]

    def rows(self, x: Rows) -> Rows:
        sizes = [(piece.columns.size, piece.rows.size, piece.ports.size) for piece in self._own]
        return np.column_stack([sizes, self._sign * self.block.cost_units * self.block.solver.costs()])

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        context, block, own = self.context, self.block, []
        for row, (agent, units) in enumerate(zip(context.agents.tolist(), block.own_units, strict=True)):
            w, y = self._agreed(row)[: units.columns.size], block.solver.answer(row)[1]
            own.append((agent, w * units.columns, y * units.cost / units.rows))
        details = Details()
        if found := [one for theirs in context.world.gather(own) for one in theirs]:
            details = self._by_name(sorted(found, key=lambda one: one[0]))
        details.values = context.world.broadcast(details.values)
        return details

    def _by_name(self, found: list[tuple[int, Vector, Vector]]) -> Details:
        whole, program, graph = self._whole, self._whole.program, self.context.global_graph
        assert graph
        x, owners, (y, shares) = (
            np.zeros(program.q.size),
            np.zeros(program.q.size, np.int64),
            np.zeros((2, program.b.size)),
        )
        for piece, (agent, w, multipliers) in zip(self._pieces, found, strict=True):
            x[piece.columns], owners[piece.columns[piece.owned]] = w[: piece.columns.size], agent
            y[piece.rows] += multipliers[: piece.rows.size]
            shares[piece.coupled] += 1
        prices = (
            np.bincount(whole.constraint, whole.signs * y / shares.clip(1), len(whole.rows))[: len(whole.rows)] + 0.0
        )
        objective, names = None if self._why else self._sign * program.cost(x), graph.graph.names
        held = [set(piece.names) for piece in self._pieces]
        links = [[names[i], names[j], *_carried(held[i] & held[j])] for i, j in graph.graph.edges.tolist()]
        shared, coupled = _carried(set[Name]().union(*held))
        facts = {"objective": objective, "maximises": whole.maximises, "variables": x.size, "rows": prices.size}
        tables: dict[str, Any] = {
            "variables.csv": [
                ["name", "value", "owner"],
                *zip(whole.columns, x.tolist(), owners.tolist(), strict=True),
            ],
            "prices.csv": [["name", "value"], *zip(whole.rows, prices.tolist(), strict=True)],
            "cut.csv": [["agent", "neighbour", "shared variables", "coupled rows"], *links],
        }
        variables: dict[int, dict[str, float]] = {agent: {} for agent in range(len(names))}
        for name, value, owner in tables["variables.csv"][1:]:
            variables[owner][name] = value
        sizes = [piece.columns.size for piece in self._pieces]
        lines = [
            f"objective {objective:.9g}" if objective is not None else "no objective",
            f"{counted(x.size, 'variable')} in {counted(len(sizes), 'part')} of {min(sizes):,} to {max(sizes):,}, with "
            f"{shared:,} shared and {counted(coupled, 'coupled row')}",
        ]
        values = {"x": x, "objective": objective, "variables": variables, "prices": dict(tables["prices.csv"][1:])}
        return Details({"program": facts | {"shared": shared, "coupled": coupled}}, lines, tables, values)


def _carried(names: set[Name]) -> list[int]:
    """The numbers of shared variables and of coupled rows."""
    return [sum(name.size for name in names if (name.role == "shared") == is_shared) for is_shared in (True, False)]


def _with_a_port(piece: Piece) -> Piece:
    """A run needs something to agree on, even if the parts share nothing."""
    program, ports = piece.program.with_free_variables(1), np.array([piece.program.q.size])
    return replace(piece, program=program, names=[Name("nothing", "shared", (1,))], ports=ports)


def _read_parts(whole: Whole, path: Path, read: ReadOptions, notes: list[str]) -> tuple[Indices, list[str]]:
    """Each constraint's agent, and the agents' names. A row that the table leaves out is coupled."""
    # With no numbers to go by, a space in a name would be taken for the delimiter.
    mark = _HEADER.search(read_text(path))
    source = Source(path, replace_options(read, delimiter=read.delimiter or (mark and mark[1])), notes=notes)
    cells = [
        (line, record.get("row", ""), " ".join(record.get("agent", "").split()))
        for line, record in read_records(source, ["row", "agent"], [])
        if record
    ]
    if not cells:
        raise source.error("it has no rows. Give each row of the model its agent.")
    names = sorted({agent for _, _, agent in cells}, key=lambda name: (len(name), name))
    places, numbers = ({name: k for k, name in enumerate(listed)} for listed in (whole.rows, names))
    owners = np.full(len(whole.rows), COUPLED)
    for line, row, agent in cells:
        if row not in places or not agent:
            hint = nearest(row, whole.rows[:10_000])
            raise source.error(f"{quote(row)} is no row of the model, or has no agent.{hint} Correct it.", line)
        if owners[places[row]] not in (COUPLED, numbers[agent]):
            raise source.error(f"the row {quote(row)} has two agents. Keep one.", line)
        owners[places[row]] = numbers[agent]
    return owners, names
