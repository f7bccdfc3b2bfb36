"""The decorator for compiled kernels: typed by their annotations, and compiled once for all ranks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, TypeVar, cast, get_type_hints

import numba
from llvmlite import binding as llvm
from numba.core.compiler import Compiler

from dffp_mpi.kernels.cache import open_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {float: "float64", int: "int64", bool: "boolean"}
# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
# LLVM would test for overlap once for the whole block, where the rows of a stack interleave, and so never take the
# vectorised loop.
if llvm.llvm_version_info >= (20,):  # Numba 0.61 has LLVM 15, which ends the process on this option
    llvm.set_option("dffp", "--hoist-runtime-checks=false")


def kernel(function: Function) -> Function:
    """Compile `function` on import for the types in its annotations, which come from `dffp_mpi.arrays`.

    A kernel may call kernels of its own file only: the cache does not notice a change in another. It cannot make
    an array. That spares it Numba's count of references, which on short rows costs as much as the arithmetic.
    """
    return _compile(function, argument_types(function))


def allocating_kernel(function: Function) -> Function:
    """A kernel that may make arrays."""
    return _compile(function, argument_types(function), _nrt=True)


def kernel_on_separate_arrays(function: Function, types: Sequence[str]) -> Function:
    """A kernel whose arrays never overlap, so that it vectorises however many there are.

    A division by a number that a loop does not change becomes a multiplication.
    """
    return _compile(function, types, pipeline_class=_WithoutOverlap, fastmath=_FAST_MATH | {"arcp"})


def argument_types(function: Callable[..., Any]) -> list[str]:
    hints = get_type_hints(function, include_extras=True)
    return [_SCALARS.get(hint) or hint.__metadata__[0] for name, hint in hints.items() if name != "return"]


def bind(function: Callable[..., Any], *arrays: Any) -> Callable[..., Any]:
    """A kernel on fixed arrays, whose types are checked now and not at each call. Only numbers may follow them."""
    ((types, compiled),) = cast(Any, function).overloads.items()
    if tuple(map(numba.typeof, arrays)) != tuple(kind for kind in types if isinstance(kind, numba.types.Array)):
        raise TypeError(f"{function.__name__} takes {types}")
    return partial(compiled.entry_point, *arrays)


class _WithoutOverlap(Compiler):
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def _compile(function: Function, types: Sequence[str], **options: Any) -> Function:
    signature = f"({', '.join(types)},)"
    defaults: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": False}
    with _compiler_switched_on():
        dispatcher: Any = numba.njit(**defaults | options)(function)
        if cache := open_cache(dispatcher, signature):
            dispatcher._cache = cache
        with cache.one_compiler() if cache else nullcontext():
            dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Function, dispatcher)


@contextmanager
def _compiler_switched_on() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is left to the user's own code. As Python, a kernel would raise where it must give NaN."""
    config: Any = numba.config
    chosen, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        yield
    finally:
        config.DISABLE_JIT = chosen
