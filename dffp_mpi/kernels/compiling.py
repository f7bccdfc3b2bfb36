"""The decorator for compiled kernels: typed by their annotations, and compiled once for all ranks."""

import fcntl
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import numba
from llvmlite import binding as llvm
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {float: "float64", int: "int64", bool: "boolean"}
# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
# LLVM would test for overlap once for the whole block, where the rows of a stack interleave, and so never take the
# vectorised loop.
if llvm.llvm_version_info >= (20,):  # Numba 0.61 has LLVM 15, which ends the process on this option
    llvm.set_option("dffp", "--hoist-runtime-checks=false")


class _KernelCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load its whole compiler, and SciPy with it, which doubles a rank's start.
        # Finished machine code needs the runtime alone.
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs the next start some time, and no more
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile `function` on import for the types in its annotations, which come from `dffp_mpi.arrays`.

    A kernel may call kernels of its own file only: the cache does not notice a change in another. It cannot make
    an array. That spares it Numba's count of references, which on short rows costs as much as the arithmetic.
    """
    return _compile(function, allocates=False)


def allocating_kernel(function: Function) -> Function:
    """A kernel that may make arrays."""
    return _compile(function, allocates=True)


def _compile(function: Function, *, allocates: bool) -> Function:
    hints = get_type_hints(function, include_extras=True)
    hints.pop("return", None)
    types = [_SCALARS.get(hint) or hint.__metadata__[0] for hint in hints.values()]
    signature = f"({', '.join(types)},)"

    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": allocates}
    dispatcher: Any = numba.njit(**options)(function)
    cache = _open_cache(function)
    if cache is None:
        dispatcher.compile(signature)
    else:
        dispatcher._cache = cache
        with _one_compiler(cache):
            dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Function, dispatcher)


def bind(function: Callable[..., Any], *arrays: Any) -> Callable[..., Any]:
    """A kernel on fixed arrays, whose types are checked now and not at each call. Only numbers may follow them."""
    ((types, compiled),) = cast(Any, function).overloads.items()
    if tuple(map(numba.typeof, arrays)) != tuple(kind for kind in types if isinstance(kind, numba.types.Array)):
        raise TypeError(f"{function.__name__} takes {types}")
    return partial(compiled.entry_point, *arrays)


def _open_cache(function: Callable[..., Any]) -> _KernelCache | None:
    """The cache beside the source, else in the user's home, else in a private temporary folder."""
    with suppress(RuntimeError):
        return _KernelCache(function)
    folder = Path(tempfile.gettempdir(), f"dffp-kernels-{os.getuid()}")
    with suppress(OSError, RuntimeError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if found.st_uid == os.getuid() and not found.st_mode & 0o077:  # the cache holds code
            numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
            return _KernelCache(function)
    return None


@contextmanager
def _one_compiler(cache: _KernelCache) -> Iterator[None]:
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
