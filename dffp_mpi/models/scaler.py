"""Choose a run's `Scaling` from statistics that its kind supplies, and revise it during the run.

The scales come from Ruiz's equilibration, which brings the largest number in each row and column to one size. The
agents share that number only as rounded up to a grid. So the scales do not depend on the ranks.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Flags, Points, Rows, Vector
from dffp_mpi.models.context import RankContext
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.scaling import Scaling

# What a kind supplies: under given scales, the largest number in each entry's rows and columns on this rank.
Sizes = Callable[[Points], Points]

NEVER = 2**62
EVEN = 16.0  # the ratio between sizes up to which scales gain nothing
_MOST_PASSES = 30
WIDEST_FOR_FULL, _WIDEST_FOR_ADVICE = 100, 2000  # entries, for a full metric that nobody asked for


class Scaler:
    """A kind that revises its scaling derives from this. All methods but `state` are collective.

    Attributes:
        block: the agents in the variables of `scaling`.
        numbers_shared: how many numbers were summed or compared over the agents.
        calls: of this rank's operators, resolvents and terms, to choose the scales.
        next_revision: the round after which `revise` is due.
        start: in the user's variables, a default start that suits the scaling better than the kind's own.
        grid: the scales' steps to a factor of 2. With 1 they are powers of 2, and change no digits.
        inflation: by how much each entry's step is longer than G's slopes alone would make it.
        was_gentle: the last change was small. A large one would magnify the round-off in the multipliers.
        has_blocks: x has parts that may each have a unit of their own.
        in_full_metric: if the kind offers one, makes the scaler with a basis, for rows in the user's variables.
    """

    next_revision, grid, has_blocks, was_gentle = NEVER, 1, False, False
    start: Vector | None = None
    inflation: Rows | None = None
    in_full_metric: "Callable[[Rows], Scaler] | None" = None

    def __init__(
        self, context: RankContext, block: Block, scaling: Scaling | None = None, numbers_shared: int = 0
    ) -> None:
        self.context, self.block, self.scaling, self.numbers_shared = (
            context,
            block,
            scaling or Scaling(),
            numbers_shared,
        )
        self.calls = np.zeros(3)

    @property
    def scales(self) -> Vector:
        return np.ones(self.block.dim) if self.scaling.scales is None else self.scaling.scales

    def revise(self, u: Rows, round: int, subgradients: Rows | None = None) -> bool:
        """Whether the scaling changed, and with it `block`, and `u` in place. The method must then start again."""
        return False

    def begin_at(self, u: Rows) -> None:
        """For a warm start. A scaling that follows the iterates is taken there, and `u` changes with it."""
        if self.next_revision != NEVER:
            self.revise(u, self.next_revision)

    def advice(self) -> str:
        """For a run that is slower than its network explains."""
        if not self.in_full_metric or self.scaling.basis or self.block.shared > _WIDEST_FOR_ADVICE:
            return ""
        width = self.scaling.centring.means.size if self.scaling.centring else self.block.shared
        return (
            'If the problem is ill-conditioned, as with columns that are nearly dependent, method.metric = "full" is '
            f"faster. It has the agents add up matrices of {width**2:,} numbers."
        )

    def block_of(self, entry: int) -> tuple[int, int]:
        """On the root: the first and the last entry of its block, where x is one vector of several blocks."""
        return entry, entry

    def state(self) -> dict[str, Any]:
        """Numbers and lists for a checkpoint, the same on all ranks."""
        return {"next_refresh": self.next_revision, "numbers_shared": self.numbers_shared}

    def rows(self) -> dict[str, Rows]:
        """For a checkpoint too, with a row an agent."""
        return {}

    def restore(self, state: dict[str, Any], rows: dict[str, Rows]) -> None:
        if state:  # earlier releases stored none for a scaling that never changes
            self.next_revision, self.numbers_shared = state["next_refresh"], state["numbers_shared"]

    def sum(self, terms: Any) -> Any:
        """Over all agents, given a row for each of this rank's."""
        self.numbers_shared += terms[0].size
        return self.context.sum_over_agents(terms)

    def largest(self, own: Points) -> Points:
        """Over all ranks, rounded up to the grid."""
        self.numbers_shared += own.size
        return self.context.world.max(self.rounded_up(own))

    def rounded_up(self, sizes: Points) -> Points:
        fractions, exponents = np.frexp(sizes)
        steps = np.floor(self.grid * np.log2(np.where(fractions > 0, fractions, 0.5))) + 1
        return np.ldexp(np.sign(fractions) * 2 ** (steps / self.grid), exponents)

    def ends(self, values: Points) -> tuple[float, float]:
        """The least and the largest of the positive values, where all ranks have the same."""
        return float(values[values > 0].min(initial=np.inf)), float(values.max())

    def typical(self, values: Points) -> float:
        """Of the positive values."""
        return float(np.sort(values[values > 0])[np.count_nonzero(values) // 2])

    def balanced(self, own_sizes: Sizes, scales: Points) -> Points:
        """Ruiz's iteration, from the given scales. On a fine grid it ends once the sizes no longer draw together."""
        spread = math.inf
        for _ in range(_MOST_PASSES):
            least, most = self.ends(sizes := self.largest(own_sizes(scales)))
            before, spread = spread, most / least
            if not spread >= (4 if self.grid == 1 else 2) or (self.grid > 1 and spread > 0.9 * before):
                break
            steps = np.floor(self.grid * np.log2(most / np.where(sizes > 0, sizes, most)) / 2 + 1e-9)
            scales = scales * 2 ** (steps / self.grid)
        return scales

    def equilibrated(self, own_sizes: Sizes, scales: Points, even: float = EVEN) -> tuple[Points, Flags]:
        """The given scales, or balanced ones if the sizes are not `even`; and the entries whose size is 0.

        Nothing tells the scales of those entries, so they get a typical change.
        """
        least, most = self.ends(sizes := self.largest(own_sizes(scales)))
        if most > even * least:
            changes = self.balanced(own_sizes, scales) / scales
            scales = scales * np.where(sizes > 0, changes, self.typical(changes * (sizes > 0)))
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
