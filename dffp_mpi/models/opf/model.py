"""The kind's keys, its agents, and how a run is judged. Each rank reads the case, so that none of it is sent."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices, Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.graphs.matpower_case import read_case
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.models.base import Details, Evidence, KindKeys, Model, Reference
from dffp_mpi.models.opf.agreement import Agreement, Ends
from dffp_mpi.models.opf.area import Area
from dffp_mpi.models.opf.block import AreaBlock
from dffp_mpi.models.opf.infeasibility import PriceProof, fails_alone, why_out_of_balance
from dffp_mpi.models.opf.outputs import assemble, describe_grid
from dffp_mpi.models.opf.partition import Ties, choose_areas
from dffp_mpi.models.opf.reading import read_grid, stated_areas
from dffp_mpi.models.opf.units import units_of
from dffp_mpi.network.graph import Graph

_SOLVED, _UNREST, _COST, _OF_TIES = range(4)  # places in the sums


class PowerFlow(Model):
    """Under `auto` an area's x has its own ties. Under a named method it has all ties, and every area agrees on all."""

    class Keys(KindKeys, frozen=True):
        case: str
        areas: int | str | None = None
        dc_lines: bool = False

    examples = ({"case": "problems/power_flow/grid.m"},)
    audited = False
    _owners: Any = None
    _why: str | None = None

    @property
    def files(self) -> list[str]:
        return [self.keys.case]

    def graph(self, folder: Path, read: ReadOptions) -> tuple[Graph, list[str]]:
        case = read_case(folder / self.keys.case, read)
        self._grid = read_grid(case, self.keys.dc_lines)
        self._owners, self._names, notes = choose_areas(self._grid, stated_areas(case), self.keys.areas, folder, read)
        return self._grid.graph(self._owners, self._names), case.source.notes + notes

    def build(self) -> AreaBlock:
        site, world = self.site, self.site.world
        path = site.folder / self.keys.case
        grid = self._grid if world.is_root else read_grid(read_case(path, site.read), self.keys.dc_lines)
        owners = world.broadcast(self._owners)
        ties = self._ties = Ties.between(grid, owners)
        units = self._units = units_of(grid)
        self._agreement, self._proof = Agreement(grid, ties, units), PriceProof(grid, ties, units)

        ends, floating = [ties.ends_in(area) for area in site.agents], grid.floating(ties.lines)
        inside = np.where(owners[grid.lines.start] == owners[grid.lines.end], owners[grid.lines.start], -1)
        areas = []
        for area, own in zip(site.agents, ends, strict=True):
            buses, inner, offers = (np.flatnonzero(of == area) for of in (owners, inside, owners[grid.offers.bus]))
            areas.append(Area(floating, buses, ties.lines[own // 2], inner, offers, units))
        self._in_sums = _both_entries(np.concatenate(ends))
        self._why = why_out_of_balance(grid) or self._why_alone(areas)
        if self._why:  # the run ends at its first sample
            for own_area in areas:
                own_area.program.drop_rows()

        sizes = [(2 * area.ties, area.program.linear.size, area.program.low.size) for area in areas]
        dim, variables, limits = world.max(np.max(sizes, axis=0).astype(np.float64)).astype(int).tolist()
        columns = [np.arange(2 * own.size) for own in ends]
        if site.method != "auto":
            dim, columns = 2 * ties.lines.size, [_both_entries(own // 2) for own in ends]
        self._block = AreaBlock(areas, columns, max(dim, 1), (variables, limits))
        if site.method == "auto":
            self._block.layout = replace(self._block.layout, link_columns=ties.link_columns(site.agents))
        return self._block

    def _why_alone(self, areas: list[Area]) -> str | None:
        own = [
            (self.site.agents[row], self.site.part.names[row]) for row, area in enumerate(areas) if fails_alone(area)
        ]
        failing = [area for theirs in self.site.world.allgather(own) for area in theirs]
        if not failing:
            return None
        return (
            f"Area {min(failing)[1]} cannot balance its buses within the limits of its lines and generators, whatever "
            "its neighbours do. Lower its load, or raise those limits."
        )

    def start(self, dim: int) -> Vector:
        """An earlier run's points come back area by area. Their mean is of no use."""
        if self.site.start is not None and not self.site.warm:
            raise InputError("The kind opf cannot start from a vector. Give an earlier run as the start, or none.")
        return np.zeros(dim)

    def private_data(self) -> None:
        """The root has read the case."""

    def reference(self, data: list[Any]) -> Reference:
        from dffp_mpi.models.opf.reference import solve_grid

        return solve_grid(self._grid, self._units)

    def local_sums(self, x: Rows, reference: Reference | None) -> Vector:
        """Each end of each tie has a place of its own. A cost is added up only to be scored."""
        block, sums = self._block, np.zeros(_OF_TIES + 8 * self._ties.lines.size)
        if block.steps.all():
            sums[_SOLVED], sums[_UNREST] = 1.0, np.square(block.pulls_on_outputs()).sum()
            sums[_OF_TIES:].reshape(2, -1)[:, self._in_sums] = block.at_ties()
            sums[_COST] = block.costs().sum() if reference else 0.0
        return sums

    def _ends(self, sums: Vector) -> Ends:
        values, pulls = sums[_OF_TIES:].reshape(2, self._ties.lines.size, 2, 2)
        return Ends(values, pulls, float(np.sqrt(sums[_UNREST])))

    def _ends_now(self, x: Rows) -> Ends:
        return self._ends(self.site.world.sum(self.local_sums(x, None)))

    def residual(self, sums: Vector) -> float:
        return self._agreement.residual(self._ends(sums)) if sums[_SOLVED] and not self._why else 1.0

    def metrics(self, mean: Vector, total: Vector, sums: Vector, reference: Reference | None) -> dict[str, float]:
        """The dispatch need not be unique, so `optimality_gap` compares the cost."""
        ends, units = self._ends(sums), self._units
        found = {
            "consensus_error": units.power * float(np.linalg.norm(ends.apart)),
            "aggregated_residual": units.price * float(np.linalg.norm(ends.unmatched)),
        }
        if reference:
            found["optimality_gap"] = abs(sums[_COST] - reference.facts["cost"]) / reference.facts["scale"]
        return found

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        block = self._block
        violation = max(area.violation(block.dispatch(row)) for row, area in enumerate(block.areas))
        return self._agreement.evidence(self._ends_now(x), float(self.site.world.max(np.array([violation]))[0]))

    def infeasible(self, mean: Vector, total: Vector, sums: Vector) -> str | None:
        ends, block = self._ends(sums), self._block
        if self._why or not (rise := self._proof.rise(ends)) > 0:
            return self._why
        room = max(
            self._proof.room(area, block.dispatch(row).outputs, pulls[2 * area.ties :])
            for row, (area, pulls) in enumerate(zip(block.areas, block.pulls_on_outputs(), strict=True))
        )
        if self.site.world.max(np.array([float(not 2 * self.site.count * room < rise)]))[0]:
            return None
        self._why = self.site.world.broadcast(self._congestion(ends) if self.site.world.is_root else None)
        return self._why

    def _congestion(self, ends: Ends) -> str:
        lines, numbers = self._grid.lines, self._grid.buses.number
        line = self._ties.lines[ends.prices.argmax()]
        return (
            "The lines cannot carry the load: the areas' prices prove that any dispatch would cost more than all "
            f"generators can. The prices are most extreme at the tie from bus {numbers[lines.start[line]]} to bus "
            f"{numbers[lines.end[line]]}. Lower the load, or raise the limits of lines near there."
        )

    def columns(self, dim: int) -> list[str]:
        return ["load", "generation", "cost"]

    def rows(self, x: Rows) -> Rows:
        block = self._block
        sums = [(area.buses.load.sum(), block.dispatch(row).outputs.sum()) for row, area in enumerate(block.areas)]
        return np.column_stack([sums, block.costs()])

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        block, world, ends, details = self._block, self.site.world, self._ends_now(x), Details()
        own = [(area.places, block.dispatch(row)) for row, area in enumerate(block.areas)]
        pieces = [piece for theirs in world.gather(own) for piece in theirs]
        if self._why:
            details.facts = {"opf": {"cost": None}}
        elif world.is_root:
            mismatch = self._units.power * ends.apart[:, 0].max(initial=0.0)
            details = describe_grid(self._grid, self._owners, self._names, assemble(self._grid, pieces), mismatch)
        cost = world.broadcast(details.facts.get("opf", {}).get("cost"))
        details.values = {"x": self._units.power * ends.flows, "objective": cost}
        return details


def _both_entries(places: Indices) -> Indices:
    """Where a flow and an angle lie, in an array with such a pair for each place."""
    return (2 * places[:, None] + np.arange(2)).ravel()
