"""Check the folder that a run will write to, and hold it meanwhile. Only the root does."""

import fcntl
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dffp_mpi.errors import InputError
from dffp_mpi.results.atomic import PARTIAL
from dffp_mpi.results.checkpoint_file import checkpoints_in
from dffp_mpi.results.last_attempt import checkpoint_folder, discard_attempt


def check_folder(folder: Path, *, overwrite: bool, resume: bool, spelled: Callable[[str], str]) -> None:
    """Refuse now what would fail or lose something later. Nothing is left behind.

    `spelled` gives a setting's name as the user would type it.
    """
    out, to_overwrite, to_resume = map(spelled, ("out", "overwrite", "resume"))
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"{existing} is not a folder. Give another {out}.")
        with tempfile.TemporaryFile(dir=existing, buffering=0) as probe:
            probe.write(b"\0")
        used = existing == folder and any(not path.name.endswith(PARTIAL) for path in folder.iterdir())
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be written: {error.strerror}. Give another {out}.") from None
    if resume and not (used and checkpoints_in(checkpoint_folder(folder, resume=True))):
        raise InputError(f"{folder} has no checkpoint to go on from. Check {out}, or drop {to_resume} to start anew.")
    if used and not (resume or overwrite):
        raise InputError(f"The folder {folder} is not empty. Give another {out}, or add {to_overwrite} or {to_resume}.")


@contextmanager
def claiming(folder: Path, *, overwrite: bool = False) -> Iterator[None]:
    """Make the folder, and keep other runs out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Give another.") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another run is writing to {folder}. Wait for it, or give another folder.") from None
        except OSError:  # some network file systems have no locks
            pass
        replaced = []
        if overwrite:
            discard_attempt(folder)
            replaced = checkpoints_in(checkpoint_folder(folder, resume=False))
        for stale in [*folder.glob(f".*{PARTIAL}"), *replaced]:
            with suppress(OSError):
                stale.unlink()
        yield
    finally:
        os.close(handle)
