"""A block: the operators of one rank's agents, which work in place on one row an agent."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import IndexRows, Indices, Rows, Vector
from dffp_mpi.operators.layout import Layout


class Watch:
    """Keeps a block's Lipschitz constants valid during a run. This base class is for exact ones, and does nothing."""

    def __init__(self, lipschitz: Vector) -> None:
        self.lipschitz = lipschitz

    def outgrown(self) -> bool:
        """Whether a constant was seen to be too small."""
        return False

    def needed(self) -> Vector:
        """The constants that would do near the latest iterates. This leaves no trace on the run."""
        return self.lipschitz

    def level(self, mean: float) -> None:
        """Raise estimated constants that are far below the `mean` of all agents'."""

    def lift(self, x: Rows, mean: float) -> None:
        """Raise those that were too small, given the `mean` of all, and put `x` back to the last `trust`."""

    def lower(self, mean: float) -> None:
        """Lower the constants to those needed, but not below the `mean` of all agents' needs."""

    def trust(self) -> None:
        """Mark the present points as those to go back to: no constant has been too small so far."""

    def observe_sum(
        self, mean: Vector, total: Vector, value_norms: float, add_up: Callable[[list[Vector]], Vector]
    ) -> bool:
        """Take in `total` = ΣGᵢ at `mean`, whose terms' norms add up to `value_norms`. True if there is a new warning.

        `add_up` sums vectors over all entries of x, and is collective.
        """
        return False

    def has_warnings(self) -> bool:
        return False

    def take_warnings(self) -> list[tuple[int, str]]:
        """What was seen of the agents since the last call, by row."""
        return []


class Block(ABC):
    """The constants hold one number an agent.

    Attributes:
        layout: what the columns of the rows stand for. By default all agents agree on all `dim` of them.
        lipschitz: of each Gᵢ, and 0 where Gᵢ is constant.
        cocoercivity: the c of each Gᵢ: 0 where there is none, infinite where Gᵢ is constant.
        gradient: every Gᵢ here is the gradient of a convex function.
        terms: how many each Gᵢ is the mean of. One that cannot be sampled has 1.
        noisy: the Gᵢ whose values are random.
        resolvent_name: names T if these agents share one. Where all ranks give the same name, the
            forward-backward residual is defined.
        watch: revises the constants, where they are not known for certain.
        solves_exactly: every Gᵢ is constant, and `resolve_with` solves the agent's whole problem. `auto` then takes its
            round with exact local solves. If it `applies_in_solves`, each of them evaluates G.
        has_natural_units: a step of 1 suits the data.
        work: for such a block, the numbers in an agent's problem, as a mean over all ranks.
        precision: relative, to which another release gives the same resolvents.
    """

    solves_exactly = applies_in_solves = has_natural_units = False
    precision = 1e-9
    work = 0.0

    def __init__(
        self,
        dim: int,
        lipschitz: Vector,
        *,
        cocoercivity: Vector | None = None,
        gradient: bool = False,
        resolvent_name: str | None = None,
    ) -> None:
        self.dim, self.size = dim, len(lipschitz)
        self.layout = Layout.all_shared(dim, self.size)
        self.lipschitz = np.array(lipschitz, dtype=np.float64)
        constant = self.lipschitz == 0
        if cocoercivity is None:
            cocoercivity = gradient / np.where(constant, 1.0, self.lipschitz)
        self.cocoercivity = np.where(constant, np.inf, cocoercivity)
        self.gradient = gradient or bool(constant.all())
        self.resolvent_name = resolvent_name
        self.terms, self.noisy = np.ones(self.size, dtype=np.int64), np.zeros(self.size, dtype=bool)
        self.watch = Watch(self.lipschitz)

    @property
    def shared(self) -> int:
        """How many of the first columns hold entries that agents must agree on."""
        return self.layout.shared

    @property
    def private(self) -> Indices:
        """How many entries of its own each agent has after these."""
        return self.layout.private

    @abstractmethod
    def apply(self, x: Rows, out: Rows) -> None:
        """outᵢ = Gᵢxᵢ. Raise `AgentFault` with the row of an agent that fails."""

    @abstractmethod
    def resolve(self, argument: Rows, steps: Vector, out: Rows) -> None:
        """outᵢ = (I + stepsᵢ·Tᵢ)⁻¹ argumentᵢ. The metrics pass the first agent's row alone."""

    def sample(self, x: Rows, picks: IndexRows, out: Rows) -> None:
        """outᵢ = the mean of the terms picksᵢ of Gᵢ at xᵢ. A negative pick is none, and without any outᵢ is unset."""
        self.apply(x, out)

    def term_lipschitz(self) -> Vector:
        """For each agent, the largest Lipschitz constant of a term."""
        return self.lipschitz

    def penalty(self, i: Indices, j: Indices) -> Any:
        """For a block that `solves_exactly`: a matrix M with entries in these cells of the flattened rows.

        They may repeat, and then add up. `set(values)` on the result fills them in.
        """
        raise NotImplementedError

    def resolve_with(self, penalty: Any, r: Rows, out: Rows, subgradients: Rows) -> None:
        """Solve 0 ∈ Gx + Tx + Mx − r, and give that member of Tx as well. `out` has the last x."""
        raise NotImplementedError

    def measure(self, x: Rows, out: Rows) -> None:
        """`apply` for the metrics, which must leave no trace on the run."""
        self.apply(x, out)

    def state(self) -> dict[str, NDArray[Any]]:
        """Arrays, a row an agent, that a checkpoint saves and fills again in place."""
        return {}

    def restore(self, saved: dict[str, NDArray[Any]]) -> None:
        for name, array in self.state().items():
            array[...] = saved[name]

    @contextmanager
    def leaving_no_trace(self) -> Iterator[None]:
        """For calls off the run's path. They may change the `state`, such as a solver's warm start."""
        kept = {name: array.copy() for name, array in self.state().items()}
        yield
        self.restore(kept)


class Support(ABC):
    """The support functions of the agents' sets. They are all that `models/infeasibility.py` needs for a proof.

    Agent i's set has the rows that it can bring about at any cost. In a variable's column such a row has the value of
    that variable. In a price's column it has a member of (Gᵢ + Tᵢ)x, which is the slack that the agent leaves in the
    coupled constraint. At a solution the variables agree, and the slacks add up to 0.

    Attributes:
        is_price: for the shared columns, as one flag for all, a vector, or a row an agent.
        is_limit: in the same way, the prices that cannot be negative.
    """

    is_price: Any = False
    is_limit: Any = False

    @abstractmethod
    def support(self, directions: Rows) -> Rows:
        """For each agent, a proven upper bound on ⟨directionᵢ, s⟩ over all s in its set, or infinity.

        The bound is given as a row of terms that add up to it, so that their sizes show its round-off.
        """
