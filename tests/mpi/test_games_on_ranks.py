"""Games, whose scales change during the run, on several ranks."""

from functools import partial

import numpy as np
import pytest
from game_problems import Market, river_with_a_regulator

from dffp_mpi import solve

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.mark.parametrize(("make_agent", "agents"), [(river_with_a_regulator, 4), (Market(5, 1.5), 5)])
def test_the_ranks_change_nothing_and_a_game_resumes_on_others(comm, shared_path, make_agent, agents):
    from mpi4py import MPI

    run = partial(solve, make_agent, agents=agents)
    alone = run(comm=MPI.COMM_SELF)
    if comm.rank == 0:
        run(comm=MPI.COMM_SELF, rounds=70, checkpoint_every=70, out=shared_path)
    comm.barrier()
    spread = run(resume=True, out=shared_path)
    assert (spread.status, spread.rounds) == ("converged", alone.rounds)
    np.testing.assert_allclose(spread.local, alone.local[spread.local_agents], rtol=0, atol=1e-12)


def test_an_aggregative_game_keeps_its_decisions_on_their_ranks(comm):
    result = solve(market := Market(6), agents=6, collect=False)
    market.check(result)
    assert 0 < len(result.private) < 6
