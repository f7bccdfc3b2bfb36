"""What the kind `python` becomes where its agents come from `from_cvxpy`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.conic.block import ConicBlock
from dffp_mpi.conic.certificates import why_unsolvable_alone
from dffp_mpi.conic.cvxpy.agent import CvxpyAgent
from dffp_mpi.conic.duality import dual_bound
from dffp_mpi.errors import InputError
from dffp_mpi.models.base import Details, Evidence, Reference
from dffp_mpi.models.conic import ConicModel
from dffp_mpi.models.cvxpy.accuracy import own_errors, runaway
from dffp_mpi.models.cvxpy.limits import CoupledTerms, describe_limits
from dffp_mpi.models.cvxpy.outputs import details_of
from dffp_mpi.models.cvxpy.reference import Piece, central, pieces_of
from dffp_mpi.operators.layout import Name

_BREAKS_RULES = (
    "The problem of {} breaks CVXPY's rules for parameters (DPP), so it is compiled again for each new value. Let no "
    "parameter multiply another, or divide, to spare that."
)


class CvxpyModel(ConicModel):
    agents: list[CvxpyAgent]

    def __init__(self, keys: Any, agents: Sequence[CvxpyAgent]) -> None:
        super().__init__(keys)
        self.agents, self._bound = list(agents), math.nan

    def names(self) -> list[list[Name]]:
        return [[port.name for port in agent.ports] for agent in self.agents]

    def build(self) -> ConicBlock:
        context, agents = self.context, self.agents
        ports = [np.concatenate([np.empty(0, np.int64), *(port.columns for port in agent.ports)]) for agent in agents]
        for row, answer in self.build_in_units([agent.program for agent in agents], ports).items():
            raise InputError(
                f"{context.label(row)} {why_unsolvable_alone(self.block.programs[row], ports[row], answer)}"
            )
        self._sign = -1 if all(context.world.allgather(all(agent.maximises for agent in agents))) else 1
        is_coupled = any(context.world.allgather(self.block.is_price.any()))
        self._terms = CoupledTerms(agents, self.block) if is_coupled else None
        self._users_values = self._values_outside()
        if context.stays_alive and (rows := [row for row, one in enumerate(agents) if not one.compiler.follows_rules]):
            context.notes.append(_BREAKS_RULES.format(context.label(rows[0])))
        return self.block

    def take(self, agents: Sequence[CvxpyAgent]) -> bool:
        alike = all(new.program.has_matrices_of(old.program) for new, old in zip(agents, self.agents, strict=True))
        if not all(self.context.world.allgather(alike)) or not self.block.take_vectors([one.program for one in agents]):
            return False
        self.agents[:] = agents
        return True

    def reset(self) -> None:
        super().reset()
        before, self._users_values = self._users_values, self._values_outside()
        for row, agent in enumerate(self.agents):
            self.context.warnings += [
                f"{self.context.label(row)}: its parameter {one.name()!r} was set outside the solver, which does not "
                "see that. Give the new value as solve(values=...)."
                for one in agent.formulation.changed_parameters()
                if self._users_values[one] is not before[one]
            ]

    def _values_outside(self) -> dict[Any, Any]:
        """Those that the user's own objects hold. A parameter may serve many agents, each with its value."""
        return {one: one._value for agent in self.agents for one in agent.formulation.parameters}

    def private_data(self) -> list[Piece]:
        return pieces_of(self.block)

    def reference(self, data: list[list[Piece]]) -> Reference:
        return central([piece for pieces in data for piece in pieces], self.block.layout.all_names)

    def local_sums(self, x: Rows, reference: Reference | None) -> Sequence[float]:
        sums = super().local_sums(x, reference)
        self._limits = self._terms.measure(self.residuals) if self._terms else None
        return sums

    def metrics(self, mean: Vector, total: Vector, sums: Vector, reference: Reference | None) -> dict[str, float]:
        now = self.residuals
        found = {"objective": self._sign * now.cost, "objective_bound": math.nan}
        found |= {"coupled_violation": self._limits.violation} if self._limits else {}
        if reference:  # neither the variables nor the prices need be unique
            found["optimality_gap"] = abs(now.cost - reference.facts["cost"]) / now.cost_scale
        return found

    def costly_metrics(self, converged: bool) -> dict[str, float]:
        """At a solution the duality gap, which is known, spares the cold solves."""
        now = self.residuals
        bound = now.cost - now.gap if converged else -math.inf if self._has_lost else dual_bound(self.block, now)
        self._bound = self._sign * bound if math.isfinite(bound) else math.nan
        return {"objective_bound": self._bound}

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        found = [
            [
                Evidence(f"{part} of {self.context.label(row)}", error, 1.0, 0.0)
                for error, part in own_errors(agent, self.block, row, self.residuals)
            ]
            for row, agent in enumerate(self.agents)
            if self.block.present[row]
        ]
        written, gaps = ([own[k] for own in found] for k in (0, 1))
        return super().certificate(x, mean, total) + self.worst(written) + self.worst(gaps)

    def diagnosis(self) -> str:
        return runaway(self.context, self.agents, self.block) or super().diagnosis()

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        own = [agent.variables(self.block.decisions(row)) for row, agent in enumerate(self.agents)]
        details = details_of(self.context, self.block.layout, own, mean, self._sign * self.residuals.cost)
        lines = [f"objective {details.values['objective']:.9g}"]
        if not math.isnan(self._bound):
            lines[0] += f"; the optimum is at {'least' if self._sign > 0 else 'most'} {self._bound:.9g}"
        if self.context.world.is_root:
            details.facts["cvxpy"]["maximises"] = self._sign < 0
        if self._limits:
            lines += describe_limits(self._limits, self.context.holders, details)
        details.lines[:0] = lines + super().details(x, mean, total).lines
        return details
