"""Hide a rank's own terms in a reduction, so that only the total says anything.

The ranks form a ring, and each pair of neighbours on it has a secret stream of random numbers. One adds them to its
terms, and the other takes them away. That stops a curious rank, and is no cryptography.
"""

import secrets

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.transport.world import World

_MASK_BITS, _BITS_OF_A_MAXIMUM = 20, 10


class Masks:
    def __init__(self, world: World) -> None:
        """Collective."""
        own, heard = np.array([[float(secrets.randbits(52))]]), np.zeros((1, 1))
        world.swap({(world.rank + 1) % world.size: own}, {(world.rank - 1) % world.size: heard})
        self._keys = int(own[0, 0]), int(heard[0, 0])

    def for_sum(self, sizes: Vector, reduction: int) -> Vector:
        """Of about these `sizes`, which all ranks have alike. They have few digits, so they cancel exactly."""
        own, other = (
            np.random.default_rng([key, reduction]).integers(2**_MASK_BITS, size=sizes.shape) for key in self._keys
        )
        return np.ldexp(1.0 * (own - other), np.frexp(sizes)[1].clip(max=1000) - _MASK_BITS)


def rounded_up(values: Vector, bits: int = _BITS_OF_A_MAXIMUM) -> Vector:
    """To few digits. Whole numbers stay, since they count things."""
    digits, power = np.frexp(values)
    return np.where(values % 1 == 0, values, np.ldexp(np.ceil(np.ldexp(digits, bits)), power - bits))
