"""The kind's keys, its agents, and its answer. The root reads the case, and gives each rank its own areas."""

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
from dffp_mpi.models.opf.area import Area, Dispatch
from dffp_mpi.models.opf.block import DampedAreas
from dffp_mpi.models.opf.infeasibility import why_out_of_balance
from dffp_mpi.models.opf.outputs import assemble, describe_grid
from dffp_mpi.models.opf.partition import choose_areas, cut_into_areas, tie_lines
from dffp_mpi.models.opf.reading import read_grid, stated_areas
from dffp_mpi.models.opf.units import price_spread, units_of
from dffp_mpi.models.sharing import gather_names, lay_out
from dffp_mpi.network.graph import Graph
from dffp_mpi.operators.layout import Layout, Name, ranges
from dffp_mpi.transport.holders import holders_of


class PowerFlow(ConicModel):
    """x has a flow and a mean angle for each tie. Under a named method every area agrees on all of them."""

    class Keys(KindKeys, frozen=True):
        case: str
        areas: int | str | None = None
        dc_lines: bool = False

    examples = ({"case": "problems/power_flow/grid.m"},)
    common_scale, adds_costs, may_lose_agents = True, False, False

    @property
    def files(self) -> list[str]:
        return [self.keys.case]

    def graph(self, folder: Path, read: ReadOptions) -> tuple[Graph, list[str]]:
        case = read_case(folder / self.keys.case, read)
        self._grid = read_grid(case, self.keys.dc_lines)
        self._owners, self._names, notes = choose_areas(self._grid, stated_areas(case), self.keys.areas, folder, read)
        return self._grid.graph(self._owners, self._names), case.source.notes + notes

    def build(self) -> ConicBlock:
        context, shares = self.context, None
        if context.global_graph:
            grid, units = self._grid, units_of(self._grid)
            areas, self._ties = cut_into_areas(grid, self._owners, units), tie_lines(grid, self._owners)
            common = units, price_spread(grid, units), self._ties.size, why_out_of_balance(grid)
            shares = [([areas[area] for area in own], *common) for own in context.global_graph.agents_by_rank]
        self._areas: list[Area]
        self._areas, self._units, self._spread, ties, self._why = context.world.scatter(shares)
        context.layout = self._layout(ties)
        context.holders = holders_of(context.world, context.layout, context.count)
        if not self._why:
            self.block = self._block_of([area.program() for area in self._areas])
            self._why = self._why_alone()
        if self._why:  # the run ends at its first sample, and solves nothing until then
            self.block = self._block_of([_emptied(area.program()) for area in self._areas])
        return self.block

    def _layout(self, ties: int) -> Layout:
        """Users never meet its names, so results and checkpoints leave them out."""
        context, areas = self.context, self._areas
        if context.method != "auto" or not ties:
            own = [ranges(2 * area.ties, np.full(area.ties.size, 2)) for area in areas]
            names = [Name("ties", "shared", (max(2 * ties, 1),))]
            return replace(Layout.all_shared(names[0].size, len(areas)), names=names, own_columns=own)

        def between(area: int, other: int, count: int) -> Name:
            return Name("ties of areas {:7} and {:7}".format(*sorted([area, other])), "shared", (count, 2))

        used = [
            [between(agent, *pair) for pair in np.transpose(np.unique(area.neighbours, return_counts=True)).tolist()]
            for agent, area in zip(context.agents.tolist(), areas, strict=True)
        ]
        return replace(
            lay_out(context, used, gather_names(context, used), context.global_graph, False), all_names=(), digest=""
        )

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
        """The root has read the case."""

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

    def residual(self, sums: Vector) -> float:
        return 1.0 if self._why else super().residual(sums)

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
        self._why = self._why or super().infeasible(mean, total, sums)
        return self._why

    def why_infeasible(self, weights: Vector) -> str:
        layout, worst = self.block.layout, weights.argmax()
        own = [
            area.places.lines[k // 2]
            for area, entries in zip(self._areas, layout.own_entries, strict=True)
            for k in np.flatnonzero(layout.entries[entries] == worst)
        ]
        lines = [line for theirs in self.context.world.gather(own) for line in theirs]
        ends = (
            lines
            and self._grid.buses.number[[self._grid.lines.start[lines[0]], self._grid.lines.end[lines[0]]]].tolist()
        )
        return (
            "The lines cannot carry the load: the areas' prices prove that no flows on the ties suit all of them. The "
            "prices are most extreme at the tie from bus {} to bus {}. Lower the load, or raise the limits of lines "
            "near there."
        ).format(*self.context.world.broadcast(ends))

    def diagnosis(self) -> str:
        return "" if self._conflict is None else "The lines may be unable to carry the load, but that is not proven."

    def columns(self, dim: int) -> list[str]:
        return ["load", "generation", "cost"]

    def rows(self, x: Rows) -> Rows:
        areas = zip(self._areas, self._dispatches(), strict=True)
        return np.array([(area.buses.load.sum(), found.outputs.sum(), area.cost(found)) for area, found in areas])

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        world, details, flows = self.context.world, Details({"opf": {"cost": None}}), None
        own = [(area.places, found) for area, found in zip(self._areas, self._dispatches(), strict=True)]
        if pieces := [piece for theirs in world.gather(own) for piece in theirs]:
            whole, mismatch = assemble(self._grid, pieces)
            flows = whole.flows[self._ties]
            details = details if self._why else describe_grid(self._grid, self._owners, self._names, whole, mismatch)
        details.values = world.broadcast({"x": flows, "objective": details.facts["opf"]["cost"]})
        return details


def _emptied(program: Program) -> Program:
    return replace(program, P=0 * program.P, q=0 * program.q, A=0 * program.A, b=0 * program.b)
