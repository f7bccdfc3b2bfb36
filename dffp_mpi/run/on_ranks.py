"""A `Session` on ranks that this process starts. Each call here is a task that makes the same call there."""

from functools import partial
from typing import Any

from dffp_mpi.errors import AgentError, InputError
from dffp_mpi.launch.pickling import pack
from dffp_mpi.launch.pool import Pool
from dffp_mpi.launch.rank import Worker
from dffp_mpi.launch.workers import Workers
from dffp_mpi.results.result import Result
from dffp_mpi.run.argument_types import asks_to_stop
from dffp_mpi.run.job import AGENTS, Job
from dffp_mpi.run.session import Session


class RemoteSession:
    """Its results have the rows of all agents, and the job's callback runs in this process."""

    def __init__(self, job: Job, ranks: int) -> None:
        job.check()
        agents = job.agents or (len(job.graph.nodes) if hasattr(job.graph, "nodes") else ranks)
        if ranks > agents:  # if only a file gives the number of agents, the ranks find this out themselves
            raise InputError(f"There are more ranks ({ranks}) than agents ({agents}). Lower ranks.")
        changes = {"callback": job.callback is not None, "fallback_agents": max(AGENTS, ranks), "all_rows": True}
        fields: dict[str, Any] = vars(job) | changes
        set_up = pack(partial(_set_up, **fields))  # as keywords, so that an error can name one that cannot be sent
        self._job, self._pool = job, Pool(graceful=job.out is not None)  # only a checkpoint is worth waiting for
        try:
            with self._pool.watching():
                self._workers = self._pool.add(Workers(ranks, job.stall_limit))
                # Only a truth value goes back, since what the callback returns may be impossible to pickle.
                self._workers.on_call = lambda *sample: asks_to_stop(job.callback(*sample))
                self._run(set_up)
            self._answer()
        except BaseException:
            self.close()
            raise

    def call(self, name: str, **arguments: Any) -> Any:
        task = pack(partial(_call, name=name, **arguments))
        with self._pool.watching():
            self._run(task)
        return self._answer()

    def close(self) -> None:
        """The ranks end by themselves, so that all their output arrives."""
        with self._pool.watching():
            self._run(None)
        if self._pool.signals:
            raise KeyboardInterrupt

    def _run(self, task: bytes | None) -> None:
        if self._pool.groups:
            self._workers.tasks.append(task)
            self._pool.wait()

    def _answer(self) -> Any:
        if not self._pool.groups:  # the ranks have ended, and this raises unless they have said why
            self._workers.exit_code(self._job.spelled, self._job.out is not None)
        answer = self._workers.take_answer()
        if self._pool.signals and not (isinstance(answer, Result) and answer.status == "interrupted"):
            raise KeyboardInterrupt
        if answer is None and not self._pool.groups:
            raise AgentError("The ranks were aborted, for the reason that they printed above.")
        return answer


def _set_up(worker: Worker, *, callback: bool, **fields: Any) -> None:
    worker.kept = Session(Job(**fields, callback=worker.call_parent if callback else None), worker.world)


def _call(worker: Worker, *, name: str, **arguments: Any) -> Any:
    return getattr(worker.kept, name)(**arguments)
