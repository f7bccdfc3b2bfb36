"""The DC model of a MATPOWER case, in MW and radians. It holds only what is in service."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.network.graph import Graph

OF_THE_GRID, CHARGE, DISCHARGE, CARRY = range(4)


class Records:
    """A dataclass of arrays, each with an entry a record."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, which: Indices | NDArray[np.bool_]) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))  # type: ignore[arg-type]

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass
class Buses(Records):
    """Attributes:
    load: with the shunt conductance, and the fixed losses of the DC lines that end there.
    angle: as the case holds it at a reference bus, and NaN elsewhere.
    demand: the part of the load that is the case's PD.
    is_store: it stands for what a battery holds, and has the number of that battery's bus.
    """

    number: Indices
    load: Vector
    angle: Vector
    demand: Vector
    is_store: NDArray[np.bool_]


@dataclass
class Lines(Records):
    """A line's flow leaves its start, and (1 − loss)·flow reaches its end.

    An AC line obeys θ[start] − θ[end] = shift + reactance·flow, where the reactance may be 0. A DC line obeys no such
    law, has the reactance 0, and alone has a loss or a cost. Each piece of a piecewise linear cost is a line.

    Attributes:
        row: in the case's matrix `branch` or `dcline`, from 0.
        start, end: places in `Buses`.
        reactance: in radians a MW, with the tap.
        rating: infinite where there is none.
        low, high: the limits of the flow, by the rating and the limits of the angle.
        role: `OF_THE_GRID`, or what it does for a battery.
    """

    row: Indices
    start: Indices
    end: Indices
    reactance: Vector
    shift: Vector
    rating: Vector
    low: Vector
    high: Vector
    dc: NDArray[np.bool_]
    loss: Vector
    constant: Vector
    linear: Vector
    quadratic: Vector
    role: Indices

    @property
    def free(self) -> NDArray[np.bool_]:
        """The lines whose flows do not follow from the angles."""
        return self.reactance == 0

    @property
    def susceptance(self) -> Vector:
        """0 for a free line."""
        return 1 / np.where(self.free, np.inf, self.reactance)

    def flows(self, angles: Vector) -> Vector:
        """0 for a free line."""
        return (angles[self.start] - angles[self.end] - self.shift) / np.where(self.free, np.inf, self.reactance)

    def costs(self, flows: Vector) -> Vector:
        return self.constant + (self.linear + self.quadratic * flows) * flows

    def loss_range(self) -> tuple[Vector, Vector]:
        """The least and the most that each can lose."""
        least, most = np.sort(self.loss * np.where(self.loss == 0, 0.0, [self.low, self.high]), axis=0)
        return least, most


@dataclass
class Offers(Records):
    """A generator's output is the sum of its offers: one for a polynomial cost, or one for each straight piece.

    Attributes:
        generator: its row in the case's matrix, from 0.
        bus: a place in `Buses`.
    """

    generator: Indices
    bus: Indices
    low: Vector
    high: Vector
    constant: Vector
    linear: Vector
    quadratic: Vector

    def costs(self, outputs: Vector) -> Vector:
        return self.constant + (self.linear + self.quadratic * outputs) * outputs

    def marginal_costs(self, outputs: Vector) -> Vector:
        return self.linear + 2 * self.quadratic * outputs


@dataclass
class Grid:
    """Over several `periods` each record comes once for each, in a run. `periods.py` says more.

    Attributes:
        ramps: by offer, the most by which its generator's output may differ from that of the period before.
    """

    buses: Buses
    lines: Lines
    offers: Offers
    periods: int = 1
    ramps: Vector | None = None

    def ramp_rows(self) -> tuple[Any, Vector]:
        """A sparse R and limits, such that −limits ≤ R·outputs ≤ limits."""
        from scipy.sparse import csr_array

        generator, ramps = (
            self.offers.generator,
            np.full(len(self.offers), np.inf) if self.ramps is None else self.ramps,
        )
        later = np.flatnonzero(np.isfinite(ramps) & (generator % self.periods > 0))
        _, first, row = np.unique(generator[later], return_index=True, return_inverse=True)
        places = np.tile(row, 2), np.append(later, later - 1)
        return csr_array((np.repeat([1.0, -1.0], later.size), places), (first.size, ramps.size)), ramps[later[first]]

    def graph(self, owners: Indices, names: list[str]) -> Graph:
        """Of groups of buses, which are joined where a line is."""
        ends = np.sort(np.column_stack([owners[self.lines.start], owners[self.lines.end]]), axis=1)
        return Graph(names, np.unique(ends[ends[:, 0] != ends[:, 1]], axis=0), np.arange(len(names)))

    def bus_graph(self) -> Graph:
        return self.graph(np.arange(len(self.buses)), [str(number) for number in self.buses.number])

    def islands(self) -> Indices:
        """For each bus, the first of its island. DC lines join no islands, since they tie no angles."""
        return replace(self, lines=self.lines[~self.lines.dc]).bus_graph().parts()

    def incidence(self) -> Any:
        """Sparse, with a row a line: 1 at its start, and −1 at its end."""
        from scipy.sparse import eye_array

        buses = eye_array(len(self.buses), format="csr")
        return buses[self.lines.start] - buses[self.lines.end]

    def at_buses(self, places: Indices, values: Vector) -> Vector:
        return np.bincount(places, values, len(self.buses)).astype(np.float64)

    def surplus(self, outputs: Vector, flows: Vector) -> Vector:
        """At each bus, what is left over."""
        lines = self.lines
        leaving = self.at_buses(lines.start, flows) - self.at_buses(lines.end, (1 - lines.loss) * flows)
        return self.at_buses(self.offers.bus, outputs) - self.buses.load - leaving

    def references(self) -> Indices:
        """For each bus, the first reference bus of its island, or if there is none the island's first bus."""
        islands, stated = self.islands(), np.flatnonzero(np.isfinite(self.buses.angle))
        found, first = np.unique(islands[stated], return_index=True)
        reference = np.arange(islands.size)
        reference[found] = stated[first]
        return reference[islands]

    def floating(self, ties: Indices) -> "Grid":
        """An island with ties and one reference bus holds no angle: its areas agree sooner if all may shift alike."""
        islands, angles = self.islands(), self.buses.angle
        several = self.at_buses(islands, np.isfinite(angles) * 1.0)[islands] > 1
        free = np.isin(islands, islands[self.lines.start[ties[~self.lines.dc[ties]]]]) & ~several
        return replace(self, buses=replace(self.buses, angle=np.where(free, np.nan, self.held_angles())))

    def held_angles(self) -> Vector:
        """Those of the reference buses, of which each island gets one, and NaN elsewhere."""
        angles = self.buses.angle
        return np.where(self.references() == np.arange(angles.size), np.nan_to_num(angles), angles)
