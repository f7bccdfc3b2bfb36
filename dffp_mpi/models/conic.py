"""What the kinds whose agents are convex programs have in common: their residual, their checks and their proofs."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np

from dffp_mpi.arrays import Flags, Indices, Rows, Vector
from dffp_mpi.conic.block import ConicBlock
from dffp_mpi.conic.interior import Answer, least_memory
from dffp_mpi.conic.no_solution import FeasibleSets, falls_without_end
from dffp_mpi.conic.program import Program
from dffp_mpi.conic.residuals import Residuals, measure, own_solve_error
from dffp_mpi.conic.units import find_units
from dffp_mpi.files.limits import require_memory
from dffp_mpi.models.base import Evidence, Model, Reference
from dffp_mpi.models.infeasibility import find_separation
from dffp_mpi.models.scaler import Scaler
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.layout import Name, subscripts
from dffp_mpi.operators.scaling import MetricName, Scaling

_FIRST_SEARCH, _SEARCH_FACTOR = 50, 1.5  # rounds, for a proof that there is no solution
_MOST_NAMED, _PART_OF_IT = 8, 1e-2  # entries in a message, and their least share of the largest weight in the proof
_SUMS_FOR_UNITS = 4  # for each entry
_MOST_CHECKS = 12  # on names: those nearest to failing are reported


class ConicModel(Model):
    """Attributes:
    block: that which the method runs on. `build` sets it.
    residuals: of the latest sample.
    """

    # The audit would ask for hundreds of solves far from the warm ones. The agents' optimality conditions say more.
    audited = False
    # Whether the entries are of a few kinds whose units are known, so that the residual may be against the largest.
    common_scale: ClassVar[bool] = False
    adds_costs: ClassVar[bool] = True  # in every sample. The duality gap is judged against their sum
    block: ConicBlock
    residuals: Residuals

    def __init__(self, keys: Any) -> None:
        super().__init__(keys)
        self._searched_at, self._residual_then, self._answers_then = 0.0, 0.0, np.zeros(1)
        self._conflict: Vector | None = None
        self._has_lost = False
        self._why: str | None = None  # the problem has no solution, where set-up has shown that

    def build_in_units(self, programs: Sequence[Program], ports: Sequence[Indices]) -> dict[int, Answer]:
        """Set `block`, from programs in the user's units. Returns those that seem to have no solution. Collective."""
        context = self.context
        for row, program in enumerate(programs):
            require_memory(least_memory(program), f"{context.label(row)}, with its semidefinite matrices,")
        units, own_units = find_units(context.holders, programs, ports, context.label)
        programs = [program.scaled(*own) for program, own in zip(programs, own_units, strict=True)]
        self.block = ConicBlock(context.holders, programs, ports, units, own_units, context.method == "auto")
        return self.block.solve_alone()

    def title(self, name: Name) -> str:
        """In the name of a check."""
        return name.name

    def reset(self) -> None:
        self.block.solves[:] = self.block.force_sums[:] = self._searched_at = self._residual_then = 0.0
        self._conflict, self._has_lost = None, False
        self.block.present[:], self.block.counts = True, self.block.holders.count

    def lose(self, absent: Flags) -> None:
        block, self._has_lost = self.block, True
        block.present[:], block.counts = ~absent, block.holders.sum(~absent[:, None] + 0 * block.x).clip(1)

    def scaler(self, block: Block, metric: MetricName) -> Scaler:
        self.block = self.block.in_natural_scales()
        return Scaler(self.context, self.block, Scaling(self.block.scales), _SUMS_FOR_UNITS * block.layout.size)

    def local_sums(self, x: Rows, reference: Reference | None) -> Sequence[float]:
        """Distances from the mean take several reductions, so the sums are taken here."""
        self.residuals = measure(self.block, self.common_scale, self.adds_costs)
        return ()

    def residual(self, sums: Vector) -> float:
        return 1.0 if self._why else self.residuals.worst

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        """For a name its worst entry, and then the whole."""
        layout, now, found = self.block.layout, self.residuals, []
        measures = now.apart, now.length_scale, np.abs(now.imbalance), now.force_scale
        for name, apart, length, imbalance, force in zip(layout.names, *map(layout.by_name, measures), strict=True):
            shared = name.role == "shared"
            found.append(
                worst_entry(f"agreement on {'' if shared else 'the price of '}{self.title(name)}", apart, length)
            )
            found.append(
                worst_entry(f"{'multipliers of' if shared else 'sum of'} {self.title(name)}", imbalance, force)
            )
        gap = Evidence("duality gap", now.gap, now.cost_scale, 0.0)
        solves = worst_entry("the agents' own solves", self.own_solve_errors(), 1.0)
        return [*self.worst(found, _MOST_CHECKS), gap, *self.worst([solves])]

    def own_solve_errors(self) -> Vector:
        return np.array(
            [
                own_solve_error(self.block, row, self.residuals.size)
                for row in np.flatnonzero(self.block.present).tolist()
            ]
        )

    def worst(self, own: Iterable[Evidence], count: int = 1) -> list[Evidence]:
        """The checks of all ranks that are nearest to failing. Collective."""

        def first(checks: Iterable[Evidence]) -> list[Evidence]:
            return sorted(checks, key=lambda check: (-np.nan_to_num(check.value / check.scale, nan=np.inf), check))[
                :count
            ]

        return first(
            {check.name: check for theirs in self.context.world.allgather(first(own)) for check in theirs}.values()
        )

    def infeasible(self, mean: Vector, total: Vector, sums: Vector) -> str | None:
        """A proof is sought only if the residual has not halved since the last search was due."""
        block, now = self.block, self.residuals
        if self._why or self._has_lost:  # after a loss, a proof would rest on agents that no longer count
            return self._why
        if block.solves[0] < max(_FIRST_SEARCH, _SEARCH_FACTOR * self._searched_at) or not np.isfinite(now.worst):
            return None
        before, self._residual_then, self._searched_at = self._residual_then, now.worst, block.solves[0]
        sets, self._conflict = FeasibleSets(block, now) if 2 * now.worst > before else None, None
        block.force_sums[:] = 0.0
        if not sets:
            return None
        if found := find_separation(sets, block.holders, sets.points, sets.values):
            return self.why_infeasible(np.abs(found.weights))
        self._conflict = None if sets.nearby is None else block.holders.max(np.abs(sets.nearby))
        with block.leaving_no_trace():
            block.solver.solve(0.0)  # a ray must be exact
            moves, self._answers_then = block.solver.answers - self._answers_then, block.solver.answers.copy()
        if not falls_without_end(block, moves):
            return None
        return (
            "The problem is unbounded: the agents can improve the sum of their objectives without end, within all "
            "constraints. Bound the variables that have grown."
        )

    def why_infeasible(self, weights: Vector) -> str:
        """`weights` are those of all entries of x in the proof. Collective."""
        return f"The problem is infeasible: {self._describe(weights)} Relax the limits there."

    def diagnosis(self) -> str:
        if self._conflict is None:
            return ""
        return (
            f"Up to a million times the present sizes, and {self._describe(self.block.holders.to_all(self._conflict))} "
            "The problem is infeasible, or its solution lies further out: if so, write it in units that bring it "
            "near 1."
        )

    def _describe(self, weights: Vector) -> str:
        names = self.context.world.broadcast(self.block.layout.all_names)
        counts = weights >= _PART_OF_IT * weights.max()
        named = [(name, k) for name in names for k in np.flatnonzero(name.of(counts))]
        verbs = {"meet the coupled constraints": False, "agree on the shared variables": True}
        tasks = [task for task, shared in verbs.items() if any((name.role == "shared") == shared for name, _ in named)]
        entries = ", ".join(name.name + subscripts(name.shape)[k] for name, k in named[:_MOST_NAMED])
        more = f" and {len(named) - _MOST_NAMED:,} more" * (len(named) > _MOST_NAMED)
        return (
            f"within their own constraints, the agents cannot {' and '.join(tasks)}. "
            f"The conflict involves {entries}{more}."
        )


def worst_entry(title: str, values: Vector, scales: Any) -> Evidence:
    if not values.size:
        return Evidence(title, 0.0, 1.0, 0.0)
    worst = (values / scales).argmax()
    return Evidence(title, float(values.flat[worst]), float(np.broadcast_to(scales, values.shape).flat[worst]), 0.0)
