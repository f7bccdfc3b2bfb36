"""One area's own problem: its buses, lines and generators, and its ends of the tie lines.

Its variables are each tie's flow and mean angle, its offers' outputs, its inner lines' flows, and its buses' angles,
all in `Units`. A DC tie's angle binds nothing.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.conic.program import Cone, Program
from dffp_mpi.models.opf.grid import Buses, Grid, Lines, Offers
from dffp_mpi.models.opf.infeasibility import Reach
from dffp_mpi.models.opf.units import Units


class Dispatch(NamedTuple):
    """Of an area's buses, lines and offers, or of the whole grid's."""

    angles: Vector
    prices: Vector
    flows: Vector
    outputs: Vector


class Places(NamedTuple):
    """Where an area's parts lie in the whole grid."""

    buses: Indices
    lines: Indices
    offers: Indices


@dataclass
class Area:
    """Attributes:
    lines: the ties first, with ends that are places in `buses`, or −1 for the far end of a tie.
    ties: for each of them, its place among all ties.
    neighbours: for each tie, the area at its far end, in rising order.
    end_numbers: of the buses at each line's start and end.
    ramps: the rows of `Grid.ramp_rows` that concern its offers.
    """

    places: Places
    buses: Buses
    lines: Lines
    offers: Offers
    ties: Indices
    neighbours: Indices
    reach: Reach | None
    units: Units
    end_numbers: Indices
    periods: int
    ramps: tuple[Any, Vector] | None

    @classmethod
    def of(cls, grid: Grid, places: Places, ties: Indices, neighbours: Indices, reach: Any, units: Units) -> "Area":
        def own(buses: Indices) -> Indices:
            found = np.searchsorted(places.buses, buses).clip(max=places.buses.size - 1)
            return np.where(places.buses[found] == buses, found, -1)

        lines, offers = grid.lines[places.lines], grid.offers[places.offers]
        ends, ramps = grid.buses.number[np.array([lines.start, lines.end])], None
        if grid.ramps is not None:
            ramps = replace(grid, offers=offers, ramps=grid.ramps[places.offers]).ramp_rows()
        lines, offers = replace(lines, start=own(lines.start), end=own(lines.end)), replace(offers, bus=own(offers.bus))
        reach = reach and Reach(reach.outputs[places.offers], reach.flows[places.lines], reach.angle)
        return cls(
            places, grid.buses[places.buses], lines, offers, ties, neighbours, reach, units, ends, grid.periods, ramps
        )

    def columns(self) -> tuple[Indices, Indices, Indices]:
        """Of the flows, the outputs and the angles. A tie's angle follows its flow."""
        ties = self.ties.size
        ends = np.cumsum([2 * ties, len(self.offers), len(self.lines) - ties, len(self.buses)])
        _, outputs, inner, angles = np.split(np.arange(ends[-1]), ends[:-1])
        return np.append(2 * np.arange(ties), inner), outputs, angles

    def program(self) -> Program:
        """Its first rows are the buses' balances."""
        lines, offers, (power, price, angle, level) = self.lines, self.offers, self.units
        (flow, output, theta), buses = self.columns(), len(self.buses)
        size, ac, pinned = theta[-1] + 1, np.flatnonzero(~lines.dc), np.flatnonzero(np.isfinite(self.buses.angle))
        # Where a tie's far end is missing, half of the tie leads to its mean angle.
        part, law = self._parts()[ac], buses + np.arange(ac.size)
        start, end = (np.where(bus[ac] < 0, flow[ac] + 1, theta[bus[ac]]) for bus in (lines.start, lines.end))
        low, high = np.full(size, -np.inf), np.full(size, np.inf)
        low[flow], high[flow], low[output], high[output] = lines.low, lines.high, offers.low, offers.high
        low, high = low / power, high / power
        low[theta[pinned]] = high[theta[pinned]] = self.buses.angle[pinned] / angle
        fixed, upper, lower = map(
            np.flatnonzero, (low == high, (low != high) & (high < np.inf), (low != high) & (low > -np.inf))
        )
        bounded, signs = (
            np.concatenate([fixed, upper, lower]),
            np.repeat([1, -1], [fixed.size + upper.size, lower.size]),
        )
        entries: list[tuple[Any, ...]] = [
            (offers.bus, output, 1.0),
            (lines.start, flow, -1.0),
            (lines.end, flow, 1 - lines.loss),
            (law, start, 1.0),
            (law, end, -1.0),
            (law, flow[ac], -part * lines.reactance[ac] * power / angle),
            (buses + ac.size + np.arange(bounded.size), bounded, signs),
        ]
        i, j, values = map(np.concatenate, zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True))
        b = np.concatenate(
            [self.buses.load / power, part * lines.shift[ac] / angle, high[fixed], high[upper], -low[lower]]
        )
        q, squares, reach = np.zeros(size), np.zeros(size), None
        q[flow], squares[flow] = self._parts() * lines.linear, self._parts() * lines.quadratic
        q[output], squares[output] = offers.linear - level, offers.quadratic
        if self.reach:
            reach = np.full(size, self.reach.angle / angle)
            reach[flow], reach[output] = self.reach.flows / power, self.reach.outputs / power
        P = sparse.csc_array((2 * squares.clip(min=0) * power / price, np.arange(size), np.arange(size + 1)))
        A = sparse.csc_array((values[i >= 0], (i[i >= 0], j[i >= 0])), (b.size, size))
        equations = b.size - upper.size - lower.size
        if self.ramps:
            steps = self.ramps[0] @ sparse.eye_array(size, format="csr")[output]
            A, b = sparse.vstack([A, steps, -steps], format="csc"), np.append(b, np.tile(self.ramps[1], 2) / power)
        cones = Cone("zero", equations), Cone("nonnegative", b.size - equations)
        return Program(P, q / price, 0.0, A, b, cones, reach)

    def _parts(self) -> Vector:
        """The area's share of each line."""
        return np.where(np.arange(len(self.lines)) < self.ties.size, 0.5, 1.0)

    def dispatch(self, w: Vector, multipliers: Vector) -> Dispatch:
        """In the case's own units."""
        (flow, output, theta), (power, price, angle, level) = self.columns(), self.units
        return Dispatch(angle * w[theta], level - price * multipliers[: theta.size], power * w[flow], power * w[output])

    def cost(self, found: Dispatch) -> float:
        return float(self.offers.costs(found.outputs).sum() + self._parts() @ self.lines.costs(found.flows))

    def violation(self, found: Dispatch) -> float:
        """The most MW by which a balance, a limit or an inner line's law is broken, from the case's own numbers."""
        lines, offers, surplus = self.lines, self.offers, np.append(-self.buses.load, 0.0)
        arriving = (1 - lines.loss) * found.flows
        for places, power in ((offers.bus, found.outputs), (lines.start, -found.flows), (lines.end, arriving)):
            np.add.at(surplus, places, power)
        drops = found.angles[lines.start] - found.angles[lines.end] - lines.shift - lines.reactance * found.flows
        beyond = (
            (np.abs(drops) * ~lines.dc / np.maximum(np.abs(lines.reactance), self.units.reactance))[self.ties.size :],
            lines.low - found.flows,
            found.flows - lines.high,
            offers.low - found.outputs,
            found.outputs - offers.high,
            np.abs(self.ramps[0] @ found.outputs) - self.ramps[1] if self.ramps else np.empty(0),
        )
        return float(np.concatenate([np.abs(surplus[:-1]), *beyond]).max())
