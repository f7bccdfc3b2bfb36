"""A problem that is set up once, and solved more than once."""

import os
import sys
import tracemalloc

import numpy as np
import psutil
import pytest
from launching import ROOT, launch

from dffp_mpi import Agent, AgentError, InputError, Solver, load, solve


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


def movable(index, count):
    target = np.full(2, float(index))
    return Agent(2, lambda x: x - target, 1.0, gradient=True, update=lambda to: np.copyto(target, to))


def test_python_agents_take_values_through_their_update():
    with Solver(movable, agents=4) as solver:
        assert solver.solve().x == pytest.approx([1.5, 1.5])
        assert solver.solve({0: {"to": [4, 8]}}).x == pytest.approx([2.5, 3.5])
        for values, message in [
            ({1: {"to": 9}, 2: {"two": 1}}, "agent 2: its update does not take"),
            ({1: {"to": 9}, 2: {"to": np.nan}}, "holds a NaN"),
            ({7: {"to": 1}}, "no agent 7"),
            ({"1": {"to": 1}}, "whole number"),
            ({1: 5}, "a dict for each agent"),
        ]:
            with pytest.raises(InputError, match=message):
                solver.solve(values)
        again = solver.solve()
        assert again.x == pytest.approx([2.5, 3.5]) and again.rounds <= 10
    with pytest.raises(InputError, match="closed"):
        solver.solve()


def test_a_built_in_kind_takes_keys_and_nothing_else():
    with Solver("affine", agents=4, keys={"size": 3}) as solver:
        solver.solve()
        for change, message in [
            (lambda: solver.solve({0: {"a": 1}}), "take no values"),
            (lambda: solver.leave(1), "neither join nor leave"),
            (lambda: solver.solve(keys={"sise": 4}), "sise"),
        ]:
            with pytest.raises(InputError, match=message):
                change()
        fresh = solve("affine", agents=4, keys={"size": 3, "seed": 5})
        np.testing.assert_allclose(solver.solve(keys={"seed": 5}).x, fresh.x, atol=1e-6)
        assert solver.solve(keys={"size": 5}).x.size == 5


@pytest.mark.parametrize("ranks", [None, pytest.param(3, marks=pytest.mark.long)])
def test_agents_keep_their_numbers_as_others_join_and_leave(ranks, tmp_path):
    def with_private(index, count):
        return Agent(2, lambda x: x - [index, 10 * index], 1.0, gradient=True, private=1)

    with Solver(with_private, "path", 3, ranks=ranks, out=tmp_path) as solver:
        solver.solve()
        with pytest.raises(InputError, match="no path"):
            solver.leave(1)
        solver.leave(0)
        assert solver.solve().x == pytest.approx([1.5])
        assert [solver.join(with_private, [1]), solver.join(with_private, [2, 3])] == [3, 4]
        solver.leave(1)
        with pytest.raises(AgentError, match="agent 5"):
            solver.join(lambda index, count: 1 / 0, [2])
        for result in (solver.solve(), load(tmp_path)):
            assert result.status == "converged" and result.x == pytest.approx([3]) and result.local_agents == [2, 3, 4]
            assert {agent: round(own[0], 5) for agent, own in result.private.items()} == {2: 20, 3: 30, 4: 40}


def test_a_shift_moves_points_and_multipliers_along():
    series = np.random.default_rng(0).normal(size=(4, 9))
    series[:, -3:] = series[:, -4:-3]  # so the last value is the right guess

    def make_agent(index, count):
        window = series[index, :7].copy()
        return Agent(
            7, lambda x: x - window, 1.0, gradient=True, update=lambda at: np.copyto(window, series[index, at:])
        )

    with Solver(make_agent, agents=4) as solver:
        solver.solve()
        result = solver.solve({index: {"at": 2} for index in range(4)}, shift=2)
    assert result.rounds <= 8 and result.x == pytest.approx(series[:, 2:].mean(axis=0), abs=1e-7)


def test_a_start_matches_entries_by_name():
    def chain(index, count):
        shares = {f"joint {k}": 1 for k in (index, index + 1)}
        return Agent(2, lambda x: [[2, -1], [-1, 2]] @ x - 0.5**index, 3.0, gradient=True, shares=shares)

    earlier, cold = solve(chain, "path", 30), solve(chain, "path", 31)
    warm = solve(chain, "path", 31, start=earlier)
    assert warm.rounds < cold.rounds and warm.x == pytest.approx(cold.x, abs=1e-6)
    with pytest.raises(InputError, match="no name"):
        solve(lambda index, count: Agent(1, lambda x: x, shares={"other": 1}), agents=2, start=earlier)


def test_a_start_that_is_further_off_than_none_is_dropped():
    earlier = solve(lambda index, count: Agent(1, lambda x: x - 1e6 * index, gradient=True), agents=5)
    cold, warm = (
        solve(lambda index, count: Agent(1, lambda x: x - index, 1.0, gradient=True), agents=5, start=start)
        for start in (None, earlier)
    )
    assert warm.rounds == cold.rounds and "starts afresh" in warm.summary["notes"][0]


@pytest.mark.long
@pytest.mark.parametrize("ending", ["raise ValueError", "del solver", "os.kill(os.getpid(), 9)", "pass"])
def test_no_rank_outlives_its_program(ending):
    program = f"""
import os, psutil
from dffp_mpi import Solver
solver = Solver("affine", agents=2, ranks=2)
solver.solve()
print(*(child.pid for child in psutil.Process().children(recursive=True)), flush=True)
{ending}
"""
    started = [int(word) for word in launch([sys.executable, "-c", program]).stdout.split()]
    left = [psutil.Process(pid) for pid in started if psutil.pid_exists(pid)]
    assert len(started) >= 2 and all(one.status() == "zombie" for one in psutil.wait_procs(left, timeout=10)[1])


def test_two_parties_run_their_own_programs():
    programs = (ROOT / "problems/parties" / name for name in ("north.py", "south.py"))
    done = launch([ROOT / "launch/parties.sh", *programs])
    assert "north: converged, wind 70.0" in done.stdout and "south: converged, gas 40.0" in done.stdout, done.stderr
