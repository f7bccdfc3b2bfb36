"""Many agents' random generators. Each is that of `SeedSequence(seed, spawn_key=(stream,))`, at a sixth of its cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from dffp_mpi.arrays import Indices

# The constants of NumPy's SeedSequence, whose output is stable: each hash's first key and factor, and those of the mix.
_INTO_POOL, _OUT_OF_POOL, _MIX = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED), (0xCA01F9DD, 0x4973F715)
_POOL = 4  # words of 32 bits
_AT_ONCE = 4096


class _Seed(ISeedSequence):
    def __init__(self, words: Any) -> None:
        self.words = words

    def generate_state(self, n_words: int, dtype: Any = None) -> Any:
        return self.words


def generators(seed: int, streams: Indices) -> Iterator[np.random.Generator]:
    """A stream's number is the last word that goes into the pool, so that step is taken for many at once."""
    pool = np.asarray(np.random.SeedSequence(seed).pool)
    hashes_so_far = _POOL * max(_POOL, (seed.bit_length() + 31) // 32)
    for first in range(0, streams.size, _AT_ONCE):
        numbers = streams[first : first + _AT_ONCE, None].astype(np.uint32).repeat(_POOL, axis=1)
        pools = _folded(pool * np.uint32(_MIX[0]) - _hashed(numbers, *_INTO_POOL, hashes_so_far) * np.uint32(_MIX[1]))
        for words in _hashed(np.tile(pools, 2), *_OUT_OF_POOL, 0).astype("<u4").view("<u8").astype(np.uint64):
            yield np.random.Generator(np.random.PCG64(_Seed(words)))  # type: ignore[arg-type]


def _hashed(words: Any, key: int, factor: int, skipped: int) -> Any:
    keys = np.array([key * factor ** (skipped + j) % 2**32 for j in range(words.shape[1] + 1)], dtype=np.uint32)
    return _folded((words ^ keys[:-1]) * keys[1:])


def _folded(words: Any) -> Any:
    return words ^ words >> 16
