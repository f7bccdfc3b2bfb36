"""The finished cells of a results folder: a file each, named by its settings."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from dffp_mpi.compare.cell import Cell, Outcome
from dffp_mpi.compare.inputs import unchanged
from dffp_mpi.errors import AgentError, InputError
from dffp_mpi.results.atomic import PARTIAL, replacing
from dffp_mpi.results.folder_claim import check_folder, claiming
from dffp_mpi.run.job import as_flag

FORMAT_VERSION = 1


class _Record(msgspec.Struct):
    format_version: int
    settings: str
    outcome: Outcome


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._cells = folder, folder / "cells"

    def check(self) -> None:
        """Refuse a folder that cannot be written, or that holds something else."""
        check_folder(self.folder, overwrite=True, resume=False, spelled=as_flag)
        if self.folder.is_dir() and not self._cells.is_dir() and any(self.folder.iterdir()):
            raise InputError(f"The folder {self.folder} is not empty, and holds no comparison. Give another --out.")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        with claiming(self.folder):
            self._cells.mkdir(exist_ok=True)
            for draft in self._cells.glob(f".*{PARTIAL}"):
                draft.unlink()
            yield

    def load(self, cell: Cell) -> Outcome | None:
        """The cell's stored outcome, unless the file is damaged, of another format, or its data have changed."""
        with suppress(OSError, ValueError, RecursionError):
            record = self._record(cell)
            same = (record.format_version, record.settings) == (FORMAT_VERSION, cell.digest())
            if same and unchanged(record.outcome.inputs, cell.folder):
                return record.outcome
        return None

    def save(self, cell: Cell, outcome: Outcome) -> None:
        record = _Record(FORMAT_VERSION, cell.digest(), outcome)
        try:
            if not outcome.ran:
                self.forget(cell)
            with replacing([self._path(cell)]) as (file,):
                file.write(json.dumps(msgspec.to_builtins(record)).encode())
            if outcome.ran:
                self._earlier(cell).unlink(missing_ok=True)
        except OSError as error:
            raise AgentError(
                f"A cell could not be written in {self.folder}: {error.strerror}. Make room, and repeat the command."
            ) from None

    def forget(self, cell: Cell) -> None:
        """Remove the stored outcome. If the cell had run, a copy is kept until it runs successfully again."""
        with suppress(OSError, ValueError, RecursionError):
            if self._record(cell).outcome.ran:
                self._path(cell).replace(self._earlier(cell))
        self._path(cell).unlink(missing_ok=True)

    def has_regressed(self, cell: Cell) -> bool:
        """Whether the cell ran in an earlier comparison, but has failed in the latest one."""
        return self._earlier(cell).exists()

    def _record(self, cell: Cell) -> _Record:
        return msgspec.convert(json.loads(self._path(cell).read_bytes()), _Record)

    def _earlier(self, cell: Cell) -> Path:
        return self._path(cell).with_suffix(".earlier")

    def _path(self, cell: Cell) -> Path:
        return self._cells / f"{cell.digest()}.json"
