"""Run cells side by side, each in a process of its own, so that one which crashes takes no other with it."""

import json
import os
import signal
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import msgspec

from dffp_mpi.compare import worker
from dffp_mpi.compare.cell import FAILED, Cell, Outcome
from dffp_mpi.errors import describe
from dffp_mpi.run.processes import kill_tree, tie_to_parent
from dffp_mpi.run.signals import stopping_on_signals
from dffp_mpi.transport.installation import find_installation

_LOOK_EVERY = 0.01  # seconds
_SHARED_IMPORTS = ("networkx", "scipy.optimize", "scipy.sparse.linalg", "threadpoolctl")


@dataclass
class _Child:
    cell: Cell
    answer: Path
    log: Path


def run_apart(cells: Sequence[Cell], finished: Callable[[Cell, Outcome], None], *, at_once: int) -> None:
    """However this ends, no child is left."""
    if any(cell.ranks == 1 for cell in cells):
        for module in _SHARED_IMPORTS:  # forked children find them loaded, which saves each about a second
            import_module(module)
    waiting = deque(enumerate(cells))
    running: dict[int, _Child] = {}
    # A signal only leaves a note: raised between a fork and its entry in `running`, it would lose that child.
    stopped: list[bool] = []
    with stopping_on_signals(lambda: stopped.append(True)), tempfile.TemporaryDirectory(prefix="dffp-") as scratch:
        try:
            while (waiting or running) and not stopped:
                while waiting and len(running) < at_once:
                    number, cell = waiting.popleft()
                    child = _Child(cell, Path(scratch, f"{number}.json"), Path(scratch, f"{number}.log"))
                    running[_start(child)] = child
                time.sleep(_LOOK_EVERY)
                for pid in list(running):
                    ended, status = os.waitpid(pid, os.WNOHANG)
                    if ended:
                        child = running.pop(pid)
                        finished(child.cell, _collect(child, os.waitstatus_to_exitcode(status)))
        finally:
            for pid in running:
                kill_tree(pid)
                os.waitpid(pid, 0)
    if stopped:
        raise KeyboardInterrupt


def _start(child: _Child) -> int:
    mpiexec = find_installation().command(child.cell.ranks) if child.cell.ranks > 1 else []
    sys.stdout.flush()
    return os.fork() or _become(child, mpiexec)


def _become(child: _Child, mpiexec: list[str]) -> NoReturn:
    try:
        os.setsid()  # the terminal's Ctrl-C is for the parent alone
        tie_to_parent()
        log = os.open(child.log, os.O_WRONLY | os.O_CREAT)
        for stream, target in enumerate((os.open(os.devnull, os.O_RDONLY), log, log)):
            os.dup2(target, stream)
        if mpiexec:
            cell = json.dumps(msgspec.to_builtins(child.cell))
            os.execv(mpiexec[0], [*mpiexec, sys.executable, "-P", "-m", worker.__name__, cell, str(child.answer)])
        worker.serve(child.cell, child.answer)
    except BaseException as error:
        os.write(2, f"error: {describe(error)}\n".encode(errors="replace"))
        os._exit(1)
    finally:
        os._exit(0)  # never return into the parent's code


def _collect(child: _Child, code: int) -> Outcome:
    try:
        return msgspec.convert(json.loads(child.answer.read_bytes()), Outcome)
    except (OSError, ValueError):
        return Outcome(FAILED, _cause_of_death(child, code))
    finally:
        child.answer.unlink(missing_ok=True)
        child.log.unlink(missing_ok=True)


def _cause_of_death(child: _Child, code: int) -> str:
    how = f"was ended by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"ended with exit code {code}"
    said = []
    with suppress(OSError):
        said = [line for line in child.log.read_text(errors="replace").splitlines() if line.startswith("error: ")]
    hint = " If memory ran out, lower --jobs." if code == -signal.SIGKILL else " Try this cell alone with dffp run."
    return f"Its process {how}." + (f" {said[-1].removeprefix('error: ')}" if said else hint)
