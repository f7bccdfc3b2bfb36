"""The agents as the metrics and the verdict see them: without those that a simulated outage has cut off for good."""

import copy
from typing import NamedTuple

import numpy as np

from dffp_mpi.arrays import Flags, Rows, Vector
from dffp_mpi.operators.block import Block
from dffp_mpi.transport.holders import Holders


class Observed(NamedTuple):
    """In the method's variables. The resolvents of `block` take `argument` to `x`."""

    block: Block
    x: Rows
    argument: Rows

    def without(self, absent: Flags, holders: Holders) -> "Observed":
        """These rows have no operators, and rest at the others' mean. So they add nothing to any sum. Collective."""
        block, own, rows = self.block, self.x, absent[:, None]
        total, count = holders.sum(np.stack([own * ~rows, np.broadcast_to(1.0 * ~rows, own.shape)], axis=1))
        x = np.where(rows, block.layout.whole_rows(total / count.clip(1)), own)

        def measure(points: Rows, out: Rows) -> None:
            block.measure(np.where(rows, own, points), out)
            out[absent] = 0.0

        def resolve(argument: Rows, steps: Vector, out: Rows) -> None:
            block.resolve(np.where(rows, self.argument, argument), steps, out)
            out[absent] = argument[absent]

        view = copy.copy(block)
        vars(view).update(measure=measure, resolve=resolve)
        return Observed(view, x, np.where(rows, x, self.argument))
