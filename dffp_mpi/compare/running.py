"""Run cells: one at a time on the ranks of an mpiexec, or side by side in new processes."""

import re
import resource
import signal
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import chdir, suppress
from functools import partial
from importlib import import_module

import msgspec

from dffp_mpi.compare.cell import FAILED, REFUSED, Cell, Outcome
from dffp_mpi.compare.inputs import InputRecorder
from dffp_mpi.errors import ERROR_CODES, AgentError, InputError, Misfit
from dffp_mpi.launch.pickling import pack
from dffp_mpi.launch.pool import Pool
from dffp_mpi.launch.rank import Worker
from dffp_mpi.launch.workers import Workers
from dffp_mpi.results.result import Result
from dffp_mpi.results.summary_file import as_json
from dffp_mpi.run.job import STALL_LIMIT
from dffp_mpi.run.session import Session
from dffp_mpi.transport.world import World

_SHARED_IMPORTS = ("networkx", "scipy.optimize", "scipy.sparse.linalg", "threadpoolctl")


def run_cell(cell: Cell, world: World, recorder: InputRecorder) -> Outcome:
    """Collective. Only the root's outcome lists the input files of all ranks."""
    recorder.active = True
    try:
        with chdir(cell.folder):
            result = Session(cell.make_job(), world).solve()
    except (InputError, AgentError) as error:
        return outcome_of_error(error)
    finally:
        recorder.active = False
    if result.status == "interrupted":
        raise KeyboardInterrupt
    inputs = {path: digest for theirs in world.gather(recorder.digests) for path, digest in theirs.items()}
    return msgspec.structs.replace(outcome_of(result), inputs=inputs)


def outcome_of(result: Result) -> Outcome:
    network = {key: value for key, value in result.summary["network"].items() if not isinstance(value, list)}
    summary = result.summary | {"network": network}
    if summary.get("links"):
        summary["links"] = {"settings": summary["links"]["settings"]}
    return Outcome(result.status, result.message, summary=summary, history=as_json(result.history))


def outcome_of_error(error: InputError | AgentError) -> Outcome:
    if isinstance(error, Misfit):
        return Outcome(REFUSED, str(error))
    return Outcome(FAILED, str(error), bad_input=isinstance(error, InputError))


def run_in_processes(cells: Sequence[Cell], finished: Callable[[Cell, Outcome], None], *, at_once: int) -> None:
    """Each cell gets new processes, so that a crash ends no other cell."""
    if any(cell.ranks == 1 for cell in cells):
        for module in _SHARED_IMPORTS:  # forked children find them loaded, which saves each about a second
            import_module(module)
    with suppress(ValueError, OSError):  # raise the limit on open files, since each cell takes three pipes
        resource.setrlimit(resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE)[1:] * 2)
    waiting, pool = deque(cells), Pool(graceful=False)
    running: dict[object, tuple[Cell, Workers]] = {}
    with pool.watching():
        while waiting or running:
            while waiting and len(running) < at_once:
                cell = waiting.popleft()
                workers = pool.add(Workers(cell.ranks, STALL_LIMIT, silent=True))
                workers.tasks += pack(partial(_run_on_worker, cell)), None
                running[workers] = cell, workers
            cell, workers = running.pop(pool.wait())
            finished(cell, _outcome_from(workers))
    if pool.signals:
        raise KeyboardInterrupt


def _run_on_worker(cell: Cell, worker: Worker) -> Outcome:
    return run_cell(cell, worker.world, InputRecorder())


def _outcome_from(workers: Workers) -> Outcome:
    try:
        return workers.take_answer() or Outcome(FAILED, _cause_of_death(workers))
    except tuple(ERROR_CODES) as error:
        return Outcome(FAILED, str(error) or "Its process was interrupted.")


def _cause_of_death(workers: Workers) -> str:
    code = workers.code or workers.status
    if code is None:
        return "Its ranks did not all start. 'dffp check' tests the install."
    how = f"was ended by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"ended with exit code {code}"
    said = re.findall(r"^error: (.*)", workers.stderr_tail.decode(errors="replace"), re.MULTILINE)
    hint = "If memory ran out, lower --jobs." if code == -signal.SIGKILL else "Try this cell alone with dffp run."
    return f"Its process {how}. {said[-1] if said else hint}"
