"""A step of the right size where G is constant and so gives none: a length over a force, both from the resolvents.

Each agent follows its own path J_αT(x − αGx) as α grows. For a while it moves in proportion to α, which shows its
force, and then it meets a limit or a kink, which shows a length. Neither depends on the problem's units.
"""

import math

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import AgentFault
from dffp_mpi.operators.block import Block
from dffp_mpi.transport.exchange import Exchange

_RATIO = 8.0
_STEPS = _RATIO ** np.arange(-30, 31)
_IN_PROPORTION = 0.05  # the share by which two speeds may differ
_LEAST_LENGTH = 1e-6  # of ‖x‖
_ROUND_OFF = 1e-14  # of ‖Gx‖. A point that rests at a corner moves by its round-off, which grows in proportion to α too


def natural_step(agents: Block, network: Exchange, x: Rows) -> float:
    """A power of 2, and 1 if the resolvents show nothing. It takes two sums of two numbers."""
    lengths, _, faults = _follow(agents, x)
    # A step that is too long soon shows. One that is too short can be lost in the round-off of x.
    lengths = np.maximum(lengths, _LEAST_LENGTH * np.linalg.norm(x, axis=1))
    total, faults = network.sum([lengths.sum(), faults]).tolist()
    length = 2.0 ** round(math.log2(total / network.size)) if 0 < total < math.inf and not faults else 1.0
    # The start is often a kink, such as the 0 of a norm, at which no force shows.
    aside = np.sin(1.0 + np.arange(x.shape[1]) ** 2.0)
    _, forces, more_faults = _follow(agents, x + length * aside / np.linalg.norm(aside))
    force, faults = network.sum([forces.sum(), faults + more_faults]).tolist()
    return length / 2.0 ** round(math.log2(force / network.size)) if 0 < force < math.inf and not faults else 1.0


def _follow(agents: Block, x: Rows) -> tuple[Vector, Vector, bool]:
    """Each agent's length and force, 0 where it shows none, and whether an agent failed."""
    lengths, forces, speeds = np.zeros((3, len(x)))
    on_the_way, steps = np.ones(len(x), dtype=bool), np.full(len(x), _STEPS[0])
    point, before, pull = np.empty((3, *x.shape))
    try:
        agents.resolve(x, steps, before)
        agents.measure(before, pull)
        nearest = before.copy()
        for step in _STEPS[1:].tolist():
            steps[on_the_way] = step
            agents.resolve(x - steps[:, None] * pull, steps, point)
            speeds, earlier = np.linalg.norm(point - before, axis=1) / (step - step / _RATIO), speeds
            steady = np.abs(speeds - earlier) < _IN_PROPORTION * earlier
            forces = np.where(on_the_way & steady, speeds, forces)
            bent = on_the_way & (forces > 0) & ~steady
            lengths[bent] = np.linalg.norm(point - nearest, axis=1)[bent]
            on_the_way &= ~bent
            before[:] = point
            if not on_the_way.any():
                break
    except AgentFault:  # a resolvent need not work for steps that the run never takes
        return 0 * lengths, 0 * forces, True
    forces[forces < _ROUND_OFF * np.linalg.norm(pull, axis=1)] = 0.0
    return np.hypot(lengths, np.linalg.norm(nearest - x, axis=1)), forces, False
