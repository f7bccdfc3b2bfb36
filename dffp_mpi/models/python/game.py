"""What the players of a game need of one another: the weight of an aggregative game's total, and the game's check."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import suppress_failure
from dffp_mpi.models.base import Evidence
from dffp_mpi.models.context import RankContext
from dffp_mpi.models.scaler import Scaler
from dffp_mpi.operators.adapters import as_operator, as_resolvent
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.jacobian import Jacobian
from dffp_mpi.operators.layout import Layout
from dffp_mpi.operators.players import TOTAL, AggregativePlayer, Player
from dffp_mpi.operators.products import parts_of, product
from dffp_mpi.operators.rescaling import bounds_of, rescaled_resolvent
from dffp_mpi.operators.resolvent import norm

_LEAST_EIGENVALUE = 1e-3  # of K, where its diagonal is 1
_WORTH_A_RESTART = 1.25  # the factor by which K's diagonal has changed
_FROM_THE_START = 1e-3  # of the start's size: the least move that a player is asked about, if x tends to 0
_VANISHING = 1e-30


class Game:
    """The agents of this rank that are players, among any others. Making one and its methods are collective."""

    scaler: Scaler  # that of the run, whose variables say how large a move is

    def __init__(self, context: RankContext, layout: Layout, agents: Sequence[Agent]) -> None:
        self._context, self._layout = context, layout
        self._players = {row: agent for row, agent in enumerate(agents) if isinstance(agent, Player)}
        self._aggregative = {row: one for row, one in self._players.items() if isinstance(one, AggregativePlayer)}
        counts = context.world.allgather([len(one.contribution) for one in self._aggregative.values()])
        sizes = [size for theirs in counts for size in theirs]
        self._count, self._size, self._rows = len(sizes), max(sizes, default=0), len(agents)
        self._K = np.zeros((self._size, self._size))
        self.gain = math.nan  # as of the latest check

    @property
    def is_aggregative(self) -> bool:
        return self._count > 0

    def first_total(self) -> Vector:
        """That of the decisions nearest to 0. It also tells the players between which totals they are asked."""
        terms = np.zeros((self._rows, 5, self._size))
        for row, one in self._aggregative.items():
            M, size = one.contribution, one.contribution.shape[1]
            ends = M * bounds_of(parts_of(one.constraint, np.arange(size)), size)[:, None, :]
            ends = np.sort(np.where(M != 0, ends, 0.0), axis=0).sum(axis=2)
            terms[row, :2], terms[row, 2:4] = np.where(np.isfinite(ends), ends, 0.0), np.isinf(ends)
            terms[row, 4] = M @ self._nearest(one, np.zeros(size))
        sums = self._context.sum_over_agents(terms)
        bounds = np.where(sums[2:4] > 0, [[-np.inf], [np.inf]], sums[:2])
        for one in self._aggregative.values():
            # A copy of the total may stray where no decisions lead, and a curved gradient may have no value there.
            # An affine one is left alone, since a kink would cost rounds.
            one.total_bounds[:] = [] if self._is_affine(one, sums[4], bounds) else bounds
        return sums[4]

    def weigh_total(self, points: Rows) -> bool:
        """Whether K changed. It is Dᵀ, for the D that best fits ∂Fᵢ/∂s = MᵢᵀD, as a market's price slopes do exactly.

        A K that is too small would not keep the game monotone, so it is at least the inverse of the total's response
        to a price, Σ MᵢQᵢ⁻¹Mᵢᵀ for the players' own slopes Q.
        """
        if not self.is_aggregative:
            return False
        size, decisions, terms = self._size, {}, np.zeros((self._rows, self._size))
        for row, one in self._aggregative.items():
            decisions[row] = self._nearest(one, points[row, self._layout.columns_of(row)][one.own])
            terms[row] = one.contribution @ decisions[row]
        total, slopes = self._context.sum_over_agents(terms), np.zeros((self._rows, 2 * size + 1, size))
        for row, one in self._aggregative.items():
            with suppress_failure(), np.errstate(all="ignore"):
                by_total, by_own = np.split(_slopes(one, decisions[row], total), [size], axis=1)
                M, own = one.contribution, np.abs(by_own.diagonal())
                found = np.vstack([M @ M.T, M @ by_total, M**2 @ np.where(own > 0, 1 / own, 0.0)])
                slopes[row] = found if np.isfinite(found).all() else 0.0
        sums, world = self._context.sum_over_agents(slopes), self._context.world
        K: Any = world.broadcast(_weight(sums[:size], sums[size:-1], sums[-1]) if world.is_root else None)
        new, old = K.diagonal(), self._K.diagonal()
        if (np.maximum(new, old) < _WORTH_A_RESTART * np.minimum(new, old)).all():
            return False
        self.restore({"total_weight": K})
        return True

    def state(self) -> dict[str, Any]:
        return {"total_weight": self._K.tolist()} if self.is_aggregative else {}

    def restore(self, state: dict[str, Any]) -> None:
        self._K = np.array(state.get("total_weight", self._K))
        for one in self._aggregative.values():
            one.set_weight(self._K, self._count)

    def check(self, points: Rows, start: Rows) -> Evidence:
        """The most that a player could gain alone, to first order, by a move about as large as its decision.

        It pays the prices of the shared limits. The scale of its gain is what its cost changes by over such a move.
        """
        scaler = self.scaler
        scales = np.broadcast_to(1.0 if scaler.scaling.scales is None else scaler.scaling.scales, points.shape)
        start, found = np.broadcast_to(start, points.shape), [(0.0, 0.0, 1.0, "")]
        for row, one in self._players.items():
            columns = self._layout.columns_of(row)
            x, scale, gain = points[row, columns], scales[row, columns], math.inf
            size = max(norm(x / scale), _FROM_THE_START * norm(start[row, columns] / scale))
            length = max(norm((x / scale)[one.own]), size * math.sqrt(x[one.own].size / x.size))
            cost = scaler.block.lipschitz[row] * length**2
            with suppress_failure(), np.errstate(all="ignore"):
                x[one.own] = self._nearest(one, x[one.own])
                slope, u = (as_operator(one.operator, one.dim)(x) * scale)[one.own], (x / scale)[one.own]
                step = length / (norm(slope) or 1.0)
                resolve = as_resolvent(rescaled_resolvent(one.constraint, scale[one.own]), u.size)
                move = u - resolve(u - step * slope, step) if length and slope.any() else 0 * u
                gain, cost = float(move @ move) / (step or 1.0), cost + norm(slope) * length
            found.append((gain / cost if cost else 0.0, gain, cost, self._context.label(row)))
        worst = self._context.world.allgather((max(found), max(one[1] for one in found)))
        (_, gain, cost, label), self.gain = max(one for one, _ in worst), max(most for _, most in worst)
        return Evidence("gain", gain, cost, 0.0, label if self._context.collects else "")

    def total_in(self, layout: Layout) -> Any:
        """By entry, whether it belongs to the total."""
        return np.array([name.key == (False, TOTAL) for name in layout.names], dtype=bool)[layout.name_of_entry]

    def _nearest(self, one: Player, decision: Vector) -> Vector:
        with suppress_failure():  # which comes again in the first round, and then names its agent
            return as_resolvent(one.constraint, decision.size)(decision, _VANISHING)
        return decision

    def _is_affine(self, one: AggregativePlayer, total: Vector, bounds: Rows) -> bool:
        decision = self._nearest(one, np.ones(one.contribution.shape[1]))
        way = 2 * (np.abs(np.where(np.isfinite(bounds), bounds, 0.0)).max(axis=0) + np.abs(total)) + 1
        with suppress_failure(), np.errstate(all="ignore"):
            low, middle, high = (one.marginal_cost(decision.copy(), total + k * way).copy() for k in (-1.0, 0.5, 1.0))
            return bool((np.abs(low + 3 * high - 4 * middle) <= 1e-9 * (np.abs(low) + np.abs(high))).all())
        return False


def _slopes(one: AggregativePlayer, decision: Vector, total: Vector) -> Rows:
    """Of the gradient, in the total and then in the decision."""
    size, point = total.size, np.append(total, decision)

    def operator(x: Vector) -> Vector:
        within = x[:size].clip(*one.total_bounds) if one.total_bounds else x[:size]
        return np.append(np.zeros(size), one.marginal_cost(x[size:], within))

    agent = Agent(point.size, operator, resolvent=product((size, None), (decision.size, one.constraint)))
    return Jacobian(
        agent, point, np.where(point != 0, np.abs(point), 1.0), list(np.arange(point.size)[:, None])
    ).matrix[size:]


def _weight(gram: Rows, fitted: Rows, response: Vector) -> Rows:
    """With a positive definite symmetric part, also where players gain from one another."""
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))[:, None]
    K = (np.linalg.pinv(gram / lengths / lengths.T, 1e-12) @ (fitted / lengths) / lengths).T
    diagonal = np.maximum(np.abs(K.diagonal()), 1 / np.where(response > 0, response, np.inf))
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    K = K / roots / roots[:, None]
    np.fill_diagonal(K, 1.0)
    values, vectors = np.linalg.eigh(K + K.T)
    K = (vectors * np.abs(values / 2).clip(_LEAST_EIGENVALUE)) @ vectors.T + (K - K.T) / 2
    return K * roots * roots[:, None]
