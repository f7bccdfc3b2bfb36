"""Start a round's requests and poll them from compiled code.

Where ranks share a core, each wakes with cold caches, and the way through Python and mpi4py then costs as much as MPI.
"""

import ctypes
from collections.abc import Callable
from functools import partial

import numpy as np
from mpi4py import MPI

from dffp_mpi.arrays import Indices
from dffp_mpi.kernels.compiling import CFunction, bind, kernel

Call = Callable[[], int | None]

UNFINISHED = -1  # MPI's own codes are 0 for success, and positive
_start_all = CFunction("MPI_Startall", "intc(intc, uintp)")
_test_all = CFunction("MPI_Testall", "intc(intc, uintp, uintp, uintp)")
_yield = CFunction("sched_yield", "intc()")


def bound_to(requests: list[MPI.Prequest], polls: int, yields: bool) -> tuple[Call, Call]:
    """`start` and `poll`, which return MPI's code. Persistent requests keep their handles, so copies of these serve."""
    ctypes.CDLL(MPI.__file__, ctypes.RTLD_GLOBAL)  # from here on, a kernel finds the functions of its library
    if not hasattr(ctypes.CDLL(None), "MPI_Testall"):  # it was linked statically
        return partial(MPI.Prequest.Startall, requests), lambda: UNFINISHED
    count, size = len(requests), MPI._sizeof(MPI.Request)
    handles, answers = np.zeros(count, dtype=np.int64), np.zeros(1 + count * MPI._sizeof(MPI.Status), dtype=np.int64)
    handles.view(f"u{size}")[:count] = [MPI._handleof(request) % 256**size for request in requests]
    return bind(_start, handles), bind(_poll, handles, answers, polls, yields)


@kernel
def _start(handles: Indices) -> int:
    return _start_all(handles.size, handles.ctypes.data)


@kernel
def _poll(handles: Indices, answers: Indices, polls: int, yields: bool) -> int:
    """`answers` has room for MPI's flag, and then for the statuses."""
    for _ in range(polls):
        code = _test_all(handles.size, handles.ctypes.data, answers.ctypes.data, answers[1:].ctypes.data)
        if code or answers[0]:
            return code
        if yields:
            _yield()
    return UNFINISHED
