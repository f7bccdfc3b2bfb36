"""All that is left to chance. A draw is a hash of the seed, the link and the round, so it has no state to share."""

import math

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import kernel

_LOSS, _JITTER, _NOISE = range(_DRAWS := 3)  # of a link in a round
_SLEEP, _STALL = range(2)  # of an agent


@kernel
def _hashed(key: int, counter: int) -> int:
    """Output number `counter` of SplitMix64 (Steele, Lea and Flood 2014) from the state `key`."""
    z = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@kernel
def _uniform(key: int, counter: int) -> float:
    """Strictly between 0 and 1."""
    return ((_hashed(key, counter) & (2**52 - 1)) + 0.5) * 2.0**-52


@kernel
def make_keys(numbers: Indices, keys: Indices, seed: int) -> None:
    for link in range(keys.size):
        keys[link] = _hashed(_hashed(seed, 0), numbers[link])


@kernel
def lose_once(
    keys: Indices,
    carries: Flags,
    first_loss: Vector,
    next_loss: Vector,
    down: Vector,
    in_run: Flags,
    losses: Vector,
    arrived: Flags,
    round: int,
) -> None:
    """Each link's one message of the round. `in_run` is the state of Gilbert's chain, which an outage leaves alone."""
    for link in range(keys.size):
        in_run[link] = _uniform(keys[link], _DRAWS * round + _LOSS) < (
            next_loss[link] if in_run[link] else first_loss[link]
        )
        lost = in_run[link] | (down[link] > 0)
        losses[link], arrived[link] = lost, carries[link] & (not lost)


@kernel
def lose_until_heard(
    keys: Indices, first_loss: Vector, next_loss: Vector, down: Vector, losses: Vector, round: int
) -> None:
    """How many tries are lost before each link's message arrives. The length of a run is geometric."""
    for link in range(keys.size):
        draw, once, again = _uniform(keys[link], _DRAWS * round + _LOSS), first_loss[link], next_loss[link]
        lost = 1.0 * (draw < once) + 1.0 * (draw < once * again)
        while draw < once * again * again:  # not an `if`, which the compiler would run for every link
            lost, draw = max(3.0, 1.0 + math.floor(math.log(draw / once) / math.log(again))), 1.0
        losses[link] = down[link] + lost


@kernel
def draw_agents(
    keys: Indices, compute: Vector, awake: Vector, stall: Vector, stall_seconds: Vector, asleep: Flags,
    seconds: Vector, round: int,
) -> None:  # fmt: skip
    for i in range(keys.size):
        asleep[i] = _uniform(keys[i], _DRAWS * round + _SLEEP) > awake[i]
        seconds[i] = compute[i] + stall_seconds[i] * (_uniform(keys[i], _DRAWS * round + _STALL) < stall[i])


@kernel
def add_jitter(keys: Indices, latency: Vector, jitter: Vector, delay: Vector, round: int) -> None:
    for link in range(keys.size):
        delay[link] = latency[link] - jitter[link] * math.log(_uniform(keys[link], _DRAWS * round + _JITTER))


@kernel
def add_noise(keys: Indices, noise: Vector, arrived: Flags, heard: Rows, entries: int, round: int) -> None:
    """To the first `entries` of what arrived, by Box and Muller's pairs."""
    for link in range(keys.size):
        if arrived[link] and noise[link] > 0:
            key = _hashed(keys[link], _DRAWS * round + _NOISE)
            for j in range(0, entries, 2):
                radius = noise[link] * math.sqrt(-2 * math.log(_uniform(key, j)))
                angle = 2 * math.pi * _uniform(key, j + 1)
                heard[link, j] += radius * math.cos(angle)
                if j + 1 < entries:
                    heard[link, j + 1] += radius * math.sin(angle)
