"""Ranks that stay up from one task to the next."""

import os
import time
from contextlib import closing

import psutil
import pytest

from dffp_mpi import AgentError, compare
from dffp_mpi.launch.pickling import pack
from dffp_mpi.launch.pool import Pool
from dffp_mpi.launch.workers import Workers


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_workers_keep_their_state_outlive_an_error_and_sleep_between_tasks(ranks):
    def count(worker):
        worker.kept = (worker.kept or 0) + 1
        return worker.world.gather((os.getpid(), worker.kept)), worker.call_parent and worker.call_parent(20)

    def fail(worker):
        with worker.world.agreement():
            return 1 / (worker.world.size - 1 - worker.world.rank)

    def run(task):
        with pool.watching():
            workers.tasks.append(pack(task))
            pool.wait()
        return workers.take_answer()

    with closing(Pool(graceful=False)) as pool:
        workers = pool.add(Workers(ranks, 60))
        workers.on_call = lambda number: number + 1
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
