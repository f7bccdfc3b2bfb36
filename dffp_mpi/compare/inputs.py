"""Which files a run read, and what was in them. This sees the files that a user's own code opens too."""

import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import dffp_mpi


class InputRecorder:
    """Python cannot remove an audit hook, so one recorder serves for the rest of the process.

    Attributes:
        digests: for each path as it was opened, a hash of the file's content at that moment.
    """

    def __init__(self) -> None:
        self.digests: dict[str, str] = {}
        self.active = False
        libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
        self._ignored = tuple(os.path.join(folder, "") for folder in (*libraries, *dffp_mpi.__path__))
        self._ignored += ("/proc/", "/sys/")
        sys.addaudithook(self._on_audit_event)

    def _on_audit_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not self.active:
            return
        target, _, flags = arguments
        if isinstance(target, int) or flags & os.O_ACCMODE != os.O_RDONLY:
            return
        path = os.fsdecode(target)
        with suppress(ValueError):  # an import may open the compiled file alone
            path = importlib.util.source_from_cache(path) if path.endswith(".pyc") else path
        if path in self.digests or path.endswith((".nbi", ".nbc")) or os.path.abspath(path).startswith(self._ignored):
            return
        self.active = False  # the digest opens the file too
        try:
            if digest := _digest(Path(path)):
                self.digests[path] = digest
        finally:
            self.active = True


def unchanged(digests: Mapping[str, str], folder: str) -> bool:
    return all(_digest_once(Path(folder, path)) == digest for path, digest in digests.items())


def _digest(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_file():
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


_digest_once = cache(_digest)
