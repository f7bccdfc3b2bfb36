"""An agent is its operators."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from dffp_mpi.errors import InputError
from dffp_mpi.operators.layout import Name


@dataclass(frozen=True)
class MeanOfTerms:
    """The operator of an agent that gives only its terms."""

    sampled: Callable[..., Any]
    terms: int

    def __call__(self, x: Any) -> Any:
        return self.sampled(x, np.arange(self.terms))


@dataclass(frozen=True)
class Agent:
    """One term Gx + Tx of the sum whose zero the network looks for.

    Args:
        dim: the length of this agent's x. Without `shares`, dim − private is the same for every agent.
        operator: G, monotone and Lipschitz. A function of x, or for a linear G a NumPy array, a SciPy
            sparse matrix or a `LinearOperator`. The default is G = 0.
        lipschitz: a Lipschitz constant of G. It is estimated if left out.
        resolvent: (I + step·T)⁻¹ as a function of x and step, or an object with such a `prox` method, as
            PyProximal's have. The default is T = 0.
        cocoercivity: a number c with ⟨Gx − Gy, x − y⟩ ≥ c‖Gx − Gy‖².
        gradient: G is the gradient of a convex function, which gives c = 1/L.
        private: how many of the last entries belong to this agent alone. They never cross a link.
        shares: names for the other entries, in order, with their sizes. Agents that use a name agree on it, and the
            sum in its entries is over those agents alone.
        update: a function that changes the data of G and T. `Solver.solve(values=)` calls it as `update(**values)`.
        terms, sampled: G is the mean of so many terms, and `sampled(x, picks)` is the mean of those with these indices.
            `operator` may then be left out.
        noisy: `operator` is random, with the mean G. Nothing can then confirm a solution, so no run says `converged`.
    """

    dim: int
    operator: Any = None
    lipschitz: float | None = None
    resolvent: Any = None
    _: KW_ONLY
    cocoercivity: float | None = None
    gradient: bool = False
    private: int = 0
    shares: Mapping[str, int] | None = None
    update: Callable[..., object] | None = None
    terms: int | None = None
    sampled: Callable[..., Any] | None = None
    noisy: bool = False

    # For a subclass whose agents need a kind of their own: "module:class" of a `Model` that takes (keys, agents).
    model: ClassVar[str] = ""

    def __post_init__(self) -> None:
        if self.sampled is not None and (self.operator is None or isinstance(self.operator, MeanOfTerms)):
            object.__setattr__(self, "operator", MeanOfTerms(self.sampled, self.terms or 0))

    def _names(self) -> list[Name] | None:
        """Of its shared entries, in its own order."""
        return None if self.shares is None else [Name(name, "shared", (int(n),)) for name, n in self.shares.items()]

    def _check_values(self, values: Mapping[str, Any]) -> None:
        if not callable(self.update):
            raise InputError("it takes no new values. Give its Agent a function for them, as update=f.")
        try:
            inspect.signature(self.update).bind(**values)
        except TypeError as error:
            raise InputError(f"its update does not take these values: {error}.") from None
        except ValueError:  # a built-in function may have no signature
            pass
        for name, value in values.items():
            if isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind == "f" and np.isnan(value).any():
                raise InputError(f"its new value of {name!r} holds a NaN. Give numbers.")

    def _with_values(self, values: Mapping[str, Any]) -> "Agent":
        assert self.update
        self.update(**values)
        return self

    def _placeholder(self) -> "Agent":
        """An agent that can stand beside this one's peers, and adds nothing to the problem."""
        if self._names() is None:
            return Agent(self.dim - self.private, gradient=True)
        return Agent(1, gradient=True, private=1, shares={})


@dataclass(frozen=True, kw_only=True)
class AgentInBlocks(Agent):
    """Attributes:
    blocks: the lengths of the parts of x that may differ in their units, such as the two sides of a saddle.
    may_fall: G has terms that the user did not write, so it is no mistake of theirs if it is not monotone.
    """

    blocks: tuple[int, ...] = ()
    may_fall: bool = False
