"""An agent is its operators."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar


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

    # For a subclass whose agents need a kind of their own: "module:class" of a `Model` that takes (keys, agents).
    model: ClassVar[str] = ""
