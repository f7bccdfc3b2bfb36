"""An agent's random numbers are those of NumPy's own spawning."""

import numpy as np
import pytest

from dffp_mpi.models.streams import generators


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**128 - 1, 2**128, 3**200])
def test_each_stream_is_numpys(seed):
    streams = np.array([*range(4100), 10**6, 2**32 - 1])
    for stream, ours in list(zip(streams.tolist(), generators(seed, streams), strict=True))[::-293]:
        theirs = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,)))
        assert ours.bit_generator.state == theirs.bit_generator.state
