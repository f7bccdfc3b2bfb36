"""A kernel takes and gives what its annotations say, with or without Numba in the process."""

import numba
import numpy as np
import pytest
from launching import script

from dffp_mpi.arrays import Indices, Rows
from dffp_mpi.kernels.compiling import CFunction, bind, kernel


@kernel
def picked(rows: Rows, which: Indices, factor: float, skip: int, negate: bool) -> tuple[float, int]:
    total = 0.0
    for i in which[skip:]:
        total += rows[i, -1]
    return (-factor if negate else factor) * total, which.size - skip


@kernel
def factorial(n: int) -> int:
    if n < 0:
        raise ValueError("negative")
    return 1 if n == 0 else n * factorial(n - 1)


_compare = CFunction("memcmp", "intc(uintp, uintp, uintp)")


@kernel
def same(first: Indices, second: Indices) -> bool:
    return _compare(first.ctypes.data, second.ctypes.data, first.nbytes) == 0


ROWS, WHICH = np.arange(6.0).reshape(3, 2), np.array([0, 2, 1])


def test_numbers_of_any_class_and_by_name():
    assert picked(ROWS, WHICH, 0.5, 0, False) == (4.5, 3)
    assert picked(ROWS[1:], WHICH[::2].copy(), 2, np.int32(1), negate=np.True_) == (-10.0, 1)
    assert bind(picked, ROWS, WHICH)(np.float32(1), 1, False) == (8.0, 2)


@pytest.mark.parametrize(
    "rows",
    [ROWS.T, ROWS[0], ROWS[None], ROWS.tolist(), None, np.broadcast_to(ROWS, (3, 2))]
    + [ROWS.astype(dtype) for dtype in ("f4", "i8", ROWS.dtype.newbyteorder())],
)
def test_any_other_array_is_refused(rows):
    with pytest.raises(TypeError, match="picked takes"):
        picked(rows, WHICH, 1.0, 0, False)


@pytest.mark.parametrize("numbers", [(1.0, 0), (1.0, 0, False, 1), (None, 0, False)])
def test_other_numbers_are_refused(numbers):
    with pytest.raises(TypeError, match="picked takes"):
        picked(ROWS, WHICH, *numbers)


def test_a_kernel_may_call_a_c_function():
    assert same(WHICH, WHICH.copy()) and not same(WHICH, np.sort(WHICH))


def test_arrays_of_a_subclass_or_with_an_equal_dtype():
    rows = np.ma.array(ROWS.astype(np.dtype(float, metadata={"unit": "m"})))
    assert picked(rows, WHICH, np.float64(0.5), 0, False) == (4.5, 3)


def test_a_kernel_may_raise_and_call_itself():
    assert factorial(5) == 120
    with pytest.raises(ValueError, match="negative"):
        factorial(-1)


@pytest.mark.long
def test_a_users_own_compiled_function_can_call_a_kernel():
    assert numba.njit(lambda n: factorial(n) + 1)(4) == 25


@pytest.mark.long
def test_only_what_is_called_is_compiled_and_a_second_run_needs_no_numba(tmp_path):
    source = """
        import sys
        from dffp_mpi.kernels.compiling import announcing, kernel

        @kernel
        def never(x: float) -> float:
            return open(x)

        @kernel
        def half(x: float) -> float:
            return x / 2

        with announcing(lambda text: print(text.split()[0])):
            print(half(3), "numba" in sys.modules)
        try:
            half(3, 4)
        except TypeError:
            print("refused")
    """
    assert [script(tmp_path, source).stdout.split() for _ in range(2)] == [
        ["compiling", "1.5", "True", "refused"],
        ["1.5", "False", "refused"],
    ]
