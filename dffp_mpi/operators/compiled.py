"""The earlier place of `kernels/compiling.py`, for a user's method that was written after a built-in one."""

from dffp_mpi.kernels.compiling import *  # noqa: F403
