"""One area's own problem: its buses, lines and generators, and its ends of the tie lines.

Its variables y are each tie's flow and mean angle, its offers' outputs, and the flows of its inner lines that are
free, all in `Units`. These fix the angles of its buses, which are therefore eliminated. A DC tie's angle binds nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files.limits import require_memory
from dffp_mpi.models.opf.grid import Grid
from dffp_mpi.models.opf.programs import Program
from dffp_mpi.models.opf.units import Units

# Outputs are drawn to their last values this lightly, which keeps a linear cost regular and moves no answer.
OUTPUT_WEIGHT = 1e-4
_NEGLIGIBLE = 1e-11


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


class Area:
    """Attributes:
    lines: the ties first, with ends that are places in `buses`, or −1 for the far end of a tie.
    ties: how many there are.
    free: the places in `lines` of the inner lines whose flows are variables.
    """

    def __init__(self, grid: Grid, buses: Indices, ties: Indices, inner: Indices, offers: Indices, units: Units):
        self.places = Places(buses, np.concatenate([ties, inner]), offers)
        self.ties, self.units = ties.size, units

        def own(places: Indices) -> Indices:
            found = np.searchsorted(buses, places).clip(max=buses.size - 1)
            return np.where(buses[found] == places, found, -1)

        lines, self.buses = grid.lines[self.places.lines], grid.buses[buses]
        self.lines = replace(lines, start=own(lines.start), end=own(lines.end))
        self.offers = replace(grid.offers[offers], bus=own(grid.offers.bus[offers]))
        self.free = self.ties + np.flatnonzero(lines.free[self.ties :])
        # The lines whose flows are variables, their places in y, and the area's share of their costs.
        self._variable = np.concatenate([np.arange(self.ties), self.free])
        self._in_y = np.concatenate([2 * np.arange(self.ties), 2 * self.ties + offers.size + np.arange(self.free.size)])
        self._shares = np.where(self._variable < self.ties, 0.5, 1.0)
        require_memory(64 * (buses.size + len(lines) + offers.size) ** 2, f"An area of {buses.size:,} buses")
        self.program = self._eliminate_angles()

    def _eliminate_angles(self) -> Program:
        """The laws of the area read `on_angles`·θ = `given`·(y, 1). Of them, some fix θ, and the rest bind y alone."""
        ties, lines, offers, (power, price, angle, level) = self.ties, self.lines, self.offers, self.units
        size, count = 2 * ties + len(offers) + self.free.size, len(self.buses)
        incidence = np.zeros((len(lines), count + 1))
        incidence[np.arange(len(lines)), lines.start], incidence[np.arange(len(lines)), lines.end] = 1.0, -1.0
        across, inner = incidence[:ties, :count], incidence[ties:, :count]
        reactance, shift = lines.reactance * power / angle, lines.shift / angle
        resisting = np.where(lines.free, np.inf, reactance)[ties:]
        by_angle, by_shift = inner / resisting[:, None], -shift[ties:] / resisting
        variable, shorts = lines[self._variable], self.free[~lines.dc[self.free]]

        balance = np.zeros((count + 1, size + 1))
        balance[variable.start, self._in_y], balance[variable.end, self._in_y] = -1.0, 1 - variable.loss
        balance = balance[:count]
        balance[offers.bus, 2 * ties + np.arange(len(offers))] = 1.0
        balance[:, -1] = -self.buses.load / power - inner.T @ by_shift
        ends, side, tie = np.zeros((ties, size + 1)), across.sum(axis=1), np.arange(ties)
        ends[tie, 2 * tie], ends[tie, 2 * tie + 1] = side * reactance[:ties] / 2, 1.0
        ends[:, -1] = side * shift[:ties] / 2
        pinned = np.flatnonzero(np.isfinite(self.buses.angle))
        pins = np.zeros((pinned.size, size + 1))
        pins[:, -1] = self.buses.angle[pinned] / angle
        shifts, ac = np.zeros((shorts.size, size + 1)), ~lines.dc[:ties]
        shifts[:, -1] = shift[shorts]
        on_angles = np.vstack(
            [inner.T @ by_angle, np.abs(across[ac]), np.eye(count)[pinned], incidence[shorts, :count]]
        )
        given = np.vstack([balance, ends[ac], pins, shifts])

        lengths = np.linalg.norm(on_angles, axis=1, keepdims=True).clip(min=1.0)
        basis, triangle = np.linalg.qr(on_angles / lengths, mode="complete")
        if np.abs(triangle.diagonal()).min() < _NEGLIGIBLE:
            raise InputError(
                f"The reactances in the area of bus {self.buses.number[0]} cancel around a loop, or span too many "
                "powers of ten, so its flows are not determined. Correct them, or merge the ends of the shortest lines."
            )
        basis = (basis / lengths).T
        inverse, rest = np.linalg.solve(triangle[:count], basis[:count]), basis[count:]
        rest /= np.linalg.norm(rest, axis=1, keepdims=True)
        if shorts.size:  # a loop of lines with no reactance states one law twice
            directions, strengths, _ = np.linalg.svd(rest @ given, full_matrices=False)
            rest = directions[:, strengths > _NEGLIGIBLE].T @ rest
        self._angles = inverse @ given
        flows = by_angle @ self._angles
        flows[:, -1] += by_shift
        limited = ((np.isfinite(lines.low) | np.isfinite(lines.high)) & ~lines.free)[ties:]
        rows = np.vstack([rest @ given, flows[limited]])
        # A bus's price is what one more unit of load there does to these rows.
        self._by_load = -np.vstack([rest[:, :count], by_angle[limited] @ inverse[:, :count]])
        rows[:, :-1][np.abs(rows[:, :-1]) < 1e-3 * _NEGLIGIBLE] = 0.0

        def limits(of_lines: Vector, of_offers: Vector, of_angles: float) -> Vector:
            of_ties = np.column_stack([of_lines[:ties], np.full(ties, of_angles)]).ravel()
            of_rows = np.concatenate([np.zeros(len(rest)), of_lines[ties:][limited]]) / power - rows[:, -1]
            return np.concatenate([of_ties / power, of_offers / power, of_lines[self.free] / power, of_rows])

        linear, quadratic = np.zeros((2, size))
        linear[self._in_y], quadratic[self._in_y] = self._shares * variable.linear, self._shares * variable.quadratic
        of_offers = slice(2 * ties, 2 * ties + len(offers))
        linear[of_offers], quadratic[of_offers] = offers.linear - level, offers.quadratic
        return Program(
            linear / price,
            2 * quadratic.clip(min=0) * power / price,
            np.where(np.arange(size) < 2 * ties, 1.0, OUTPUT_WEIGHT),
            np.ascontiguousarray(rows[:, :-1]),
            limits(lines.low, offers.low, -np.inf),
            limits(lines.high, offers.high, np.inf),
        )

    def dispatch(self, y: Vector, multipliers: Vector) -> Dispatch:
        """In the case's own units."""
        power, price, angle, level = self.units
        angles = angle * (self._angles @ np.append(y, 1.0))
        flows = self.lines.flows(angles)
        flows[self._variable] = power * y[self._in_y]
        return Dispatch(angles, level + price * (multipliers @ self._by_load), flows, self.outputs(y))

    def outputs(self, y: Vector) -> Vector:
        return self.units.power * y[2 * self.ties :][: len(self.offers)]

    def cost(self, y: Vector) -> float:
        of_lines = self.lines[self._variable].costs(self.units.power * y[self._in_y])
        return float(self.offers.costs(self.outputs(y)).sum() + self._shares @ of_lines)

    def violation(self, found: Dispatch) -> float:
        """The most MW by which a bus is out of balance or a limit is broken, from the case's own numbers."""
        lines, offers, surplus = self.lines, self.offers, np.append(-self.buses.load, 0.0)
        arriving = (1 - lines.loss) * found.flows
        for places, power in ((offers.bus, found.outputs), (lines.start, -found.flows), (lines.end, arriving)):
            np.add.at(surplus, places, power)
        beyond = (
            lines.low - found.flows,
            found.flows - lines.high,
            offers.low - found.outputs,
            found.outputs - offers.high,
        )
        return float(np.concatenate([np.abs(surplus[:-1]), *beyond]).max())
