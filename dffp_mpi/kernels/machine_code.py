"""A finished kernel, which LLVM alone can load as a built-in function of Python."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding as llvm

ENTRY = "dffp_entry"
_FASTCALL = 0x80  # CPython's METH_FASTCALL
_loaded: list[Any] = []  # kept alive here, since a function has no reference to its code


class _MethodDef(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


class MachineCode(NamedTuple):
    objects: list[bytes]
    dtypes: list[str]
    """The arguments' dtypes. The entry gets them as its `self`, followed by `ndarray`, `float` and `TypeError`."""

    def load(self, name: str) -> Callable[..., Any]:
        # Kernels from different processes may have the same symbols, so each has an engine of its own.
        engine = llvm.create_mcjit_compiler(empty := llvm.parse_assembly(""), target_machine())
        engine.remove_module(empty)  # or it would be compiled
        for code in self.objects:
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        definition = _MethodDef(name.encode(), engine.get_function_address(ENTRY), _FASTCALL)
        _loaded.append((engine, definition))
        prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
        new_function = prototype(("PyCFunction_NewEx", ctypes.pythonapi))
        known = *map(np.dtype, self.dtypes), np.ndarray, float, TypeError
        return new_function(ctypes.addressof(definition), known, None)


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=1, jit=True)


@cache
def processor() -> tuple[str, ...]:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features
