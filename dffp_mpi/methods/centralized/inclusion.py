"""What a centralized method is given, and what it yields."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from dffp_mpi.arrays import Vector


class Iterate(NamedTuple):
    x: Vector
    xi: Vector  # an element of Tx


def unchanged(x: Vector, step: float) -> Vector:
    """The resolvent of the zero operator."""
    return x


@dataclass(frozen=True)
class Inclusion:
    """0 ∈ Gx + Tx + Cx. Only the three-operator methods see C; they call G and T by the names B and A.

    Each function leaves its argument as it is, and does not reuse an array that it has returned.
    """

    operator: Callable[[Vector], Vector]
    resolvent: Callable[[Vector, float], Vector]
    second_resolvent: Callable[[Vector, float], Vector] = unchanged

    def resolve(self, point: Vector, step: float) -> Iterate:
        """Solve x + step·ξ = point with ξ ∈ Tx."""
        x = self.resolvent(point, step)
        return Iterate(x, (point - x) / step)
