"""A block as a method sees it: each call is counted. The metrics and the verdict call the block itself."""

from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import IndexRows, Indices, Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.implicit import ImplicitBlock

CALLS = ("operator", "resolvent", "terms")


def _of_the_block(name: str) -> Any:
    return property(attrgetter(f"block.{name}"))


class Counted(Block):
    # A change of the scaling replaces the block, and with it these.
    lipschitz, cocoercivity, watch = map(_of_the_block, ("lipschitz", "cocoercivity", "watch"))
    gradient, resolvent_name, work = map(_of_the_block, ("gradient", "resolvent_name", "work"))

    def __init__(self, block: Block) -> None:
        self.block, self.terms = block, block.terms
        self.dim, self.size, self.layout = block.dim, block.size, block.layout
        self.solves_exactly, self.has_natural_units = block.solves_exactly, block.has_natural_units
        self.clear_calls()

    def clear_calls(self) -> None:
        self._applied, self._resolved, self._picked = 0, 0, np.zeros(self.size, np.int64)
        self.other_calls = np.zeros(len(CALLS))  # made for the method, to revise its scaling

    def calls(self) -> Vector:
        """The `CALLS` of this rank's agents."""
        return self.calls_by_agent().sum(axis=1) + self.other_calls

    def calls_by_agent(self) -> IndexRows:
        """A column an agent. A sample of an operator that has one term is a call of that operator."""
        operator, terms = self._applied + self._picked * (self.terms == 1), self._applied * self.terms + self._picked
        return np.array([operator, np.full(self.size, self._resolved), terms])

    def apply(self, x: Rows, out: Rows) -> None:
        self._applied += 1
        self.block.apply(x, out)

    def measure(self, x: Rows, out: Rows) -> None:
        self._applied += 1
        self.block.measure(x, out)

    def sample(self, x: Rows, picks: IndexRows, out: Rows) -> None:
        wrong = _count_picks(picks, self.terms, self._picked)
        if wrong >= 0:
            raise InputError(
                f"The method picked term {picks[wrong].max()} of an agent that has {self.terms[wrong]}. "
                "Count them from 0, or draw them with self.random.picks(batch)."
            )
        self.block.sample(x, picks, out)

    def term_lipschitz(self) -> Vector:
        return self.block.term_lipschitz()

    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        self._resolved += 1
        self.block.resolve(argument, steps, out)

    def penalty(self, i: Indices, j: Indices) -> Any:
        return self.block.penalty(i, j)

    def resolve_with(self, penalty: Any, r: Rows, out: Rows, subgradients: Rows) -> None:
        self._resolved += 1
        self._applied += self.block.applies_in_solves
        self.block.resolve_with(penalty, r, out, subgradients)

    def state(self) -> dict[str, NDArray[Any]]:
        return self.block.state()

    def restore(self, saved: dict[str, NDArray[Any]]) -> None:
        self.block.restore(saved)


class CountedImplicit(Counted, ImplicitBlock):
    block: ImplicitBlock

    def resolve_whole(self, argument: Rows, steps: Rows, out: Rows) -> None:
        self._resolved += 1
        self.block.resolve_whole(argument, steps, out)

    def flat_entries(self, x: Rows) -> NDArray[np.bool_]:
        return self.block.flat_entries(x)


def counted(block: Block) -> Counted:
    if isinstance(block, Counted):
        return block
    return CountedImplicit(block) if isinstance(block, ImplicitBlock) else Counted(block)


@kernel
def _count_picks(picks: IndexRows, terms: Indices, picked: Indices) -> int:
    """Add each agent's terms to `picked`. Returns a row with a pick out of range, or −1."""
    for i in range(picks.shape[0]):
        own = 0
        for j in range(picks.shape[1]):
            if picks[i, j] >= terms[i]:
                return i
            own += picks[i, j] >= 0
        picked[i] += min(own, 1) if terms[i] == 1 else own
    return -1
