"""Distributed fast fixed-point methods for monotone inclusions over networks.

The names here and in `dffp_mpi.operators` are public. They load on first use, so that the command can
start `mpiexec` without importing NumPy, Numba or MPI.
"""

from typing import TYPE_CHECKING

from dffp_mpi.errors import AgentError, InputError
from dffp_mpi.launch import ending as _ending
from dffp_mpi.lazy import load_on_first_use as _load_on_first_use
from dffp_mpi.version import VERSION as __version__

if TYPE_CHECKING:
    from dffp_mpi.compare.comparison import Comparison
    from dffp_mpi.compare.in_python import compare
    from dffp_mpi.methods.base import LinkMethod, Method
    from dffp_mpi.operators.agent import Agent
    from dffp_mpi.results.load import load
    from dffp_mpi.results.result import Result
    from dffp_mpi.run.solve import solve
    from dffp_mpi.run.solve_central import solve_central
    from dffp_mpi.run.solver import Solver
    from dffp_mpi.transport.exchange import Plan

__all__ = [
    "Agent",
    "AgentError",
    "Comparison",
    "InputError",
    "LinkMethod",
    "Method",
    "Plan",
    "Result",
    "Solver",
    "__version__",
    "compare",
    "load",
    "solve",
    "solve_central",
]

_HOMES = {
    "Agent": ".operators.agent",
    "Comparison": ".compare.comparison",
    "LinkMethod": ".methods.base",
    "Method": ".methods.base",
    "Plan": ".transport.exchange",
    "Result": ".results.result",
    "Solver": ".run.solver",
    "compare": ".compare.in_python",
    "load": ".results.load",
    "solve": ".run.solve",
    "solve_central": ".run.solve_central",
}

_load_on_first_use(__name__, _HOMES)
_ending.watch_for_failure()
