"""The earlier place of `exchange.py`, for a user's method that was written after a built-in one."""

from dffp_mpi.transport.exchange import *  # noqa: F403
from dffp_mpi.transport.exchange import Exchange as Network  # noqa: F401
