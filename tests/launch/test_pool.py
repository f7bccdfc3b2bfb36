"""Ranks that stay up from one task to the next."""

import os
import sys
import time
from contextlib import closing

import psutil
import pytest

from dffp_mpi import AgentError, compare
from dffp_mpi.launch.parcel import pack
from dffp_mpi.launch.pool import Pool
from dffp_mpi.launch.workers import Workers


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_workers_keep_their_state_outlive_an_error_and_sleep_between_tasks(ranks):
    def count(world, ask):
        sys.tasks_run = getattr(sys, "tasks_run", 0) + 1
        return world.gather((os.getpid(), sys.tasks_run)), ask and ask(20)

    def fail(world, ask):
        with world.agreement():
            return 1 / (world.size - 1 - world.rank)

    def run(task):
        with pool.watching():
            workers.tasks.append(pack(task))
            pool.wait()
        return workers.result()

    with closing(Pool(orderly=False)) as pool:
        workers = pool.add(Workers(ranks, 60))
        workers.on_ask = lambda number: number + 1
        first, reply = run(count)
        with pytest.raises(AgentError, match="ZeroDivisionError"):
            run(fail)
        assert reply == 21 and run(count)[0] == [(pid, 2) for pid, _ in first]
        processes = [psutil.Process(pid) for pid, _ in first]
        time.sleep(0.5)
        assert [process.status() for process in processes] == [psutil.STATUS_SLEEPING] * ranks
    assert not any(process.is_running() and process.status() != psutil.STATUS_ZOMBIE for process in processes)


@pytest.mark.long
def test_a_method_that_does_not_fit_is_told_from_bad_input_on_ranks_too():
    found = compare("matrix-game", agents=2, methods=["nids", "ni-dffp"], keys={"size": 2}, rounds=5, ranks=2)
    assert [run["status"] for run in found.runs] == ["refused", "round_limit"]
