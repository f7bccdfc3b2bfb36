"""Where compiled kernels are kept, so that one process compiles for all."""

import fcntl
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class KernelCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load its whole compiler, and SciPy with it, which doubles a rank's start.
        # Finished machine code needs the runtime alone.
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs the next start some time, and no more
            super().save_overload(sig, data)


def open_cache(function: Callable[..., Any]) -> KernelCache | None:
    """The cache beside the source, else in the user's home, else in a private temporary folder."""
    with suppress(RuntimeError):
        return KernelCache(function)
    folder = Path(tempfile.gettempdir(), f"dffp-kernels-{os.getuid()}")
    with suppress(OSError, RuntimeError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if found.st_uid == os.getuid() and not found.st_mode & 0o077:  # the cache holds code
            numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
            return KernelCache(function)
    return None


@contextmanager
def one_compiler(cache: KernelCache) -> Iterator[None]:
    """While a kernel is not cached, let one process at a time at it: the others then find it compiled."""
    if cache._cache_file._load_index():
        yield
        return
    folder = os.open(cache.cache_path, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)
