"""Solve a program from nothing, with Clarabel's interior-point method."""

import math
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Vector
from dffp_mpi.conic.program import Cone, Program
from dffp_mpi.errors import describe

_FAR = 1e3  # in the units of `units.py`
_WITHIN_REACH = 1e-9


class Answer(NamedTuple):
    """`y` are the multipliers, and `error` is the largest of Clarabel's relative residuals."""

    status: str
    w: Vector
    y: Vector
    error: float

    @property
    def infeasible(self) -> bool:
        return self.status.endswith("PrimalInfeasible")

    @property
    def unbounded(self) -> bool:
        return self.status.endswith("DualInfeasible")


def least_memory(program: Program) -> float:
    """In bytes. Clarabel has dense blocks over the entries of each semidefinite cone, and aborts if they do not fit."""
    is_used = abs(program.A).sum(axis=1) > 0
    used = np.bincount(program.cone_of_rows(), is_used & program.rows_of("semidefinite"))
    return 24 * float(used @ used)


def solve_cold(program: Program, tol: float = 1e-11, infeasibility_tol: float = 1e-8) -> Answer:
    """On its way to a goal that round-off bars, Clarabel may pass a good point and return a worse one."""
    answer = _solve(program, tol, infeasibility_tol)
    if answer.status == "AlmostSolved" and tol < _WITHIN_REACH < answer.error / 100:
        return min(answer, _solve(program, _WITHIN_REACH, infeasibility_tol), key=lambda one: one.error)
    return answer


def guess(program: Program) -> Vector | None:
    """Of a large program's minimiser. Its linear systems need longer refinement than Clarabel's default.

    With a tight tolerance on the residuals, Clarabel gives up in its first steps if they rise from round-off.
    """
    refinement = {"iterative_refinement_max_iter": 50, "iterative_refinement_stop_ratio": 1.1}
    answer = _solve(program, 1e-13, 1e-8, tol_feas=1e-8, **refinement)
    return answer.w if answer.status.endswith("Solved") else None


def _solve(program: Program, tol: float, infeasibility_tol: float, **options: Any) -> Answer:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    settings.tol_infeas_rel = infeasibility_tol
    settings.max_threads = 1
    for name, value in options.items():
        setattr(settings, name, value)
    cones = [_as_clarabel(cone) for cone in program.cones if cone.size]
    P = sparse.triu(program.P, format="csc") if program.P.nnz else program.P
    # A bound that stands for none would set the scale of Clarabel's tolerances.
    shrink = _FAR / np.maximum(program.rows_of("nonnegative") * program.b, _FAR)
    A = program.A.tocsc(copy=True)
    A.data *= shrink[A.indices]
    try:
        found = clarabel.DefaultSolver(P, program.q, A, shrink * program.b, cones, settings).solve()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as panic:  # Rust's is no Exception, and its class cannot be imported
        return Answer(describe(panic), np.full(program.q.size, np.nan), np.full(program.b.size, np.nan), math.inf)
    gap = abs(found.obj_val - found.obj_val_dual) / max(1.0, abs(found.obj_val))
    error = float(np.max([found.r_prim, found.r_dual, gap]))
    return Answer(str(found.status), np.array(found.x), shrink * np.array(found.z), error if error >= 0 else math.inf)


def _as_clarabel(cone: Cone) -> Any:
    match cone.kind:
        case "zero":
            return clarabel.ZeroConeT(cone.size)
        case "nonnegative":
            return clarabel.NonnegativeConeT(cone.size)
        case "second order":
            return clarabel.SecondOrderConeT(cone.size)
        case "semidefinite":
            return clarabel.PSDTriangleConeT(math.isqrt(2 * cone.size))
        case "exponential":
            return clarabel.ExponentialConeT()
    return clarabel.PowerConeT(cone.exponents[0]) if cone.size == 3 else clarabel.GenPowerConeT(cone.exponents, 1)
