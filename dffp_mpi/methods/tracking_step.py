"""The step of the methods that track gradients, which the root finds by trying it on a model of the problem.

The theorems' steps are far too short to use. The best one depends on the graph, and on a one-way ring a step that
would suit any undirected graph blows up. The model has one number an agent, and Gᵢx = Lᵢx with a margin. Too long a
step makes its agents agree slowly or never. Too short a step is slow where G is flat. So the step is the longest
at which they agree as fast as a direction that is `_FLAT` times flatter would converge.
"""

import math
from typing import NamedTuple

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.methods.base import without_zeros

_MARGIN = 1.5
_FLAT = 100.0
_DAMPING = 2.0  # θ over αL. Above 1, the agents' mean settles for every co-coercive G
_FALL = 1e-6  # of the disagreement, in a trial that passes
_FEWEST_ROUNDS, _MOST_WORK = 1000, 3e7  # of a trial; the work is in messages


class Matrices(NamedTuple):
    """R, whose rows add up to 1, and C, whose columns do, off the diagonal: an entry a link.

    On a changing network there is a pair for each round, in turn. `starts` has where each begins, and then the end.
    """

    senders: Indices
    hearers: Indices
    pull: Vector
    push: Vector
    starts: Indices | None = None


def tracking_steps(links: Matrices, constants: Vector, smooth: bool) -> dict[str, float]:
    """α and γ, and if y is to be smoothed, its θ."""
    constants = without_zeros(constants)
    mean = float(constants.mean())
    slopes = _MARGIN * np.maximum(constants / mean, 1.0)  # an entry that T holds still acts as a slope of 1/γ
    starts = np.array([0, links.senders.size]) if links.starts is None else links.starts
    longest = max(_FEWEST_ROUNDS, int(_MOST_WORK / (links.senders.size / (starts.size - 1) + slopes.size)))
    start = np.random.default_rng(0).standard_normal((2, slopes.size))

    def theta(step: float) -> float:
        return min(1.0, _DAMPING * step) if smooth else 1.0

    def fall(step: float, rounds: int) -> float:
        z, y = start[0].copy(), slopes * start[0] + (start[1] - start[1].mean()) / step
        scratch = np.zeros((3, slopes.size))
        return _try_step(*links[:4], starts, slopes, step, theta(step), rounds, _FALL, z, y, *scratch)

    def passes(step: float) -> bool:
        rounds = math.ceil(-math.log(_FALL) * _FLAT / step)
        if rounds <= longest:
            return fall(step, rounds) <= _FALL
        return fall(step, longest) <= max(_FALL, min(fall(step, longest // 2), 1e3))  # there is no time to see more

    step = 1.3
    while slopes.size > 1 and step > 1e-9 and not passes(step):
        step /= math.sqrt(2)
    return {"alpha": step / mean, "gamma": 1 / mean} | ({"theta": theta(step)} if smooth else {})


@kernel
def _spread(z: Vector) -> float:
    mean = squares = 0.0
    for i in range(z.size):
        mean += z[i] / z.size
    for i in range(z.size):
        squares += (z[i] - mean) ** 2
    return math.sqrt(squares / z.size)


@kernel
def _try_step(
    senders: Indices,
    hearers: Indices,
    pull: Vector,
    push: Vector,
    starts: Indices,
    slopes: Vector,
    step: float,
    theta: float,
    rounds: int,
    enough: float,
    z: Vector,
    y: Vector,
    d: Vector,
    pulled: Vector,
    pushed: Vector,
) -> float:
    """The agents' disagreement after these rounds, or as soon as it is small `enough` or has blown up."""
    size = 1.0
    for round in range(rounds):
        for i in range(z.size):
            d[i] += theta * (y[i] - d[i])
            pulled[i], pushed[i] = z[i] - step * d[i], y[i]
            y[i] -= slopes[i] * z[i]
            z[i] = pulled[i]
        turn = round % (starts.size - 1)
        for link in range(starts[turn], starts[turn + 1]):
            j, i = senders[link], hearers[link]
            z[i] += pull[link] * (pulled[j] - pulled[i])
            y[i] += push[link] * pushed[j]
            y[j] -= push[link] * pushed[j]
        for i in range(z.size):
            y[i] += slopes[i] * z[i]
        size = _spread(z) + _spread(pulled)
        if not enough < size < 1e12:
            break
    return size
