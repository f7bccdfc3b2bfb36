"""The usual problem classes as agents. The network solves the problem that is the sum of its agents'."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dffp_mpi.arrays import Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.adapters import as_operator
from dffp_mpi.operators.agent import Agent, AgentInBlocks
from dffp_mpi.operators.arguments import count, nonnegative_numbers
from dffp_mpi.operators.products import product


def minimisation(dim: int, gradient: Any, lipschitz: float | None = None, prox: Any = None) -> Agent:
    """Minimise f(x) + g(x), both convex: f by its `gradient`, g by its proximal map or projection."""
    return Agent(count("minimisation: dim", dim), gradient, lipschitz, prox, gradient=True)


def minimax(
    dims: tuple[int, int],
    gradients: Callable[[Vector, Vector], tuple[ArrayLike, ArrayLike]],
    lipschitz: float | None = None,
    prox_min: Any = None,
    prox_max: Any = None,
) -> Agent:
    """Minimise over u and maximise over v the convex-concave f(u) + L(u, v) − g(v); x is u, then v.

    Args:
        dims: the lengths of u and v.
        gradients: a function of u and v that returns the pair ∇ᵤL, ∇ᵥL, with no sign changed.
        lipschitz: a Lipschitz constant of that pair.
        prox_min, prox_max: the proximal maps of f and g.
    """
    if not isinstance(dims, tuple | list) or len(dims) != 2:
        raise InputError(f"minimax: dims must be the lengths of u and v, such as (3, 2), not {dims!r:.60}.")
    split, rest = (count("minimax: each of dims", length) for length in dims)
    if not callable(gradients):
        raise InputError(f"minimax: gradients must be a function of u and v, not {gradients!r:.60}.")

    def operator(x: Vector) -> Vector:
        pair = gradients(x[:split], x[split:])
        try:
            by_u, by_v = (np.ravel(part) for part in pair)
            fits = (by_u.size, by_v.size) == (split, rest)
        except (TypeError, ValueError):
            fits = False
        if not fits:
            raise InputError(
                f"minimax: gradients returned {pair!r:.60}. Return a pair of vectors of lengths {split} and "
                f"{rest}: the gradient in u, then the gradient in v."
            )
        return np.concatenate([by_u, -1.0 * by_v])

    free = prox_min is None and prox_max is None
    resolvent = None if free else product((split, prox_min), (rest, prox_max))
    return AgentInBlocks(split + rest, operator, lipschitz, resolvent, blocks=(split, rest))


def variational_inequality(dim: int, operator: Any, constraint: Any, lipschitz: float | None = None) -> Agent:
    """Find x in a convex set with ⟨Gx, y − x⟩ ≥ 0 for every y in it. `constraint` projects on the set."""
    return Agent(count("variational_inequality: dim", dim), operator, lipschitz, constraint)


def fixed_point(dim: int, mapping: Any, lipschitz: float = 1.0) -> Agent:
    """Find x = Fx, where F is the mean of the agents' mappings, each with a Lipschitz constant up to 1."""
    dim = count("fixed_point: dim", dim)
    lipschitz = float(nonnegative_numbers("fixed_point: lipschitz", lipschitz, 0))
    if lipschitz > 1:
        raise InputError(
            f"fixed_point: lipschitz is {lipschitz:g}, but the mapping must be non-expansive (1 or less). "
            "If x − Fx is monotone all the same, give that as an Agent's operator."
        )
    apply = as_operator(mapping, dim)
    return Agent(dim, lambda x: x - apply(x), 1 + lipschitz, cocoercivity=1 / (1 + lipschitz))
