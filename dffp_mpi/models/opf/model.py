"""The kind's keys, its agents, and its answer. The root reads a whole case, and gives each rank its own areas."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.conic import units as conic
from dffp_mpi.conic.block import ConicBlock
from dffp_mpi.conic.certificates import is_infeasible
from dffp_mpi.conic.program import Program
from dffp_mpi.errors import AgentFault, InputError
from dffp_mpi.files.graphs.matpower_case import read_case
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.models.base import Details, Evidence, KindKeys, Reference
from dffp_mpi.models.conic import ConicModel, worst_entry
from dffp_mpi.models.context import is_per_agent
from dffp_mpi.models.opf.area import Area, Dispatch
from dffp_mpi.models.opf.area_files import own_areas
from dffp_mpi.models.opf.block import DampedAreas
from dffp_mpi.models.opf.grid import Grid
from dffp_mpi.models.opf.infeasibility import why_out_of_balance
from dffp_mpi.models.opf.outputs import as_files, assemble, describe_grid, joined, tables_of
from dffp_mpi.models.opf.partition import choose_areas, cut_into_areas, tie_lines
from dffp_mpi.models.opf.periods import noting_reader, over_periods, owners_over_periods
from dffp_mpi.models.opf.reading import read_grid, stated_areas
from dffp_mpi.models.opf.units import price_spread, units_of
from dffp_mpi.models.sharing import gather_names, lay_out
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.topologies import SHARING
from dffp_mpi.operators.layout import Layout, Name
from dffp_mpi.transport.holders import holders_of


class PowerFlow(ConicModel):
    """x has a flow and a mean angle for each tie. Under a named method every area agrees on all of them."""

    class Keys(KindKeys, frozen=True):
        case: str  # a MATPOWER case, `.m` or `.mat`, which is read as data and never run
        # How many areas to cut the grid into; `bus` for an agent a bus; or a table with the columns `bus` and `area`.
        # The default is the case's own areas if it has several, and else 4, or one for 200 buses if that is more.
        areas: int | str | None = None
        dc_lines: bool = False  # take in `mpc.dcline`, as `mpc = toggle_dcline(mpc, 'on')` in the case does
        # A table with a row for each hour. It has one column of factors on the case's loads, or columns such as `bus7`
        # in MW, or both.
        load: str | None = None
        # How far an output may move in an hour: a share of its capacity, or a table with the columns `generator` (its
        # row of the case, from 1) and `ramp` in MW.
        ramp: float | str | None = None
        # A table of batteries, with the columns `bus`, `power` in MW and `capacity` in MWh. `efficiency` holds for each
        # way, and is 1 by default. A battery ends with the energy that it began with: its `initial`, or else whatever
        # is cheapest.
        storage: str | None = None

    examples = ({"case": "problems/power_flow/grid.m"},)
    _areas: list[Area]
    common_scale, adds_costs, may_lose_agents = True, False, False

    @property
    def files(self) -> list[str]:
        return [self.keys.case]

    @property
    def has_area_files(self) -> bool:
        return is_per_agent(self.keys.case)

    @property
    def topology(self) -> str | None:
        return SHARING if self.has_area_files else None

    def graph(self, folder: Path, read: ReadOptions) -> tuple[Graph, list[str]] | None:
        if self.has_area_files:
            return None
        case, tables = read_case(folder / self.keys.case, read), list[Any]()
        grid = read_grid(case, self.keys.dc_lines)
        owners, self._names, notes = choose_areas(grid, stated_areas(case), self.keys.areas, folder, read)
        self._grid = over_periods(grid, self.keys, noting_reader(lambda name: folder / name, read, tables), True)
        self._owners = owners_over_periods(self._grid, owners)
        return grid.graph(owners, self._names), case.source.notes + notes + [
            note for one in tables for note in one.notes
        ]

    def names(self) -> list[list[Name]] | None:
        if not self.has_area_files:
            return None
        self._areas, self._units, self._spread = own_areas(self.context, self.keys)
        return self._tie_names()

    def build(self) -> ConicBlock:
        context, shares, self._why = self.context, None, None
        if not self.has_area_files:
            if context.global_graph:
                grid, units = self._grid, units_of(self._grid)
                areas, self._ties = cut_into_areas(grid, self._owners, units), tie_lines(grid, self._owners)
                common = units, price_spread(grid, units), self._ties.size, why_out_of_balance(grid)
                shares = [([areas[area] for area in own], *common) for own in context.global_graph.agents_by_rank]
            self._areas, self._units, self._spread, ties, self._why = context.world.scatter(shares)
        has_names = self.has_area_files or (context.method == "auto" and ties > 0)
        layout = self._named_layout() if has_names else self._plain_layout(ties)
        context.layout = replace(layout, last_axis=self._periods)
        context.holders = holders_of(context.world, context.layout, context.count)
        if not self._why:
            self.block = self._block_of([area.program() for area in self._areas])
            self._why = self._why_alone()
        if self._why:  # the run ends at its first sample, and solves nothing until then
            self.block = self._block_of([area.program().emptied() for area in self._areas])
        return self.block

    @property
    def _periods(self) -> int:
        return self._areas[0].periods

    def _tie_names(self) -> list[list[Name]]:
        """The periods come last, so that a link learns a penalty for each."""

        def between(area: int, other: int, count: int) -> Name:
            shape = (count, 2) if self._periods == 1 else (count // self._periods, 2, self._periods)
            return Name("ties of areas {:7} and {:7}".format(*sorted([area, other])), "shared", shape)

        return [
            [between(agent, *pair) for pair in np.transpose(np.unique(area.neighbours, return_counts=True)).tolist()]
            for agent, area in zip(self.context.agents.tolist(), self._areas, strict=True)
        ]

    def _named_layout(self) -> Layout:
        """Users never meet its names, so results and checkpoints leave them out."""
        context, used = self.context, self._tie_names()
        layout = context.layout or lay_out(context, used, gather_names(context, used), context.global_graph, False)
        return replace(layout, all_names=(), digest="", own_columns=list(map(self._by_period, layout.own_columns)))

    def _plain_layout(self, ties: int) -> Layout:
        own = [self._by_period(np.arange(2 * ties)).reshape(-1, 2)[area.ties].ravel() for area in self._areas]
        names = [Name("ties", "shared", (max(2 * ties, 1),))]
        return replace(Layout.all_shared(names[0].size, len(own)), names=names, own_columns=own)

    def _by_period(self, entries: Any) -> Any:
        """From the order of x to that of an area's program, in which each flow is followed by its angle."""
        return entries.reshape(-1, 2, self._periods).transpose(0, 2, 1).ravel()

    def _block_of(self, programs: list[Program]) -> ConicBlock:
        """The programs are in their units already."""
        holders, ports = self.context.holders, [np.arange(2 * area.ties.size) for area in self._areas]
        own_units = [conic.OwnUnits(np.ones(one.q.size), np.ones(one.b.size), 1.0) for one in programs]
        arguments = holders, programs, ports, conic.Units(*np.ones((2, holders.layout.entries.size))), own_units
        if self.context.method == "auto":
            return ConicBlock(*arguments, for_auto=True)
        block, free = (
            DampedAreas(*arguments, for_auto=False),
            [area.lines.free[area.ties.size :].sum() for area in self._areas],
        )
        block.damp(
            [own.size + np.arange(len(area.offers) + k) for own, area, k in zip(ports, self._areas, free, strict=True)]
        )
        return block

    def _why_alone(self) -> str | None:
        context, failed = self.context, self.block.solve_alone()
        own = [
            (context.agents[row], context.part.names[row]) for row in failed if is_infeasible(self.block.programs[row])
        ]
        if proven := [area for theirs in context.world.allgather(own) for area in theirs]:
            return (
                f"Area {min(proven)[1]} cannot balance its buses within the limits of its lines and generators, "
                "whatever its neighbours do. Lower its load, or raise those limits."
            )
        for row in failed:
            raise AgentFault(row, "its own dispatch could not be solved. Look for extreme reactances or costs.")
        return None

    def start(self, dim: int) -> Vector:
        """An earlier run's points come back area by area. Their mean is of no use."""
        if self.context.start is not None and not self.context.warm:
            raise InputError("The kind opf cannot start from a vector. Give an earlier run as the start, or none.")
        return np.zeros(dim)

    def private_data(self) -> None:
        """The root has read a whole case."""
        if self.has_area_files:
            raise InputError(
                "With a case for each area there is no central reference. Drop it, or give the whole case."
            )

    def reference(self, data: list[Any]) -> Reference:
        from dffp_mpi.models.opf.reference import solve_grid

        return solve_grid(self._grid, self._units)

    def _dispatches(self) -> list[Dispatch]:
        return [area.dispatch(*self.block.solver.answer(row)) for row, area in enumerate(self._areas)]

    def local_sums(self, x: Rows, reference: Reference | None) -> list[float]:
        """A cost is added up only to be scored."""
        super().local_sums(x, reference)
        squares = (
            self.context.holders.own_share(np.square(one)) for one in (self.residuals.apart, self.residuals.imbalance)
        )
        return [*squares, sum(map(Area.cost, self._areas, self._dispatches())) if reference else 0.0]

    def metrics(self, mean: Vector, total: Vector, sums: Vector, reference: Reference | None) -> dict[str, float]:
        """The dispatch need not be unique, so `optimality_gap` compares the cost."""
        (apart, imbalance), units = np.sqrt(sums[:2]).tolist(), self._units
        found = {"consensus_error": 2 * units.power * apart, "aggregated_residual": units.price * imbalance}
        if reference:
            found["optimality_gap"] = abs(sums[2] - reference.facts["cost"]) / reference.facts["scale"]
        return found

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        """Each tie on its own scale, and each area against the case."""
        block, now, (power, price, angle, _) = self.block, self.residuals, self._units
        apart, dispatches = 2 * block.in_rows(now.apart), self._dispatches()
        flows = max(np.abs(one.flows).max(initial=power) for one in dispatches) / power
        largest = power * max(self.context.world.allgather(conic.order_of_magnitude(flows)))
        as_flows = [
            angle
            * apart[row, own[1::2]]
            / np.abs(np.where(area.lines.free, self._units.reactance, area.lines.reactance))[: area.ties.size]
            for row, (area, own) in enumerate(zip(self._areas, block.layout.own_columns, strict=True))
        ]
        own = (
            worst_entry("tie lines", power * now.apart, power * now.length_scale),
            worst_entry("tie angles", np.concatenate(as_flows), largest),
            worst_entry("tie prices", price * np.abs(now.imbalance), price * np.minimum(now.force_scale, self._spread)),
            worst_entry("offers", price * self.own_solve_errors(), price * min(self._spread, 1.0)),
            worst_entry("violation", np.array(list(map(Area.violation, self._areas, dispatches))), largest),
        )
        return [check for one in own for check in self.worst([one])]

    def infeasible(self, mean: Vector, total: Vector, sums: Vector) -> str | None:
        self._why = super().infeasible(mean, total, sums)  # so that no dispatch is reported
        return self._why

    def why_infeasible(self, weights: Vector) -> str:
        layout, worst = self.block.layout, weights.argmax()
        own = [
            area.end_numbers[:, k // 2].tolist()
            for area, entries in zip(self._areas, layout.own_entries, strict=True)
            for k in np.flatnonzero(layout.entries[entries] == worst)
        ]
        ends = next(ends for theirs in self.context.world.allgather(own) for ends in theirs)
        return (
            "The lines cannot carry the load: the areas' prices prove that no flows on the ties suit all of them. The "
            "prices are most extreme at the tie from bus {} to bus {}. Lower the load, or raise the limits of lines "
            "near there."
        ).format(*ends)

    def diagnosis(self) -> str:
        return "" if self._conflict is None else "The lines may be unable to carry the load, but that is not proven."

    def columns(self, dim: int) -> list[str]:
        return ["load", "generation", "cost"]

    def rows(self, x: Rows) -> Rows:
        areas = zip(self._areas, self._dispatches(), strict=True)
        return np.array([(area.buses.load.sum(), found.outputs.sum(), area.cost(found)) for area, found in areas])

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        context, dispatches, details = self.context, self._dispatches(), Details({"opf": {"cost": None}})
        if self.has_area_files or not context.collects:
            return self._details_by_area(
                dispatches, self._units.power * self._by_period(mean[: mean.size // 2 * 2])[::2]
            )
        own, flows = [(area.places, found) for area, found in zip(self._areas, dispatches, strict=True)], None
        if pieces := [piece for theirs in context.world.gather(own) for piece in theirs]:
            grid, (whole, mismatch) = self._grid, assemble(self._grid, pieces)
            ends, flows = grid.buses.number[np.array([grid.lines.start, grid.lines.end])], whole.flows[self._ties]
            is_tie = np.isin(np.arange(len(grid.lines)), self._ties)
            cost = float(grid.offers.costs(whole.outputs).sum() + grid.lines.costs(whole.flows).sum())
            if not self._why:
                tables = tables_of(grid, np.array(self._names)[self._owners], ends, is_tie, whole)
                details = describe_grid(tables, cost, grid.periods, mismatch)
        details.values = context.world.broadcast({"x": flows, "objective": details.facts["opf"]["cost"]})
        return details

    def _details_by_area(self, dispatches: list[Dispatch], flows: Vector) -> Details:
        """No rank has the whole grid. Where the tables are collected, a tie is listed by the area of its start."""
        context, pieces = self.context, []
        for area, name, found in zip(self._areas, context.part.names, dispatches, strict=True):
            kept = (area.lines.start >= 0) | (not context.collects)
            grid, is_tie = (
                Grid(area.buses, area.lines[kept], area.offers, area.periods),
                np.arange(kept.size) < area.ties.size,
            )
            areas, found = np.full(len(area.buses), name), found._replace(flows=found.flows[kept])
            pieces.append(tables_of(grid, areas, area.end_numbers[:, kept], is_tie[kept], found))
        cost = float(context.world.sum(np.array([sum(map(Area.cost, self._areas, dispatches))]))[0])
        mismatch = 2 * self._units.power * context.world.max(self.residuals.apart.max(initial=0.0, keepdims=True))[0]
        tables = joined([piece for theirs in context.collected(pieces) for piece in theirs])
        if self._why:
            details = Details({"opf": {"cost": None}})
        elif context.collects:
            details = describe_grid(tables, cost, self._periods, mismatch)
        else:
            details = Details({"opf": {"cost": cost}}, [f"cost {cost:,.10g}"], own_tables=as_files(tables))
        details.facts["opf"]["tie_flows"] = flows
        details.values = {"x": flows, "objective": details.facts["opf"]["cost"]}
        return details
