"""The scaling of Python agents: from G's slopes, and from how far each block and its forces move during the run.

Equilibrating the slopes leaves something open. Where G couples two blocks, as in a saddle point, one may take longer
steps if the other takes shorter ones. So each block starts with the scale that makes its forces as large as the
others', and later gets that at which it moves as far as its forces do. For two blocks these are PDLP's first primal
weight and its update. Neither depends on the blocks' units.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, Points, Rows, Vector
from dffp_mpi.errors import InputError, suppress_failure
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.full_metric import balancing_basis
from dffp_mpi.models.python.blocks import Blocks
from dffp_mpi.models.python.game import Game
from dffp_mpi.models.scaler import EVEN, NEVER, Scaler
from dffp_mpi.operators.basis import can_join
from dffp_mpi.operators.functions import FunctionBlock
from dffp_mpi.operators.jacobian import Jacobian
from dffp_mpi.operators.products import parts_of
from dffp_mpi.operators.rescaled_agent import rescaled_agent
from dffp_mpi.operators.rescaling import rescaled_matrix, rows_of
from dffp_mpi.operators.rows import even_scales
from dffp_mpi.operators.scaling import Basis, Scaling

# For one block, and for several: the round of the first revision, the factor on the wait for the next, and the ratio
# between the largest and the least change of a scale that is worth a restart.
_ONE_BLOCK, _SEVERAL_BLOCKS = (200, 3, 16.0), (50, 2, 2.0)
_WORTH_SCALES, _GENTLE = 2.0, 32.0
_OTHER_UNITS = 100.0  # a ratio between entries' forces that is hardly chance
_FINE_GRID = 4  # with powers of 2, a block's unit could change its step fourfold
_GAIN = 0.3  # the power of a block's ratio of moves by which its scale changes
_MOST_CHANGE = 4.0
_FLOOR = 0.01  # of the mean move, which is added to each block's. So one in which nothing moves stays as it is
_ROUND_OFF = 1e-11  # of x. A smaller move says nothing


class AgentScaler(Scaler):
    """Scales have a row an agent. `points` are such rows of x, with the shared entries at their mean."""

    def __init__(
        self, context: RankContext, plain: FunctionBlock, starts: list[Points], game: Game | None, full: bool
    ) -> None:
        """The first scales are taken at the first of the `starts` at which G has slopes."""
        super().__init__(context, plain)
        self._plain, self._game, self._blocks = plain, game, Blocks(context, plain.layout, plain.agents)
        several, shape = self._blocks.are_several, (plain.size, plain.dim)
        self.has_blocks = several
        if game:
            game.scaler = self
        self.grid, self._pace = (_FINE_GRID, _SEVERAL_BLOCKS) if several else (1, _ONE_BLOCK)
        self._diagonal, self._marks = np.ones(shape), np.zeros((plain.size, 4, plain.dim))
        self._jacobians: list[Jacobian] = []
        self._is_affine = self._is_full = False
        self._is_gradient = self._on_all_ranks(lambda: plain.gradient)
        by_entry = all(len(groups) == own.dim for groups, own in zip(self._blocks.groups, plain.agents, strict=True))
        if plain.dim == 1 or not self._on_all_ranks(lambda: (several or by_entry) and not plain.noisy.any()):
            return
        if self._on_all_ranks(lambda: by_entry) and plain.layout.is_rectangular:
            self.in_full_metric, self._is_full = self._in_full_metric, full
        points = next(filter(self._probe, (np.broadcast_to(start, shape).copy() for start in starts)), None)
        if points is not None:
            scales = self._near_one(self._fitted(self._by_forces())) if several else self._fitted(self._diagonal)
            # Slopes that couple entries leave their units open, also within a block. The forces then tell them.
            if not self._is_gradient:
                least, most = self.ends((finer := self._near_one(self._fitted(self._by_forces(False)))) / scales)
                scales = finer if most > _OTHER_UNITS * least else scales
            own = zip(self._jacobians, scales, self._blocks.columns, strict=True)
            self._is_affine = self._on_all_ranks(lambda: all(J.holds_far_away(s[columns]) for J, s, columns in own))
            # Slopes that hold only near the start could freeze an entry. Among several blocks a revision soon follows.
            if self._is_affine or several or full:
                self._take_if_far(scales, _WORTH_SCALES, points)
        self.next_revision = NEVER if self._is_affine and not several else self._pace[0]

    def revise(self, u: Rows, round: int, subgradients: Rows | None = None) -> bool:
        x, self.next_revision = self.scaling.invert(u), self._pace[1] * round
        points = self._at_mean(x)
        changes = self._by_moves(u, subgradients) if self._blocks.are_several and subgradients is not None else 1.0
        is_other = bool(self._game and not self._is_affine and self._game.weigh_total(points))
        if not (self._is_affine or self._probe(points) or is_other):
            return False
        scales = self._fitted(self._diagonal * changes) if self._jacobians else self._diagonal
        if not self._take_if_far(scales, 0.0 if is_other else self._pace[2], points):
            return False
        u[:] = self.scaling.apply(x)
        self.block.watch.level(self.sum(self.block.lipschitz[:, None])[0] / self.context.count)
        return True

    def begin_at(self, u: Rows) -> None:
        if self._game:  # this may be a copy that takes over, with the full metric
            self._game.scaler = self
        before = self.block
        if self.next_revision != NEVER:
            self.revise(u, 0)
            self.next_revision, self._marks[:] = self._pace[0], 0.0
        if self.block is before is not self._plain:  # its constants are to hold here, and not at the cold start
            self._take(self._diagonal, self.scaling.basis, self._at_mean(self.scaling.invert(u)))

    def block_of(self, entry: int) -> tuple[int, int]:
        labels = self._blocks.labels
        if self._plain.layout.names or entry >= labels.size or labels[0] == labels[-1]:
            return entry, entry
        return int(labels.searchsorted(labels[entry])), int(labels.searchsorted(labels[entry], "right")) - 1

    def state(self) -> dict[str, Any]:
        state = super().state() | {"is_scaled": self.block is not self._plain}
        state |= {"basis": [array.tolist() for array in self.scaling.basis]} if self.scaling.basis else {}
        return state | (self._game.state() if self._game else {})

    def rows(self) -> dict[str, Rows]:
        rows = {"scales": self._diagonal, "marks": self._marks}
        return rows if self.inflation is None else rows | {"inflation": self.inflation}

    def restore(self, state: dict[str, Any], rows: dict[str, Rows]) -> None:
        """Before format 4 all agents had the same scales, and there were none unless the state has them."""
        super().restore(state, rows)
        scales = np.broadcast_to(rows.get("scales", state.get("scales", 1.0)), self._diagonal.shape).copy()
        self._marks[:], self._is_full = rows.get("marks", 0.0), "basis" in state
        if self._game:
            self._game.restore(state)
        self.scaling, self.block, self._diagonal = Scaling(), self._plain, scales
        if state.get("is_scaled", (scales != 1).any()):
            basis = Basis(*map(np.array, state["basis"])) if self._is_full else None
            if not self._take(scales, basis, rows["x"]):
                raise InputError("The agents fail at the checkpoint's points. Resume with the same agents.")
        self.inflation = rows.get("inflation")

    def largest(self, own: Rows) -> Rows:
        self.numbers_shared += self.block.shared
        return self._blocks.largest(self.rounded_up(own))

    def ends(self, values: Rows) -> tuple[float, float]:
        least, most = super().ends(values * self._blocks.is_held)
        negated, most = self.context.world.max(np.array([-least, most])).tolist()
        return -negated, most

    def typical(self, values: Rows) -> float:
        """The geometric mean, on the grid."""
        counts = self._blocks.is_held & (values > 0)
        total, count = self.sum(np.stack([np.log2(np.where(counts, values, 1.0)), counts], axis=1).sum(axis=2))
        return float(2 ** (np.round(self.grid * total / max(count, 1) + 0.01) / self.grid))

    def _in_full_metric(self, x: Rows) -> Scaler:
        fuller, points = copy.copy(self), self._at_mean(x)
        fuller._is_full = True
        if fuller._is_affine or fuller._probe(points):
            fuller._take_if_far(fuller._fitted(self._diagonal), 0.0, points)
        return fuller

    def _at_mean(self, x: Rows) -> Rows:
        holders, points = self.context.holders, x.copy()
        self.numbers_shared += self.block.shared
        points[:, : self.block.shared] = holders.layout.in_rows(holders.exact_sum(x) / holders.count)
        return points

    # Statistics

    def _probe(self, points: Rows) -> bool:
        """Take the Jacobians. It fails on all ranks if any agent's is not finite."""
        found: list[Jacobian] = []

        def probe() -> bool:
            for row, (agent, own) in enumerate(zip(self._plain.agents, self._blocks.columns, strict=True)):
                found.append(Jacobian(agent, points[row, own], self._diagonal[row, own], self._blocks.groups[row]))
            self._count([own.calls for own in found], resolvents=1)
            return all(np.isfinite(own.matrix).all() for own in found)

        self._jacobians = found if self._on_all_ranks(probe) else []
        return bool(self._jacobians)

    def _count(self, operators: Any, resolvents: int) -> None:
        """These calls were made by each agent."""
        self.calls += np.sum(operators), resolvents * self._plain.size, self._plain.terms @ operators

    def _in_rows(self, of_agent: Callable[[Jacobian, Vector], Vector], scales: Rows) -> Rows:
        rows = np.zeros(scales.shape)
        for out, jacobian, own, columns in zip(rows, self._jacobians, scales, self._blocks.columns, strict=True):
            out[columns] = of_agent(jacobian, own[columns])
        return rows

    def _sizes(self, scales: Rows) -> Rows:
        return scales * self._in_rows(Jacobian.slopes, scales)

    def _steps(self, scales: Rows) -> Rows:
        """In the user's variables."""
        return scales**2 / (self.ends(self._sizes(scales))[1] or self.typical(scales) ** 2)

    def _by_forces(self, by_block: bool = True) -> Rows:
        """A block with no force gets its scale from its coupling to the others, as do the private ones in the end."""
        blocks, is_shared = self._blocks, np.arange(self.block.dim) < self.block.shared
        scales = _inverse(blocks.pooled(self._in_rows(lambda own, _: own.forces(), self._diagonal), by_block))
        for _ in range(2):
            slopes = blocks.pooled(self._in_rows(Jacobian.slopes, scales), by_block)
            scales = np.where(scales > 0, scales, (self.ends(scales * slopes)[1] or 1.0) * _inverse(slopes))
        scales = np.where(scales > 0, scales, self.typical(scales))
        # An agent's own force may be nearly 0 by chance, and one long private step would shorten all shared ones.
        sizes = scales * blocks.pooled(self._in_rows(Jacobian.slopes, scales * is_shared)) * ~is_shared
        return scales * np.where(sizes > 0, self.typical(sizes) * _inverse(sizes), 1.0)

    def _near_one(self, scales: Rows) -> Rows:
        """Times one factor, such that a forward step is about 1 long. Estimates of slopes begin with that length."""
        forces, sizes = scales * self._in_rows(lambda own, _: own.forces(), scales), self._sizes(scales)
        if not (self.ends(forces)[1] and self.ends(sizes)[1]):
            return scales
        return self._tied(scales * self.typical(self._blocks.pooled(forces)) / self.typical(self._blocks.pooled(sizes)))

    def _by_moves(self, u: Rows, subgradients: Rows) -> Rows | float:
        """The factors on the scales, from the moves since the last revision."""
        values, scaling, before = np.empty_like(u), self.scaling, self._marks.copy()
        self.block.measure(u, values)
        self._count(np.ones(len(u)), resolvents=0)
        now = scaling.invert(u), scaling.invert_dual(values), scaling.invert_dual(subgradients), np.ones_like(u)
        self._marks[:] = np.stack(now, axis=1)
        x, values, subgradients, _ = (self._marks - before).transpose(1, 0, 2)
        moves = x / self._diagonal, np.hypot(values, subgradients) * self._diagonal
        squares = np.square([*moves, now[0] / self._diagonal]).sum(axis=2).T
        *totals, size, count = self.sum(np.column_stack([squares, self._blocks.is_held.sum(axis=1)]))
        if not (before[0, 3, 0] and _ROUND_OFF**2 * size < totals[0] < np.inf and 0 < totals[1] < np.inf):
            return 1.0
        self.numbers_shared += 2 * self.block.shared
        primal, dual = (
            self._blocks.pooled(move) / np.sqrt(total / count) + _FLOOR
            for move, total in zip(moves, totals, strict=True)
        )
        return ((primal / dual) ** _GAIN).clip(1 / _MOST_CHANGE, _MOST_CHANGE)

    # Choosing and taking scales

    def _fitted(self, scales: Rows) -> Rows:
        """On the grid, equal where they must be, and equilibrated. Entries that G ignores go by the linear limits."""
        blocks, layout = self._blocks, self._plain.layout
        scales, ignored = self.equilibrated(self._sizes, self._tied(scales), 1.0 if blocks.are_several else EVEN)
        if layout.is_rectangular and (free := ignored[0] & (np.arange(layout.dim) < layout.shared)).any():
            limits = [rows_of(parts, layout.dim) * own for parts, own in zip(self._parts(), scales, strict=True)]
            scales = scales * even_scales(limits, np.ones(layout.dim), free, self.sum)
        return np.where(blocks.is_held, self._tied(scales / self.typical(scales / self._diagonal)), 1.0)

    def _tied(self, scales: Rows) -> Rows:
        """The least of those that must be equal."""
        inverse = self._blocks.largest(2 ** (-np.round(self.grid * np.log2(scales) + 0.01) / self.grid))
        return 1 / np.where(inverse > 0, inverse, 1.0)

    def _parts(self) -> list[Any]:
        return [parts_of(own.resolvent, at) for own, at in zip(self._plain.agents, self._blocks.columns, strict=True)]

    def _basis(self, scales: Rows) -> Basis:
        """Where G is constant, the rows of the linear limits stand in for its slopes."""
        dim, shared, parts = self.block.dim, self.block.shared, self._parts()
        slopes, is_limited = np.zeros((len(scales), dim, dim)), np.zeros(scales.shape)
        is_constant = not self.ends(self._sizes(scales))[1]
        for row, (jacobian, own) in enumerate(zip(self._jacobians, self._blocks.columns, strict=True)):
            slopes[row][np.ix_(own, own)] = rescaled_matrix(jacobian.matrix, scales[row, own])
            if is_constant:
                limits = rows_of(parts[row], dim) * scales[row]
                slopes[row] = limits.T * _inverse(np.square(limits).sum(axis=1)) @ limits
            parts[row] = [
                (columns, part) for columns, part in parts[row] if part is not None and columns.min() < shared
            ]
            for columns, _ in parts[row]:
                is_limited[row, columns] = 1.0
        # A resolvent that ties private entries to shared ones leaves the basis no freedom there.
        is_bound = not self._on_all_ranks(lambda: not is_limited[:, shared:].any())
        flags: Flags = self._blocks.largest(is_limited)[0, :shared] > 0

        def tied(lengths: Vector) -> Vector:
            rows = np.broadcast_to(np.pad(lengths, (0, dim - shared)), scales.shape)
            return np.ones(shared) if is_bound else self._blocks.largest(rows)[0, :shared]

        return balancing_basis(self, list(slopes), flags, self._on_all_ranks(lambda: all(map(can_join, parts))), tied)

    def _take_if_far(self, scales: Rows, ratio: float, points: Rows) -> bool:
        least, most = self.ends(scales / self._diagonal)
        basis, old = (
            self._basis(scales) if self._is_full and self._jacobians else self.scaling.basis,
            self.scaling.basis,
        )
        if basis and old:
            change = old.inverse @ ((scales / self._diagonal)[0, : len(old.inverse), None] * basis.matrix)
            most = max(most, least * self.context.world.broadcast(float(np.linalg.cond(change))))
        self.was_gentle = most <= _GENTLE * least
        return (most > ratio * least or bool(basis and not old)) and self._take(scales, basis, points)

    def _take(self, scales: Rows, basis: Basis | None, points: Rows) -> bool:
        plain, made = self._plain, []
        scaling = Scaling(scales[0] if plain.layout.is_plain else scales, basis=basis)

        def make() -> bool:
            own = zip(plain.agents, self._blocks.columns, scales, strict=True)
            agents, labels = (
                [rescaled_agent(*one, basis) for one in own],
                list(map(self.context.label, range(len(scales)))),
            )
            made.append(type(plain)(agents, scaling.apply(points), labels))
            made[0].layout, made[0].solves_exactly = plain.layout, plain.solves_exactly
            self._count(made[0].set_up_calls, resolvents=1)
            return True

        if not self._on_all_ranks(make):
            return False
        self.scaling, self.block, self._diagonal = scaling, made[0], scales
        if self._jacobians and (self._blocks.are_several or not self._is_gradient):
            own, by_slopes = (self._steps(each) for each in (scales, self._fitted(np.ones(scales.shape))))
            self.inflation = np.maximum(own / by_slopes, 1.0)
        return True

    def _on_all_ranks(self, check: Callable[[], bool]) -> bool:
        holds = False
        # G need not be defined far from the run's path. A failure on that path comes again, and then names its agent.
        with suppress_failure(), np.errstate(all="ignore"):
            holds = check()
        return all(self.context.world.allgather(holds))


def _inverse(values: Any) -> Any:
    """0 where they are 0."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=(values > 0) & (values < np.inf))
