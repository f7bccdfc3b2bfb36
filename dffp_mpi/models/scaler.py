"""Choose a run's `Scaling` from statistics that its kind supplies, and revise it during the run.

The scales come from Ruiz's equilibration, which brings the largest number in each row and column to one size. The
agents share only the power of 2 above that number. So the scales are powers of 2 too: they change no digits, and do not
depend on the ranks.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.models.context import RankContext
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.scaling import Scaling

# What a kind supplies: under given scales, the largest number in each entry's rows and columns on this rank.
Sizes = Callable[[Vector], Vector]

NEVER = 2**62
EVEN = 16.0  # the ratio between sizes up to which scales gain nothing
_MOST_PASSES = 30


class Scaler:
    """A kind that revises its scaling derives from this. All methods but `state` are collective.

    Attributes:
        block: the agents in the variables of `scaling`.
        numbers_shared: how many numbers were summed or compared over the agents.
        next_revision: the round after which `revise` is due.
        advice_if_slow: a note for a run that takes many rounds.
        start: in the user's variables, a default start that suits the scaling better than the kind's own.
    """

    next_revision = NEVER
    advice_if_slow = ""
    start: Vector | None = None

    def __init__(
        self, context: RankContext, block: Block, scaling: Scaling | None = None, numbers_shared: int = 0
    ) -> None:
        self.context, self.block, self.scaling, self.numbers_shared = (
            context,
            block,
            scaling or Scaling(),
            numbers_shared,
        )

    @property
    def scales(self) -> Vector:
        return np.ones(self.block.dim) if self.scaling.scales is None else self.scaling.scales

    def revise(self, u: Rows, round: int) -> bool:
        """Whether the scaling changed, and with it `block` and `u` in place. The method must then start again."""
        return False

    def change_to(self, scaling: Scaling, block: Block) -> None:
        """The block changes in place, since the method holds it."""
        self.scaling = scaling
        vars(self.block).update(vars(block))

    def state(self) -> dict[str, Any]:
        """Numbers and lists for a checkpoint, the same on all ranks."""
        return {"next_refresh": self.next_revision, "numbers_shared": self.numbers_shared}

    def restore(self, state: dict[str, Any]) -> None:
        if state:  # earlier releases stored none for a scaling that never changes
            self.next_revision, self.numbers_shared = state["next_refresh"], state["numbers_shared"]

    # Statistics cross the ranks only in these two, by column. So they need a rectangular layout.

    def sum(self, terms: Any) -> Any:
        """Over all agents, given a row for each of this rank's."""
        self.numbers_shared += terms[0].size
        return self.context.sum_over_agents(terms)

    def largest(self, own: Vector) -> Vector:
        """Over all ranks, rounded up to a power of 2."""
        self.numbers_shared += own.size
        return self.context.world.max(np.ldexp(np.sign(own), np.frexp(own)[1]))

    def balanced(self, own_sizes: Sizes, scales: Vector) -> Vector:
        """Ruiz's iteration, from the given scales."""
        for _ in range(_MOST_PASSES):
            sizes = self.largest(own_sizes(scales))
            halves = np.trunc(np.log2(np.where(sizes > 0, sizes / sizes.max(), 1.0)) / 2)
            if not halves.any():
                break
            scales = scales / 2**halves
        return scales

    def equilibrated(self, own_sizes: Sizes) -> tuple[Vector, Flags]:
        """The present scales, or balanced ones if the sizes are uneven; and the entries whose size is 0.

        Nothing tells the scales of those entries, so they get the median change.
        """
        scales, sizes = self.scales, self.largest(own_sizes(self.scales))
        if not is_even(sizes):
            changes = self.balanced(own_sizes, scales) / scales
            changes[sizes == 0] = np.sort(changes[sizes > 0])[np.count_nonzero(sizes) // 2]
            scales = scales * changes
        return scales, sizes == 0


def is_even(sizes: Vector) -> bool:
    return bool(sizes.max() <= EVEN * sizes[sizes > 0].min(initial=np.inf))


def matrix_sizes(matrices: Sequence[Any]) -> Sizes:
    """Of square matrices that are dense or sparse."""
    from dffp_mpi.operators.rescaling import rescaled_matrix  # imported late, since it loads all sets and penalties

    def own_sizes(scales: Vector) -> Vector:
        scaled = (abs(rescaled_matrix(matrix, scales)) for matrix in matrices)
        sides = (matrix.max(axis=axis) for matrix in scaled for axis in (0, 1))
        return np.max([side if isinstance(side, np.ndarray) else side.toarray().ravel() for side in sides], axis=0)

    return own_sizes
