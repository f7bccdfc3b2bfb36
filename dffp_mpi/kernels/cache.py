"""Where compiled kernels are kept, so that one process compiles for all.

Numba's own cache has an index, which can outlive a failed write and then points to old code. Here a kernel is one file,
which opens with a checksum of its code and of all that it was compiled from. A file that does not fit is compiled anew.
"""

import fcntl
import hashlib
import os
import pickle
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType
from typing import Any

import llvmlite
import numpy as np

from dffp_mpi.kernels import machine_code

_LONGEST_WAIT = 30.0  # seconds for another process to compile one kernel. It may have been suspended
_SHAPES_CODE = re.compile("NUMBA_(?!CACHE_|DISABLE_JIT|NUM_THREADS)")
_abandoned_locks: set[Path] = set()


class KernelCache:
    """The cached code of one function, for this type of CPU."""

    def __init__(self, function: Callable[..., Any], origin: bytes) -> None:
        source = Path(function.__code__.co_filename).absolute()
        settings = [(name, os.environ[name]) for name in sorted(filter(_SHAPES_CODE.match, os.environ))]
        target = _digest(machine_code.processor(), _libraries(), settings).hex()[:12]
        name = re.sub(r"[^\w.]", "", f"{source.stem}.{function.__qualname__}")
        folder = next(filter(_is_writable, _folders(source)), None)
        self._file = folder / f"{name}.{target}.nbc" if folder else None
        self._lock = folder / f"kernels.{target}.lock" if folder else None
        self._origin = origin + target.encode()

    def read(self) -> Any:
        with suppress(OSError):
            content = self._file.read_bytes() if self._file else b""
            if content[:32] == self._checksum(content[32:]):
                return pickle.loads(content[32:])
        return None

    def fill(self, compile: Callable[[], Any]) -> Any:
        """Let one process at a time compile: the others then find the kernel cached."""
        with ExitStack() as held:
            if self._lock and self._lock not in _abandoned_locks:
                with suppress(OSError):  # some network file systems have no locks
                    lock = os.open(self._lock, os.O_RDWR | os.O_CREAT, 0o666)  # NFS locks only what can be written
                    held.callback(os.close, lock)
                    if not self._wait_for_turn(lock):
                        _abandoned_locks.add(self._lock)
            if (code := self.read()) is None:
                code = compile()
                self._write(pickle.dumps(code))
            return code

    def _wait_for_turn(self, lock: int) -> bool:
        deadline = time.monotonic() + _LONGEST_WAIT
        while time.monotonic() < deadline:
            if _take(lock) or self.read() is not None:
                return True
            time.sleep(0.05)
        return False

    def _write(self, content: bytes) -> None:
        """A failed write is ignored. The next start then compiles again."""
        if self._file:
            draft = self._file.with_suffix(f".{os.urandom(6).hex()}.tmp")
            with suppress(OSError):
                try:
                    draft.write_bytes(self._checksum(content) + content)
                    os.replace(draft, self._file)
                finally:
                    draft.unlink(missing_ok=True)

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._origin + code).digest()


def origin_of(function: Callable[..., Any], recipe: Any) -> bytes:
    """A digest of all that becomes part of the function's machine code. What it names may come from other files."""
    source = b""
    with suppress(OSError):  # a notebook's cell has no file
        source = Path(function.__code__.co_filename).read_bytes()
    enclosed = [_frozen(cell.cell_contents, function) for cell in function.__closure__ or ()]
    return _digest(recipe, _compiler(), hashlib.sha256(source).digest(), _frozen(function.__code__, function), enclosed)


def _frozen(value: Any, function: Callable[..., Any]) -> Any:
    if isinstance(value, CodeType):
        named = map(function.__globals__.get, value.co_names)
        return value.co_code, value.co_names, [_frozen(part, function) for part in (*value.co_consts, *named)]
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, value.tobytes()
    if isinstance(value, tuple):
        return [_frozen(part, function) for part in value]
    if isinstance(value, int | float | complex | str | np.generic):
        return value
    is_another_kernel = hasattr(type(value), "kernel_origin") and value.py_func is not function
    return value.kernel_origin if is_another_kernel else None


def _folders(source: Path) -> Iterator[Path]:
    """The user's choice, then beside the source, then the user's home, then a private temporary folder."""
    own = f"{source.parent.name}_{_digest(str(source.parent)).hex()[:12]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
    if source.is_file():
        yield source.parent / "__pycache__"
    if os.path.isabs(home := os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")):
        yield Path(home, "dffp-mpi", own)
    import tempfile

    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"dffp-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        # The cache holds code, so no other user may write to it.
        if found.st_uid == os.getuid() and not found.st_mode & 0o077:
            yield folder / own


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder.is_dir() if os.access(folder, os.W_OK | os.X_OK) else False


def _take(lock: int) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@cache
def _libraries() -> tuple[Any, ...]:
    """Numba is known by the file that holds its version, since importing it is slow."""
    numba: Any = find_spec("numba")
    release = [path.read_bytes() for path in Path(numba.origin).parent.glob("_version.py")]
    return release, llvmlite.__version__, np.__version__, sys.implementation.cache_tag, sys.abiflags


@cache
def _compiler() -> bytes:
    """The files of this package decide how a kernel is compiled, so they count too."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))).digest()


def _digest(*parts: Any) -> bytes:
    return hashlib.sha256(repr(parts).encode()).digest()
