"""The players of a monotone game, as agents.

A shared limit Σ(Aᵢuᵢ − bᵢ) ≤ 0 has a price λ ≥ 0, which the players that name it share. Each adds Aᵢᵀλ to its gradient
Fᵢ, and has bᵢ − Aᵢuᵢ as its operator in λ. The solution is the variational equilibrium: all pay the same price.

In an aggregative game the n players also share the total s = ΣMᵢuᵢ, in which each has the operator K(s/n − Mᵢuᵢ). Any
invertible K gives the same solution. `models/python/game.py` chooses one that keeps the players monotone.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.agent import Agent, AgentInBlocks
from dffp_mpi.operators.arguments import count, numbers, require_same_length
from dffp_mpi.operators.layout import Name, ranges
from dffp_mpi.operators.lipschitz import spectral_norm
from dffp_mpi.operators.products import product
from dffp_mpi.operators.resolvent import Resolvent
from dffp_mpi.operators.sets import nonnegative

Coupled = Mapping[str, tuple[ArrayLike, ArrayLike]]
TOTAL = "total"


@dataclass(frozen=True, kw_only=True)
class Player(AgentInBlocks):
    """Attributes:
    own, prices: where its decision and the prices lie in its x.
    names: of its shared entries, or None if they are all players' decisions as one plain vector.
    by_name: makes the same player with `names`, for a game in which others have them.
    """

    own: slice
    prices: slice
    constraint: Any
    names: tuple[Name, ...] | None
    by_name: Callable[[], "Player"] | None = None

    def _names(self) -> list[Name] | None:
        return None if self.names is None else list(self.names)


@dataclass(frozen=True, kw_only=True)
class AggregativePlayer(Player):
    """Its x is the total, the prices and its decision. The game fills in the arrays, once it knows all players.

    Attributes:
        linear: the matrix of G, less that of the gradient.
        total_bounds: empty, or the least and the largest total at which the gradient is called.
    """

    marginal_cost: Callable[[Vector, Vector], Vector]
    contribution: Rows
    linear: Rows
    total_bounds: list[Vector]

    def set_weight(self, K: Rows, players: int) -> None:
        self.linear[: len(K), : len(K)], self.linear[: len(K), self.own] = K / players, -K @ self.contribution


def player(
    dims: Sequence[int],
    index: int,
    gradient: Callable[[Vector], ArrayLike],
    constraint: Any = None,
    lipschitz: float | None = None,
    *,
    sees: Iterable[int] | None = None,
    coupled: Coupled | None = None,
) -> Agent:
    """One player of a monotone game. x is all players' decisions, one block after another, and then any prices.

    Args:
        dims: each player's number of decisions.
        index: this player's place among them, from 0.
        gradient: of its cost in its own block, as a function of all decisions.
        constraint: a projection or proximal map on its own block.
        sees: the other players on whose decisions the gradient depends. It gets 0 in place of the rest.
        coupled: by name a pair (A, b), for the limit Σ(A @ own − b) ≤ 0 over the players that name it.
    """
    if not isinstance(dims, Sequence | np.ndarray) or not len(dims):
        raise InputError(f"player: dims must list each player's size, such as [2, 2, 1], not {dims!r:.60}.")
    sizes = [size if type(size) is int and size > 0 else count("player: each of dims", size) for size in dims]
    if not isinstance(index, int | np.integer) or not 0 <= index < len(sizes):
        raise InputError(
            f"player: index is {index!r:.60}, but dims has players 0 to {len(sizes) - 1}. Make them agree."
        )
    if not callable(gradient):
        raise InputError(f"player: gradient must be a function of all players' decisions, not {gradient!r:.60}.")
    _check_constraint("player", constraint, sizes[index])
    seen, limits = _seen(sees, int(index), len(sizes)), _limits("player", coupled, sizes[index])
    make = partial(_player, sizes, int(index), gradient, constraint, lipschitz, seen, *limits)
    return make(named=sees is not None or bool(coupled))


def _player(
    sizes: list[int], index: int, gradient: Any, constraint: Any, lipschitz: float | None, seen: list[int],
    priced: list[Name], A: Rows, b: Vector, named: bool,
) -> Player:  # fmt: skip
    lengths, whole = [sizes[other] for other in seen], sum(sizes)
    before, size, held = sum(lengths[: seen.index(index)]), sizes[index], sum(lengths)
    own, prices = slice(before, before + size), slice(held, held + b.size)
    places = ranges((np.cumsum(sizes) - sizes)[seen], lengths)

    def operator(x: Vector) -> Vector:
        value, joint = np.zeros(x.size), x[:held]
        if held < whole:
            joint = np.zeros(whole)
            joint[places] = x[:held]
        if b.size:  # first, since the gradient may overwrite its argument
            value[own], value[prices] = x[prices] @ A, b - A @ x[own]
        value[own] += _checked("player", gradient(joint), size)
        return value

    parts = [(before, None), (size, constraint), (held - before - size, None), (b.size, nonnegative())]
    resolvent = product(*(part for part in parts if part[0])) if constraint is not None or b.size else None
    digits = len(str(len(sizes) - 1))  # names are sorted as text
    names = (*(Name(f"player {k:0{digits}}", "shared", (sizes[k],)) for k in seen), *priced) if named else None
    return Player(
        held + b.size,
        operator,
        lipschitz + spectral_norm(A) if b.size and isinstance(lipschitz, int | float) else lipschitz,
        resolvent,
        blocks=(*lengths, *(name.size for name in priced)),
        own=own,
        prices=prices,
        constraint=constraint,
        names=names,
        by_name=partial(_player, sizes, index, gradient, constraint, lipschitz, seen, priced, A, b, named=True),
    )


def aggregative_player(
    size: int,
    gradient: Callable[[Vector, Vector], ArrayLike],
    contribution: ArrayLike | None = None,
    constraint: Any = None,
    coupled: Coupled | None = None,
) -> Agent:
    """One player of a game in which the others matter only through a total. Its decision stays private.

    Args:
        size: its number of decisions.
        gradient: `gradient(own, total)` is the derivative of its cost in its own decision, its effect on the total
            included.
        contribution: a matrix, such that total = Σ contribution @ own. The default is the identity.
        constraint: a projection or proximal map on its decision.
        coupled: by name a pair (A, b), for the limit Σ(A @ own − b) ≤ 0 over the players that name it.
    """
    size = count("aggregative_player: size", size)
    if not callable(gradient):
        raise InputError(f"aggregative_player: gradient must be a function of own and total, not {gradient!r:.60}.")
    M = np.eye(size) if contribution is None else _matrix("aggregative_player: contribution", contribution, size)
    _check_constraint("aggregative_player", constraint, size)
    priced, A, b = _limits("aggregative_player", coupled, size)
    shared, total, bounds = len(M) + b.size, slice(len(M)), list[Vector]()
    own, prices, linear = slice(shared, shared + size), slice(len(M), shared), np.zeros((shared + size,) * 2)
    linear[prices, own], linear[own, prices] = -A, A.T
    offset = np.concatenate([np.zeros(len(M)), b, np.zeros(size)])

    def marginal_cost(own: Vector, total: Vector) -> Vector:
        return _checked("aggregative_player", gradient(own, total), size)

    def operator(x: Vector) -> Vector:
        value = linear @ x + offset
        value[own] += marginal_cost(x[own], x[total].clip(*bounds) if bounds else x[total])
        return value

    parts = [(len(M), None), (b.size, nonnegative()), (size, constraint)]
    return AggregativePlayer(
        shared + size,
        operator,
        resolvent=product(*(part for part in parts if part[0])),
        private=size,
        may_fall=True,
        own=own,
        prices=prices,
        constraint=constraint,
        names=(Name(TOTAL, "shared", (len(M),)), *priced),
        marginal_cost=marginal_cost,
        contribution=M,
        linear=linear,
        total_bounds=bounds,
    )


def _check_constraint(who: str, constraint: Any, size: int) -> None:
    if isinstance(constraint, Resolvent) and constraint.dim not in (None, size):
        raise InputError(f"{who}: constraint takes {constraint.dim} entries. Give one for this player's own {size}.")


def _checked(who: str, slope: Any, size: int) -> Vector:
    slope = slope if type(slope) is np.ndarray and slope.ndim == 1 else np.ravel(slope)
    if slope.size != size:
        raise InputError(f"{who}: gradient returned {slope.size} numbers. Return this player's own {size}.")
    if slope.dtype.kind not in "biuf":
        raise InputError(f"{who}: gradient returned {slope!r:.60}. Return real numbers.")
    return slope


def _seen(sees: Any, index: int, players: int) -> list[int]:
    """In order, and with the player itself."""
    if sees is None:
        return list(range(players))
    others: list[Any] = list(sees) if isinstance(sees, Iterable) else [None]
    if not all(isinstance(k, int | np.integer) and not isinstance(k, bool) and 0 <= k < players for k in others):
        raise InputError(f"player: sees is {sees!r:.60}. List players by their places, from 0 to {players - 1}.")
    return sorted({index, *map(int, others)})


def _matrix(name: str, given: Any, size: int) -> Rows:
    """A vector is one row. For a player with one decision it is the column."""
    matrix = numbers(name, given, 0, 1, 2)
    matrix = matrix if matrix.ndim == 2 else matrix.reshape((-1, 1) if size == 1 else (1, -1))
    if matrix.shape[1] != size:
        raise InputError(f"{name} has {matrix.shape[1]} columns. Give one for each of this player's {size} decisions.")
    return matrix


def _limits(who: str, coupled: Any, size: int) -> tuple[list[Name], Rows, Vector]:
    """The prices' names, and all A and b in their order."""
    coupled = {} if coupled is None else coupled
    if not isinstance(coupled, Mapping) or not all(
        isinstance(name, str) and name and isinstance(pair, tuple | list) and len(pair) == 2
        for name, pair in coupled.items()
    ):
        raise InputError(f'{who}: coupled is {coupled!r:.60}. Give names with pairs, such as {{"river": (A, b)}}.')
    names, matrices, bounds = [], [np.empty((0, size))], [np.empty(0)]
    for name, (A, b) in coupled.items():
        where = f"{who}: coupled[{name!r}]"
        A, b = _matrix(f"{where}: A", A, size), numbers(f"{where}: b", b, 0, 1)
        require_same_length(f"{where}: A and b", A, b)
        names.append(Name(name, "<=", (len(A),)))
        matrices.append(A)
        bounds.append(b + np.zeros(len(A)))
    return names, np.vstack(matrices), np.concatenate(bounds)
