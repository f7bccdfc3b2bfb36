"""A unit for each variable, row and cost, from the sizes of the data. So a run does not depend on the user's units.

An agent fits logarithms such that its numbers are near 1 (Curtis and Reid, 1972), with little weight on those that stay
far off. The agents then average the logarithms that concern x. A bound that stands for none takes no part.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dffp_mpi.arrays import IndexRows, Indices, Vector
from dffp_mpi.conic.program import LARGEST, Program, columns_of
from dffp_mpi.errors import InputError
from dffp_mpi.operators.layout import Layout
from dffp_mpi.transport.holders import Holders
from dffp_mpi.transport.world import sum_over_agents

_REFITS = 4
_FAR_OFF = 4.0  # powers of 2
_FAINT, _WEAK = 1e-8, 1e-4  # the weights of 1 as a unit, and of the other agents' units
_ALIKE = 2.0  # powers of 2, between an entry and the median of its name
_LARGE_BOUND = 1e5  # in the user's units. A smaller one is data: it is the others that may be tiny
_LOOSE = 2.0**16  # a large bound so far above what the other data give stands for none
_MOST_PASSES = 3


class OwnUnits(NamedTuple):
    columns: Vector
    rows: Vector
    cost: float


class Units(NamedTuple):
    """By entry: the unit of a shared variable or of a constraint's term, and that of the cost per such unit."""

    amount: Vector
    worth: Vector


class _Fit:
    """The unknowns are the logarithms of the units of the columns, of the `_row_units`, and last of the cost."""

    def __init__(self, program: Program, ports: Indices, ignored: Any) -> None:
        """`ignored` are the rows whose b takes no part."""
        n, A, curvature = program.q.size, program.A, program.P.diagonal()
        self._size, self._of_rows = n, n + _row_units(program)
        last = self._of_rows.max(initial=n - 1) + 1
        cost, columns = np.full((2, n), last), np.arange(n)
        self.public = np.append(ports, last)
        numbers = np.concatenate([A.data, program.b * ~ignored, program.q, curvature])
        column = np.concatenate([columns_of(A), np.zeros(program.b.size, np.int64), columns, columns])
        power = np.repeat([1.0, 0.0, 1.0, 2.0], [A.data.size, program.b.size, n, n])
        row = np.hstack([self._of_rows[:, A.indices], self._of_rows, cost, cost])
        kept = np.flatnonzero(numbers)
        size, places = last + 1, np.column_stack([column[kept], *np.sort(row[:, kept], axis=0)])
        twice = places[:, 1] == places[:, 2]
        powers = np.column_stack([-power[kept], 0.5 + twice / 2, 0.5 - twice / 2])
        self._term, self._unknown, self._power = powers.nonzero()[0], places[powers != 0], powers[powers != 0]
        # The normal equations have one pattern for all weights. SciPy's products would take most of a small set-up.
        self._pair_term, i, j = (products := powers[:, :, None] * powers[:, None, :]).nonzero()
        keys = np.append(places[self._pair_term, i] * size + places[self._pair_term, j], np.arange(size) * (size + 1))
        (keys, self._pair_place), self._pair_power = np.unique(keys, return_inverse=True), products[products != 0]
        pattern = (keys % size).astype(np.intc), keys.searchsorted(size * np.arange(size + 1)).astype(np.intc)
        self._normal = sparse.csc_array((np.zeros(keys.size), *pattern), (size, size))
        self._logs, self._weights = np.log2(np.abs(numbers[kept])), np.ones(kept.size)

    def alone(self) -> tuple[Vector, Vector]:
        """The logarithms for the ports and the cost, and which of them the agent's own data settle."""
        faint = np.full(self._normal.shape[0], _FAINT)
        for _ in range(_REFITS):
            logs, _ = self._solve(faint, 0 * faint)
            fitted = np.bincount(self._term, self._power * logs[self._unknown], self._logs.size)
            self._weights = 1 / (1 + np.square((fitted - self._logs) / _FAR_OFF))
        logs, factors = self._solve(faint, 0 * faint)
        return logs[self.public], _is_settled(factors)[self.public]

    def settled_rows(self, known: Any) -> Any:
        """Whether the data settle a row's unit, if those of these ports and the cost are `known`."""
        weights = np.full(self._normal.shape[0], _FAINT)
        weights[self.public] += known
        return _is_settled(self._solve(weights, 0 * weights)[1])[self._of_rows].all(axis=0)

    def beside(self, others: Vector) -> OwnUnits:
        """With the `others`' logarithms for the ports and the cost, where its own data leave those open."""
        weights, guess = np.full(self._normal.shape[0], _FAINT), np.zeros(self._normal.shape[0])
        weights[self.public], guess[self.public] = _WEAK, others
        logs = np.rint(self._solve(weights, guess)[0]).clip(-1000, 1000)
        return OwnUnits(np.exp2(logs[: self._size]), np.exp2(logs[self._of_rows].mean(axis=0)), float(2 ** logs[-1]))

    def _solve(self, weights: Vector, guess: Vector) -> tuple[Vector, "splu"]:
        products = np.append(self._pair_power * self._weights[self._pair_term], weights)
        self._normal.data[:] = np.bincount(self._pair_place, products)
        factors = splu(self._normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        right = np.bincount(self._unknown, self._power * (self._weights * self._logs)[self._term], weights.size)
        return factors.solve(right + weights * guess), factors


def _row_units(program: Program) -> IndexRows:
    """For each row, the numbers of two units. Its own is their geometric mean.

    A curved cone has one for all its rows. But DXD is semidefinite if X is, so there each diagonal entry has its own.
    """
    pairs, count = [], 0
    for cone in program.cones:
        if cone.kind == "semidefinite":
            own = np.array(np.tril_indices(math.isqrt(2 * cone.size)))
        else:
            own = np.tile(np.arange(cone.size) * cone.is_flat, (2, 1))
        pairs.append(count + own)
        count += own.max(initial=-1) + 1
    return np.hstack(pairs)


def _is_settled(factors: "splu") -> Any:
    """By unknown, whether it stays where it is when the faint guesses move."""
    return np.abs(factors.solve(_FAINT * (2 + np.sin(np.arange(factors.shape[0]))))) < 1e-2


def bound_rows(program: Program) -> Any:
    """By row, whether its b is a bound that leaves w = 0 some room. It says little about the size of a solution."""
    if program.is_polyhedral:
        return (np.arange(program.b.size) >= program.cones[0].size) & (program.b > 0)
    cone = program.cone_of_rows()
    is_radius = program.rows_of("second order") & (np.diff(cone, prepend=-1) > 0) & (abs(program.A).sum(axis=1) == 0)
    is_bound = program.rows_of("nonnegative") | is_radius | program.rows_of("semidefinite")
    return is_bound & (program.b > 0)


def order_of_magnitude(size: float) -> float:
    """The power of 2 at or below it. A private number's size leaves its rank only in this form."""
    return 2.0 ** math.floor(math.log2(size)) if 0 < size < math.inf else size


def least_size(program: Program) -> float:
    """How large w is by the data that are no bounds, in a program in its own units. It is 0 if there are none."""
    curvature = program.P.diagonal()
    targets = program.q[curvature > 0] / curvature[curvature > 0]
    return float(np.abs(np.append(program.b[~bound_rows(program)], targets)).max(initial=0.0))


def find_units(
    holders: Holders, programs: Sequence[Program], ports: Sequence[Indices], label: Callable[[int], str]
) -> tuple[Units, list[OwnUnits]]:
    """Collective. Each agent's `ports` are the columns of its program that stand for its entries of x.

    Large bounds are left out at first, and join once they prove to be in scale with the other data. Where no other
    data give a scale, the smallest of them do.
    """
    world, entries = holders.world, holders.layout.own_entries
    loose = [_large_bounds(program) for program in programs]
    for passes in range(_MOST_PASSES + 1):
        fits = [_Fit(*agent) for agent in zip(programs, ports, loose, strict=True)]
        units, own_units, known = _agreed(holders, fits)
        if passes == _MOST_PASSES or not any(world.allgather(any(rows.any() for rows in loose))):
            break
        sizes = [
            np.where(rows, one.b / own.rows, np.inf) for one, own, rows in zip(programs, own_units, loose, strict=True)
        ]
        settled = [fit.settled_rows(known[np.append(own, -1)]) for fit, own in zip(fits, entries, strict=True)]
        least = np.concatenate(sizes)[~np.concatenate(settled)].min(initial=LARGEST)
        least = -world.max(np.array([-least]))[0]
        joining = [size < _LOOSE * np.where(rows, 1.0, least) for size, rows in zip(sizes, settled, strict=True)]
        if not any(world.allgather(any(rows.any() for rows in joining))):
            break
        loose = [rows & ~new for rows, new in zip(loose, joining, strict=True)]
    for row, (program, own, rows) in enumerate(zip(programs, own_units, loose, strict=True)):
        cone = program.cone_of_rows()
        # The entries of a curved cone are added to each other, so beside a huge bound they must count as small.
        largest, huge = np.zeros(cone.size), rows & ~program.rows_of("nonnegative")
        np.maximum.at(largest, cone, np.maximum(own.rows, program.b * huge))
        np.copyto(own.rows, largest[cone], where=np.isin(cone, cone[huge]))
        _require_range(label(row), own, Units(*(part[entries[row]] for part in units)))
    return units, own_units


def _large_bounds(program: Program) -> Any:
    cone, A = program.cone_of_rows(), program.A
    slopes, entries = (np.bincount(cone[A.indices], each, cone.size)[cone] for each in (np.abs(A.data), A.data != 0))
    return bound_rows(program) & (program.b * entries > _LARGE_BOUND * slopes)


def _require_range(label: str, own: OwnUnits, shared: Units) -> None:
    sizes = np.concatenate([own.columns, own.rows, [own.cost], *shared])
    if not 1 / LARGEST < sizes.min() <= sizes.max() < LARGEST:
        raise InputError(
            f"{label} has numbers so {'large' if sizes.max() >= LARGEST else 'small'} that their squares do not fit "
            "in double precision. Write its problem in other units."
        )


def _agreed(holders: Holders, fits: Sequence[_Fit]) -> tuple[Units, list[OwnUnits], Any]:
    """Collective. Last, for each entry and for the cost, whether some agent's data settle its unit."""
    layout = holders.layout
    votes = np.zeros((len(fits), 4, layout.shared))
    for vote, fit, own in zip(votes, fits, layout.own_columns, strict=True):
        logs, settled = fit.alone()
        vote[:, own] = np.broadcast_arrays(logs[:-1] * settled[:-1], settled[:-1], logs[-1] * settled[-1], settled[-1])
    amounts, voters, costs, payers = holders.exact_sum(votes)
    amount, cost = (_mean_by_name(layout, *pair) for pair in ((amounts, voters), (costs, payers)))
    all_costs, all_payers = sum_over_agents(holders.world, holders.agents, votes[:, 2:].sum(axis=2))
    usual = all_costs / max(all_payers, 1)
    cost = np.where(np.bincount(layout.name_of_entry, payers)[layout.name_of_entry] > 0, cost, usual)
    own_units = [fit.beside(np.append(amount[own], usual)) for fit, own in zip(fits, layout.own_entries, strict=True)]
    units = Units(*np.exp2(np.clip([amount, cost - amount], -1000, 1000)))
    return units, own_units, np.append(voters > 0, all_payers > 0)


def _mean_by_name(layout: Layout, sums: Vector, counts: Vector) -> Vector:
    """An entry takes the median of its name, unless its data clearly differ."""
    means = sums / np.maximum(counts, 1)
    for own, known in zip(layout.by_name(means), layout.by_name(counts > 0), strict=True):
        median = np.median(own[known]) if known.any() else 0.0
        own[~known | (np.abs(own - median) < _ALIKE)] = median
    return means
