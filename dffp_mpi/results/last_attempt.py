"""A run that fails never replaces an answer. Its files go into a folder inside, until a later run succeeds.

Suppose that `DIR` holds a run that did not end `failed`, `diverged` or `infeasible`, and that a new run is given
`--overwrite` or `--resume`.

- If the new run exits with 0 or 3, it replaces the answer, and `DIR/last-attempt` is removed.
- If it fails, diverges, is infeasible or is killed, its files and checkpoints lie in `DIR/last-attempt`.
- The same holds if it is interrupted, except that a resumed run replaces its own results unless they had converged.

`--resume` goes on from the checkpoints in `last-attempt` if there are any, so delete that folder to go on with the
earlier run. `load`, `--start` and `dffp report` take the earlier answer, with a note. In a folder without an answer,
`--overwrite` deletes the earlier checkpoints at the start.
"""

import os
from contextlib import suppress
from pathlib import Path

from dffp_mpi.errors import AgentError
from dffp_mpi.results.atomic import PARTIAL
from dffp_mpi.results.checkpoint_file import checkpoints_in
from dffp_mpi.results.layout import LAST_ATTEMPT, SUMMARY, WARM_STATE
from dffp_mpi.results.result import NO_ANSWER
from dffp_mpi.results.save_run import stored_listing


def checkpoint_folder(folder: Path, *, resume: bool) -> Path:
    """Where a run has its checkpoints. Those of an earlier answer stay until that is replaced."""
    is_apart = checkpoints_in(folder / LAST_ATTEMPT) if resume else _status_of_answer(folder)
    return folder / LAST_ATTEMPT if is_apart else folder


def result_folder(folder: Path, checkpoints: Path, status: str) -> Path:
    """Where a run that ended with `status` writes its results."""
    earlier = _status_of_answer(folder)
    # A run that was resumed in place has only come further, so it may replace its own unconverged results.
    is_cut_short = status == "interrupted" and (checkpoints != folder or earlier == "converged")
    return folder / LAST_ATTEMPT if earlier and (status in NO_ANSWER or is_cut_short) else folder


def adopt_attempt(folder: Path, checkpoints: Path) -> None:
    """Once a run's results are in `folder`, its checkpoints replace those of the run before."""
    try:
        if checkpoints != folder:
            for old in checkpoints_in(folder):
                old.unlink()
            for new in reversed(checkpoints_in(checkpoints)):
                os.replace(new, folder / new.name)
    except OSError as error:
        raise AgentError(f"The results are in {folder}, but its checkpoints are not: {error.strerror}.") from None
    discard_attempt(folder)


def discard_attempt(folder: Path) -> None:
    """Only what a run wrote is removed."""
    attempt = folder / LAST_ATTEMPT
    with suppress(OSError):
        names = SUMMARY, WARM_STATE, *stored_listing(attempt).files
        for path in (*checkpoints_in(attempt), *(attempt / name for name in names), *attempt.glob(f".*{PARTIAL}")):
            path.unlink(missing_ok=True)
        attempt.rmdir()


def _status_of_answer(folder: Path) -> str | None:
    status = stored_listing(folder).status
    return None if status in NO_ANSWER else status
