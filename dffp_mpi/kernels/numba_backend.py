"""Compiling with Numba, and Numba's own form of a kernel, for one that needs its runtime."""

import pickle
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
# LLVM would test for overlap once for the whole block, where the rows of a stack interleave, and so never take the
# vectorised loop.
if llvm.llvm_version_info >= (20,):  # Numba 0.61 has LLVM 15, which ends the process on this option
    llvm.set_option("dffp", "--hoist-runtime-checks=false")


def compiled(dispatcher: Any, signature: str) -> Any:
    if not (dispatcher.overloads or dispatcher.is_compiling):  # a kernel may call itself
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher


def stored(dispatcher: Any) -> bytes:
    """Empty where the code holds an address, which would mean nothing to another process."""
    (result,) = dispatcher.overloads.values()
    return b"" if result.library.has_dynamic_globals else dumps(result._reduce())


def restored(dispatcher: Any, signature: str, code: bytes) -> Any:
    if dispatcher.overloads or not code:
        return compiled(dispatcher, signature)
    with global_compiler_lock:
        # Numba would first load its whole compiler, and SciPy with it. Finished code needs the runtime alone.
        rtsys.initialize(dispatcher.targetctx)
        dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(code)))
    dispatcher.disable_compile()
    return dispatcher


def external(name: str, signature: str) -> Any:
    arguments, returned = normalize_signature(signature)
    return numba.types.ExternalFunction(name, returned(*arguments))


class _WithoutOverlap(Compiler):
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def new_dispatcher(function: Callable[..., Any], allocates: bool, separate: bool, for_python: bool) -> Any:
    """Unless it is `for_python`, only compiled code may call it."""
    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": allocates}
    options |= {"no_cpython_wrapper": not for_python, "no_cfunc_wrapper": True}
    if separate:  # and a division by a number that a loop does not change becomes a multiplication
        options |= {"pipeline_class": _WithoutOverlap, "fastmath": _FAST_MATH | {"arcp"}}
    # NUMBA_DISABLE_JIT is left to the user's own code. As Python, a kernel would raise where it must give NaN.
    config: Any = numba.config
    chosen, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        return numba.njit(**options)(function)
    finally:
        config.DISABLE_JIT = chosen
