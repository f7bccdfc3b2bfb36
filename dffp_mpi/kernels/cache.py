"""Where compiled kernels are kept, so that one process compiles for all.

Numba's own cache has an index, which can outlive a failed write and then points to old code. Here a kernel is one file,
which opens with a checksum of its code and of all that it was compiled from. A file that does not fit is compiled anew.
"""

import fcntl
import hashlib
import os
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_PATIENCE = 30.0  # seconds for another process to compile one kernel. It may have been suspended
_abandoned_locks: set[Path] = set()


class KernelCache(FunctionCache):
    """Of one function, for one signature, on this type of CPU."""

    def __init__(self, dispatcher: Any, signature: str) -> None:
        function = dispatcher.py_func
        super().__init__(function)
        key = self._index_key(signature, dispatcher.targetctx.codegen())
        settings = [getattr(numba.config, name) for name in ("OPT", "BOUNDSCHECK")]
        target = _digest(key[1], numba.__version__, llvmlite.__version__, settings).hex()[:12]
        self._file = Path(self.cache_path, f"{self._impl.filename_base}.{target}.nbc")
        self._lock = Path(self.cache_path, f"kernels.{target}.lock")
        self.origin = _digest(key, target, self._impl.locator.get_source_stamp(), _compiler(), _frozen_in(function))
        self._code = self._read()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load its whole compiler, and SciPy with it, which doubles a rank's start.
        # Finished machine code needs the runtime alone.
        rtsys.initialize(target_context)
        code, self._code = self._code, None
        return self._impl.rebuild(target_context, pickle.loads(code)) if code else None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._impl.check_cachable(data):
            code = dumps(self._impl.reduce(data))
            # A full disk costs the next start some time, and no more.
            with suppress(OSError), self._cache_file._open_for_write(self._file) as file:
                file.write(self._checksum(code) + code)

    def _read(self) -> bytes | None:
        with suppress(OSError):
            content = self._file.read_bytes()
            if content[:32] == self._checksum(content[32:]):
                return content[32:]
        return None

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self.origin + code).digest()

    @contextmanager
    def one_compiler(self) -> Iterator[None]:
        """While the kernel is not cached, let one process at a time at it: the others then find it compiled."""
        with ExitStack() as held:
            if not self._code and self._lock not in _abandoned_locks:
                with suppress(OSError):  # some network file systems have no locks
                    lock = os.open(self._lock, os.O_RDWR | os.O_CREAT, 0o666)  # NFS locks only what can be written
                    held.callback(os.close, lock)
                    self._wait_for_turn(lock)
            yield

    def _wait_for_turn(self, lock: int) -> None:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            taken = _take(lock)
            self._code = self._read()
            if taken or self._code:
                return
            time.sleep(0.05)
        _abandoned_locks.add(self._lock)


def open_cache(dispatcher: Any, signature: str) -> KernelCache | None:
    """The cache beside the source, else in the user's home, else in a private temporary folder."""
    with suppress(RuntimeError):
        return KernelCache(dispatcher, signature)
    with suppress(OSError, RuntimeError):
        folder = Path(tempfile.gettempdir(), f"dffp-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if found.st_uid == os.getuid() and not found.st_mode & 0o077:  # the cache holds code
            numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
            return KernelCache(dispatcher, signature)
    return None


def _take(lock: int) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _frozen_in(function: Callable[..., Any]) -> list[Any]:
    """The constants and kernels that become part of its code. Those that it names may come from other files."""
    code = function.__code__
    frozen = [value for value in code.co_consts if not isinstance(value, CodeType)]
    for value in map(function.__globals__.get, code.co_names):
        if isinstance(value, np.ndarray):
            frozen.append((value.shape, value.dtype, value.tobytes()))
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            frozen.append(value)
        elif isinstance(called := getattr(value, "_cache", None), KernelCache):
            frozen.append(called.origin)
    return frozen


@cache
def _compiler() -> bytes:
    """This folder decides how a kernel is compiled."""
    return _digest(*(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def _digest(*parts: Any) -> bytes:
    return hashlib.sha256(repr(parts).encode()).digest()
