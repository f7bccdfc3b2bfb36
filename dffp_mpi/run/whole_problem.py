"""One CVXPY problem as a whole model, and the answer back into its variables and constraints."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import failure_solution
from scipy import sparse

from dffp_mpi.conic.cvxpy.compiling import require_solvable
from dffp_mpi.conic.cvxpy.conic_form import curved_cones, rows_without_limit
from dffp_mpi.conic.program import Cone, Program
from dffp_mpi.errors import InputError
from dffp_mpi.models.program.whole import Whole
from dffp_mpi.results.result import Result


class WholeProblem:
    def __init__(self, problem: Any) -> None:
        try:
            require_solvable(problem)
            data, self._chain, self._inverse = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True, solver_opts={})
        except (InputError, cp.SolverError, ValueError) as error:
            raise InputError(f"The CVXPY problem cannot be solved: {' '.join(str(error).split())}") from None
        b, q, dims = np.asarray(data["b"], dtype=np.float64), np.asarray(data["c"], dtype=np.float64), data["dims"]
        self._problem, self._kept = problem, ~rows_without_limit(b, dims)
        upper, A = sparse.triu(sparse.csc_array(data.get("P", (q.size,) * 2))), sparse.csr_array(data["A"])[self._kept]
        cones = (
            Cone("zero", dims.zero),
            Cone("nonnegative", int(dims.nonneg - (~self._kept).sum())),
            *curved_cones(dims),
        )
        P, offset = sparse.csc_array(upper + sparse.triu(upper, 1).T), float(self._inverse[-1]["offset"])
        program = Program(P, q, offset, A.tocsc(), b[self._kept], cones)
        if not all(np.isfinite(part).all() for part in (P.data, q, A.data, program.b, offset)):
            raise InputError("The CVXPY problem holds a NaN or an infinity. Only a bound may be infinite.")
        rows, columns = (
            [f"{noun} {k}" for k in range(count)] for noun, count in zip(("row", "column"), A.shape, strict=True)
        )
        self.whole = Whole(
            program, isinstance(problem.objective, cp.Maximize), columns, rows, np.arange(len(rows)), 1.0
        )

    def unpacked(self, result: Result) -> Result:
        """Sets the problem's `status` and `value`, its variables' values and its constraints' duals, as CVXPY does."""
        status = {"converged": "Solved", "infeasible": "PrimalInfeasible"}.get(result.status, "MaxIterations")
        status = "DualInfeasible" if result.message.startswith("The problem is unbounded") else status
        duals = np.zeros(self._kept.size)
        duals[self._kept] = list(result.prices.values())
        program = self.whole.program
        found = SimpleNamespace(status=status, x=result.x, z=duals, obj_val=program.cost(result.x) - program.offset)
        vars(found).update(solve_time=result.summary["seconds"]["iterate"], iterations=result.rounds)
        if result.message.startswith("The problem is unbounded, or infeasible"):
            self._problem.unpack(failure_solution(cp.settings.INFEASIBLE_OR_UNBOUNDED))
        elif result.status != "diverged":
            self._problem.unpack_results(found, self._chain, self._inverse)
        return replace(result, prices={}, variables={})
