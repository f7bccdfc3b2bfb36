"""A problem that is set up once, and solved more than once."""

import os
import tracemalloc

import numpy as np
import psutil
import pytest

from dffp_mpi import Agent, AgentError, Solver, load, solve


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.long)])
def test_a_second_solve_builds_no_agent_and_goes_on_from_the_first(tmp_path, capfd, ranks):
    def make_agent(index, count):
        print("built", os.getpid())
        return Agent(2, lambda x: (1 + index) * (x - index), 1.0 + index, gradient=True)

    with Solver(make_agent, agents=6, out=tmp_path, ranks=ranks) as solver:
        first, second = solver.solve(), solver.solve()
    builders = [int(line.split()[1]) for line in capfd.readouterr().out.splitlines()]
    assert len(builders) == 6 and not any(psutil.pid_exists(pid) for pid in set(builders) - {os.getpid()})
    for result in (first, second):
        assert result.status == "converged"
        np.testing.assert_allclose(result.local, np.average(range(6), weights=range(1, 7)), rtol=1e-6)
    assert second.rounds < first.rounds / 2 and load(tmp_path).rounds == second.rounds


@pytest.mark.long
def test_ranks_that_die_between_solves_are_reported():
    others = set(psutil.Process().children(recursive=True))
    with Solver("affine", agents=2, rounds=5, ranks=2) as solver:
        solver.solve()
        own = set(psutil.Process().children(recursive=True)) - others
        next(process for process in own if not process.children()).kill()
        for _ in range(2):
            with pytest.raises(AgentError, match="killed or crashed"):
                solver.solve()
    assert set(psutil.Process().children(recursive=True)) <= others


@pytest.mark.long
def test_the_rows_that_ranks_send_back_are_written_out_only_on_demand():
    def chain(index, count):
        shares = {f"link {k}": 20 for k in (index, index - 1) if 0 <= k < count - 1}
        return Agent(20 * len(shares), lambda x: x - index, 1.0, gradient=True, shares=shares)

    alone = solve(chain, "sharing", 400, rounds=3)
    tracemalloc.start()
    try:
        result = solve(chain, "sharing", 400, rounds=3, ranks=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < alone.local.nbytes / 2 and result.local_agents == list(range(400))
    np.testing.assert_allclose(result.local, alone.local, rtol=1e-9)
