"""The decorator for compiled kernels: typed by their annotations, and compiled at first use, once for all ranks.

Numba is imported only to compile, or for a kernel that needs its runtime. It would double a rank's start and memory.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial, update_wrapper
from inspect import signature
from typing import Any, TypeVar, cast, get_type_hints

from dffp_mpi.kernels.cache import KernelCache, origin_of
from dffp_mpi.kernels.machine_code import MachineCode

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {float: "float64", int: "int64", bool: "boolean"}
_unsaid: list[Callable[[str], None]] = []


def kernel(function: Function) -> Function:
    """Compile `function` for the types in its annotations, which come from `dffp_mpi.arrays`.

    A kernel may call kernels of its own file only: the cache does not notice a change in another. It cannot make
    an array. That spares it Numba's count of references, which on short rows costs as much as the arithmetic.
    """
    return cast(Function, Kernel(function, argument_types(function)))


def allocating_kernel(function: Function) -> Function:
    """A kernel that may make arrays. Every rank that calls it imports Numba."""
    return cast(Function, Kernel(function, argument_types(function), allocates=True))


def separate_kernel(function: Function) -> Function:
    """A kernel whose arrays never overlap, so that it vectorises however many there are."""
    return cast(Function, Kernel(function, argument_types(function), separate=True))


def argument_types(function: Callable[..., Any]) -> list[str]:
    hints = get_type_hints(function, include_extras=True)
    return [_SCALARS.get(hint) or hint.__metadata__[0] for name, hint in hints.items() if name != "return"]


def bind(function: Callable[..., Any], *arrays: Any) -> Callable[..., Any]:
    """A kernel on fixed arrays. It is loaded now, and a call runs no Python."""
    return partial(cast(Kernel, function).entry, *arrays)


@contextmanager
def announcing(say: Callable[[str], None] | None) -> Iterator[None]:
    """Within the block, explain the wait for the first kernel that is not in the cache."""
    _unsaid[:] = [say] if say else []
    try:
        yield
    finally:
        _unsaid.clear()


class Kernel:
    """With `separate`, its arrays never overlap, so that it vectorises however many there are."""

    def __init__(
        self, function: Callable[..., Any], types: Sequence[str], allocates: bool = False, separate: bool = False
    ) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self._signature, self._allocates, self._separate = f"({', '.join(types)},)", allocates, separate

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named:
            arguments = signature(self.py_func).bind(*arguments, **named).args
        return self.entry(*arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @cached_property
    def entry(self) -> Callable[..., Any]:
        cache = KernelCache(self.py_func, self.kernel_origin)
        code = cache.read()
        if code is None:
            if _unsaid:
                _unsaid.pop()("compiling kernels, which takes some seconds. Later runs find them cached")
            code = cache.fill(self._compile)
        if isinstance(code, MachineCode):
            return code.load(self.py_func.__name__)
        return _backend().restored(self._for_python, self._signature, code)

    @cached_property
    def kernel_origin(self) -> bytes:
        return origin_of(self.py_func, (self._signature, self._allocates, self._separate))

    @property
    def _numba_type_(self) -> Any:
        """Numba reads this attribute, to let compiled code call the kernel."""
        return _backend().compiled(self._for_kernels, self._signature)._numba_type_

    @cached_property
    def _for_kernels(self) -> Any:
        return _backend().new_dispatcher(self.py_func, self._allocates, self._separate, for_python=False)

    @cached_property
    def _for_python(self) -> Any:
        return _backend().new_dispatcher(self.py_func, self._allocates, self._separate, for_python=True)

    def _compile(self) -> MachineCode | bytes:
        from dffp_mpi.kernels.entry_point import standalone_code

        backend = _backend()
        code = None if self._allocates else standalone_code(backend.compiled(self._for_kernels, self._signature))
        return code or backend.stored(backend.compiled(self._for_python, self._signature))


class CFunction:
    """A C function that the process has loaded globally, for kernels to call. `signature` is in Numba's notation."""

    def __init__(self, name: str, signature: str) -> None:
        self._name, self._signature = name, signature

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only a kernel can call {self._name}")

    @property
    def _numba_type_(self) -> Any:
        return _backend().external(self._name, self._signature)


def _backend() -> Any:
    from dffp_mpi.kernels import numba_backend

    return numba_backend
