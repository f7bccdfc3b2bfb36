"""A model as its agents' CVXPY problems, and the same as one central problem."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp

from dffp_mpi import Result, operators, solve


class Split(NamedTuple):
    """`local` gives an agent's problem, its shared variables and its coupled constraints.

    Where Clarabel fails on the model as written, `judge` is the same model in a cost unit of `judges_unit`.
    """

    local: Callable[[int], tuple[Any, list[Any], dict[str, Any]]]
    count: int
    graph: Any
    judge: Any = None
    judges_unit: float = 1.0

    @classmethod
    def of(cls, local: Any, count: int, graph: Any = "cycle") -> "Split":
        return cls(local, count, graph)

    def solve(self, **settings: Any) -> Result:
        return solve(lambda index, _: operators.from_cvxpy(*self.local(index)), self.graph, self.count, **settings)

    def central(self, tol: float = 1e-10) -> tuple[float, float]:
        """The optimal value, and the CPU seconds of Clarabel alone."""
        if self.judge:
            value, seconds = self.judge.central(tol)
            return self.judges_unit * value, seconds
        parts = [self.local(index) for index in range(self.count)]
        constraints, copies, terms = [], dict[str, Any](), dict[str, list[Any]]()
        for problem, shared, coupled in parts:
            constraints += problem.constraints
            constraints += [x == first for x in shared if (first := copies.setdefault(x.name(), x)) is not x]
            for name, constraint in coupled.items():
                terms.setdefault(name, []).append(constraint)
        for own in terms.values():
            total = cp.sum([constraint.expr for constraint in own])
            constraints.append(total == 0 if isinstance(own[0], cp.constraints.Equality) else total <= 0)
        whole = cp.Problem(
            type(parts[0][0].objective)(cp.sum([one.objective.expr for one, _, _ in parts])), constraints
        )
        data, chain, inverse = whole.get_problem_data(cp.CLARABEL, solver_opts={})
        options, began = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol}, time.process_time()
        found = chain.solve_via_data(whole, data, solver_opts=options)
        seconds = time.process_time() - began
        whole.unpack_results(found, chain, inverse)
        return whole.value, seconds
