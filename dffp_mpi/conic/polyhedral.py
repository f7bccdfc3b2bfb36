"""Linear and quadratic programs that are solved again and again, each time from the last answer.

This is the proximal method of multipliers, with Newton's method and an exact line search on each of its subproblems
(Hermans, Themelis and Patrinos, 2022). A Newton step solves

    [P + penalty + δ   Aᵀ]
    [A                −δ']

over the rows that bind. That matrix has an LDLᵀ factorisation in any order, so its pattern is fixed at set-up. While
the same rows bind, a solve costs one pass through the kept factors. When a row comes or goes, only its ancestors in the
elimination tree are factored again. That gives the bits of a fresh factorisation, so a resumed run repeats exactly.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Flags, Indices, Rows, Vector
from dffp_mpi.conic.program import Program, columns_of
from dffp_mpi.files.limits import require_memory
from dffp_mpi.kernels.compiling import bind, kernel

_VARIABLE, _EQUATION, _INEQUALITY = range(3)
_ADDED, _FACTORED = 2, 3  # rows of the work array
_PROXIMAL = 1e-7  # δ and δ'. Their product must stay well above round-off, or the factors lose all digits
_MOST_STEPS, _MOST_PASSES = 300, 25  # beyond these an interior-point solve is quicker
EXACT, GOOD, ROUGHEST = 1e-14, 1e-11, 1e-5  # relative errors. An interior-point solve does no better than GOOD
LEAST_SHARE = 1e-3  # of the forces for the size of w, and the other way round, where one of them is 0


class KKTMatrix:
    """Programs as one block-diagonal matrix. Its nodes are their variables and rows, in elimination order."""

    def __init__(self, programs: Sequence[tuple[Any, ...]]) -> None:
        """Each program comes with the places in (w, y) of further entries, such as the penalty's off its diagonal."""
        firsts = np.cumsum([0, *(sum(program.A.shape) for program, *_ in programs)])
        parts = [_in_elimination_order(first, *program) for first, program in zip(firsts, programs, strict=False)]
        order, kind, constant, i, j, values = map(np.concatenate, zip(*parts, strict=True))
        size, of_penalty = order.size, np.isnan(values)
        keys, places = np.unique(i * size + j, return_inverse=True)
        self._values, self._work = np.bincount(places, np.nan_to_num(values)) * 1.0, np.zeros((9, size))
        self._places, self._own = places[of_penalty], self._values[places[of_penalty]]
        matrix = keys.searchsorted(size * np.arange(size + 1)), keys % size, self._values
        parent, marks, starts = np.full(size, -1), np.empty(size, np.int64), np.zeros(size + 1, np.int64)
        _find_pattern(*matrix[:2], parent, marks, starts, np.empty(0, np.int64))
        require_memory(64 * int(starts[-1]), "Solving these agents' own problems")
        columns = np.empty(starts[-1], np.int64)
        _find_pattern(*matrix[:2], parent, marks, starts, columns)
        pattern = sparse.csr_array((np.zeros(columns.size), columns, starts), (size, size))
        factors = *_compressed(pattern)[:2], *_compressed(pattern.tocsc()), parent
        self._order, stale = order, np.zeros(size, np.bool_)
        self._arrays = firsts, order, kind, constant, *matrix, *factors, self._work, stale, marks
        self._factor = bind(_factor, 0, size, *matrix, *factors, *self._work[2:6], stale)
        self._substitute = bind(_substitute, 0, size, *factors[2:5], self._work[4])

    def set_entries(self, values: Vector) -> None:
        self._values[self._places] = self._own + values
        self._work[_FACTORED] = np.nan

    def factor(self, diagonal: Vector) -> None:
        """Of one program, with this added. It is positive for w, and negative for y, or 0 to leave a row out."""
        self._work[_ADDED] = diagonal[self._order]
        self._factor()

    def substitute(self, right_side: Vector) -> None:
        self._substitute(ordered := right_side[self._order])
        right_side[self._order] = ordered


class PolyhedralSolver(KKTMatrix):
    """It works in place on `answers`, `linear`, `diagonal`, `level` and `errors`, which `LocalSolver` describes."""

    def __init__(self, programs: Sequence[tuple[Any, ...]], rows: Indices, *shared_arrays: Any) -> None:
        """Each program has one of the `rows` of those arrays."""
        super().__init__(programs)
        self._solve = bind(_solve_all, rows, *self._arrays, *shared_arrays)

    def take_vectors(self, programs: Sequence[Program]) -> None:
        firsts, order, _, constant = self._arrays[:4]
        vectors = np.concatenate([part for program in programs for part in (program.q, -program.b)])
        constant[:] = vectors[order + firsts[:-1].repeat(np.diff(firsts))]

    def solve(self, first: int, last: int, share: float) -> int:
        """Bring the error of each of these programs down to that `share` of what it is. Returns how many failed."""
        return self._solve(first, last, share)


def _in_elimination_order(first: int, program: Program, *penalty: Indices) -> tuple[Any, ...]:
    """By node its place in (w, y), its kind and its constant. Then the matrix's entries, with NaN for the penalty."""
    from cvxopt import amd, spmatrix

    (rows, n), equations = program.A.shape, program.cones[0].size
    P_columns, A_columns = columns_of(program.P), columns_of(program.A)
    i = np.concatenate([penalty[0], program.P.indices, n + program.A.indices, A_columns]).astype(np.int64)
    j = np.concatenate([penalty[1], P_columns, A_columns, n + program.A.indices])
    order = (
        np.array(amd.order(spmatrix(1.0, i, j, (n + rows,) * 2)), np.int64).ravel() if i.size else np.arange(n + rows)
    )
    node = first + np.argsort(order)
    kind = np.repeat([_VARIABLE, _EQUATION, _INEQUALITY], [n, equations, rows - equations])
    values = np.concatenate([np.full(penalty[0].size, np.nan), program.P.data, program.A.data, program.A.data])
    return order, kind[order], np.append(program.q, -program.b)[order], node[i], node[j], values


def _compressed(matrix: Any) -> tuple[Indices, Indices, Vector]:
    matrix.sort_indices()
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


@kernel
def _find_pattern(
    starts: Indices, nodes: Indices, parent: Indices, marks: Indices, row_starts: Indices, row_nodes: Indices
) -> None:
    """The elimination tree, and the rows of L. With no room in `row_nodes` it only counts."""
    count = 0
    for k in range(parent.size):
        marks[k] = k
        for p in range(starts[k], starts[k + 1]):
            i = nodes[p]
            while i < k and marks[i] != k:
                marks[i] = k
                if parent[i] < 0:
                    parent[i] = k
                if row_nodes.size:
                    row_nodes[count] = i
                count += 1
                i = parent[i]
        row_starts[k + 1] = count


@kernel
def _factor(
    first: int, last: int, starts: Indices, nodes: Indices, values: Vector, row_starts: Indices, row_nodes: Indices,
    column_starts: Indices, column_nodes: Indices, lower: Vector, parent: Indices, added: Vector, factored: Vector,
    inverse_pivots: Vector, row: Vector, stale: Flags,
) -> None:  # fmt: skip
    """Of the matrix with `added` on its diagonal, where 0 leaves a node out. `factored` is what was added last time."""
    for k in range(first, last):
        if not stale[k] and factored[k] == added[k]:
            continue
        if parent[k] >= 0:
            stale[parent[k]] = True
        stale[k] = False
        factored[k] = pivot = added[k]
        if added[k] == 0:  # what L holds in its row and column then has no effect
            inverse_pivots[k] = 0.0
            continue
        for p in range(starts[k], starts[k + 1]):
            if nodes[p] == k:
                pivot += values[p]
            elif nodes[p] < k:
                row[nodes[p]] = values[p]
        for j in row_nodes[row_starts[k] : row_starts[k + 1]]:
            entry, p = row[j], column_starts[j]
            row[j] = 0.0
            if added[j] == 0:
                continue
            if k - j > 8 and column_starts[j + 1] - p >= k - j and column_nodes[p + k - j - 1] == k:
                full, target = lower[p : p + k - j - 1], row[j + 1 : k]  # a column without gaps vectorises
                for i in range(full.size):
                    target[i] -= full[i] * entry
                p += full.size
            while column_nodes[p] < k:
                row[column_nodes[p]] -= lower[p] * entry
                p += 1
            lower[p] = entry * inverse_pivots[j]
            pivot -= lower[p] * entry
        # In exact arithmetic a pivot has the sign of what was added.
        inverse_pivots[k] = 1 / (pivot if pivot / added[k] > 1e-15 else added[k])


@kernel
def _substitute(
    first: int, last: int, column_starts: Indices, column_nodes: Indices, lower: Vector, inverse_pivots: Vector,
    step: Vector,
) -> None:  # fmt: skip
    """Solve in place. Nodes that are left out get 0."""
    for j in range(first, last):
        if inverse_pivots[j] != 0:
            entry = step[j]
            for p in range(column_starts[j], column_starts[j + 1]):
                step[column_nodes[p]] -= lower[p] * entry
    for j in range(last - 1, first - 1, -1):
        entry = step[j] * inverse_pivots[j]
        if inverse_pivots[j] != 0:
            for p in range(column_starts[j], column_starts[j + 1]):
                entry -= lower[p] * step[column_nodes[p]]
        step[j] = entry


@kernel
def _product(k: int, starts: Indices, nodes: Indices, values: Vector, v: Vector) -> float:
    total = 0.0
    for p in range(starts[k], starts[k + 1]):
        total += values[p] * v[nodes[p]]
    return total


@kernel
def _step_length(slope: float, crossing: Indices, at: Vector, change: Vector) -> float:
    """The root in (0, 1] of the derivative along a step. That is `slope`·(τ − 1) until a row crosses.

    From `at` on, the slope has that row's `change`: a row that begins to bind makes it steeper.
    """
    low, high, length = 0.0, 1.0, 1.0
    for _ in range(60 if slope > 0 else 0):
        value, rise = slope * (length - 1), slope
        for k in crossing:
            if at[k] < length:
                value, rise = value + change[k] * (length - at[k]), rise + change[k]
        low, high = (length, high) if value <= 0 else (low, length)
        root = length - value / rise if rise > 0 else -1.0
        if low == 1 or abs(root - length) <= 1e-15 * length:
            break
        length = root if low < root < high else (low + high) / 2
    return length


@kernel
def _minimise(
    first: int, last: int, kind: Indices, starts: Indices, nodes: Indices, values: Vector, row_starts: Indices,
    row_nodes: Indices, column_starts: Indices, column_nodes: Indices, lower: Vector, parent: Indices, work: Rows,
    stale: Flags, crossing: Indices, softness: float, violation: float, negative: float, most_steps: int,
) -> int:  # fmt: skip
    """One subproblem, whose centre is v. Returns the steps taken.

    `residual` is that of the matrix with δ and δ'. So a row's multiplier would be v + residual/δ' at the present w, and
    it binds where that is positive. A row stays as it is up to that `violation` or that `negative` multiplier.
    """
    v, residual, added, factored, inverse_pivots = work[0], work[1], work[2], work[3], work[4]
    row, step, at, change = work[5], work[6], work[7], work[8]
    for steps in range(1, most_steps + 1):
        for k in range(first, last):
            if added[k] == 0 and v[k] != 0:
                for p in range(starts[k], starts[k + 1]):
                    residual[nodes[p]] -= values[p] * v[k]
                residual[k], v[k] = residual[k] + softness * v[k], 0.0
        _factor(
            first, last, starts, nodes, values, row_starts, row_nodes, column_starts, column_nodes, lower, parent,
            added, factored, inverse_pivots, row, stale,
        )  # fmt: skip
        for k in range(first, last):
            step[k] = -residual[k]
        _substitute(first, last, column_starts, column_nodes, lower, inverse_pivots, step)

        count, slope = 0, 0.0
        for k in range(first, last):
            if added[k] > 0:
                slope -= residual[k] * step[k]
                continue
            if added[k] == 0:
                row[k] = _product(k, starts, nodes, values, step)
                move, crosses = row[k] / softness, residual[k] + row[k] > violation
            else:
                move, crosses = step[k] - residual[k] / softness, kind[k] == _INEQUALITY and v[k] + step[k] < -negative
                slope -= residual[k] * move
            if crosses:
                now = v[k] + residual[k] / softness
                at[k] = min(-now / move, 1.0) if now * move < 0 else 0.0
                change[k] = softness * move * move * (1.0 if added[k] == 0 else -1.0)
                crossing[count] = k
                count += 1
        length = _step_length(slope, crossing[:count], at, change) if count else 1.0
        for k in range(first, last):
            v[k] += length * step[k]
            residual[k] += length * (row[k] if added[k] == 0 else -residual[k])
            row[k] = 0.0
        if not count:
            return steps
        for k in crossing[:count]:
            if at[k] <= length * (1 + 1e-12):
                added[k] = -softness - added[k]
    return most_steps


@kernel
def _solve_all(
    rows: Indices, firsts: Indices, order: Indices, kind: Indices, constant: Vector, starts: Indices, nodes: Indices,
    values: Vector, row_starts: Indices, row_nodes: Indices, column_starts: Indices, column_nodes: Indices,
    lower: Vector, parent: Indices, work: Rows, stale: Flags, crossing: Indices, answers: Rows, linear: Rows,
    diagonal: Rows, level: Vector, errors: Vector, first_program: int, last_program: int, share: float,
) -> int:  # fmt: skip
    v, residual, added, failures = work[0], work[1], work[2], 0
    for program in range(first_program, last_program):
        agent, first, last = rows[program], firsts[program], firsts[program + 1]
        unit = level[agent] if level[agent] > 1 else np.sqrt(level[agent])
        softness, goal, error, steps = _PROXIMAL / unit, EXACT, np.inf, 0
        for k in range(first, last):
            v[k] = answers[agent, order[k]]
            added[k] = diagonal[agent, order[k]] + _PROXIMAL * unit if kind[k] == _VARIABLE else -softness
        for passes in range(_MOST_PASSES + 1):
            for k in range(first, last):
                v[k] = max(v[k], 0.0) if kind[k] == _INEQUALITY else v[k]
            length = force = primal = dual = 0.0
            for k in range(first, last):
                product = _product(k, starts, nodes, values, v)
                residual[k] = product + constant[k]
                if kind[k] == _VARIABLE:
                    extra = diagonal[agent, order[k]] * v[k] + linear[agent, order[k]]
                    residual[k] += extra
                    length, force = max(length, abs(v[k])), max(force, abs(product), abs(extra))
                    dual = max(dual, abs(residual[k])) if abs(residual[k]) < np.inf else np.inf
            least = LEAST_SHARE * max(force, length * level[agent], 1e-30)
            length, force = max(length, least / level[agent]), max(force, least)
            for k in range(first, last):
                if kind[k] != _VARIABLE:
                    miss = residual[k] if kind[k] == _EQUATION else max(residual[k], -v[k] * length / force)
                    primal = max(primal, abs(miss))
            before, error = error, dual / force + primal / length
            if passes == 0:
                goal = max(EXACT, min(share * error, ROUGHEST))
            elif error <= goal or before / 2 < error <= GOOD:
                break
            if not error < np.inf or steps == _MOST_STEPS or passes == _MOST_PASSES:
                break
            violation, negative = goal * length / 10, goal * force / 10
            for k in range(first, last):
                if kind[k] == _INEQUALITY:
                    binds = residual[k] + softness * v[k] > (-violation if v[k] > 0 else violation)
                    added[k] = -softness if binds else 0.0
            steps += _minimise(
                first, last, kind, starts, nodes, values, row_starts, row_nodes, column_starts, column_nodes, lower,
                parent, work, stale, crossing, softness, violation, negative, _MOST_STEPS - steps,
            )  # fmt: skip
        errors[agent] = error if error <= max(goal, GOOD) else np.inf
        if errors[agent] < np.inf:
            for k in range(first, last):
                answers[agent, order[k]] = v[k]
        else:
            failures += 1
    return failures
