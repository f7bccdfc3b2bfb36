"""How far the coupled constraints are from holding at the agents' variables, and which of them bind."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Flags, Vector
from dffp_mpi.conic.block import ConicBlock
from dffp_mpi.conic.cvxpy.agent import CvxpyAgent
from dffp_mpi.conic.residuals import Residuals
from dffp_mpi.models.base import Details
from dffp_mpi.operators.layout import subscripts
from dffp_mpi.transport.holders import Holders

_LEAST_PRICE = 1e-6  # of its scale
_MOST_NAMED = 8


class Limits(NamedTuple):
    """Attributes:
    excess: by entry, the sum of the agents' terms, in the user's units.
    binds: by entry, for an inequality: its price is above 0 and above its slack, each against its own scale.
    violation: the largest of all ranks.
    """

    excess: Vector
    binds: Flags
    violation: float


class CoupledTerms:
    """A program's term in an inequality is only a bound above the written one, to which one row ties it.

    An affine term is that bound less the row's slack. CVXPY evaluates any other, which takes as long as several rounds.
    """

    def __init__(self, agents: Sequence[CvxpyAgent], block: ConicBlock) -> None:
        self._agents, self._block = agents, block
        self._A = sparse.block_diag([program.A for program in block.programs], format="csr")
        self._is_variable = np.arange(block.solver.answers.shape[1]) < [[one.q.size] for one in block.programs]
        self._squares = np.zeros(self._is_variable.shape)
        self._squares[self._is_variable] = self._A.power(2).sum(axis=0)
        # An infinite limit has no row.
        untied = (block.is_limit & (block.port_units > 0) & (block.amounts(self._squares) == 0)).any(axis=1)
        curved = [not all(term.is_affine() for term in agent.formulation.terms.values()) for agent in agents]
        self._evaluated, self._squares[self._squares == 0] = np.flatnonzero(untied | curved).tolist(), 1.0

    def measure(self, now: Residuals) -> Limits:
        """Collective."""
        block, roles = self._block, self._block.layout.roles
        b = np.concatenate([program.b for program in block.programs])
        answers, slacks = block.solver.answers, np.zeros_like(self._squares)
        slacks[self._is_variable] = (self._A @ answers[self._is_variable] - b) @ self._A
        terms = block.is_price * block.amounts(answers) - block.is_limit * block.amounts(slacks / self._squares)
        for row in self._evaluated:
            agent, own = self._agents[row], block.layout.own_columns[row]
            written = agent.formulation.inequality_terms(agent.variables(block.decisions(row)))
            terms[row, own] = np.where(written < np.inf, written, terms[row, own])
        excess = block.holders.sum(terms * block.present[:, None])
        has_price = now.mean / now.length_scale > np.maximum(-excess / now.force_scale, _LEAST_PRICE)
        largest = np.where(roles == "<=", excess, np.abs(excess)).max(initial=0.0, keepdims=True)
        return Limits(excess, has_price & (roles == "<="), float(block.holders.world.max(largest)[0]))


def describe_limits(limits: Limits, holders: Holders, details: Details) -> list[str]:
    """Collective. The root adds a table and a fact to the `details`, and gets lines for the terminal."""
    excess, binds = holders.to_root(np.stack([limits.excess, limits.binds]))
    if not holders.world.is_root:
        return []
    rows = [
        (name.name, place, name.role, float(excess[k]), int(binds[k]))
        for name in holders.layout.all_names
        for k, place in enumerate(subscripts(name.shape), name.first)
        if name.role != "shared"
    ]
    details.tables["limits.csv"] = [["name", "entry", "relation", "excess", "binds"], *rows]
    name, place, *_ = max(rows, key=lambda row: row[3] if row[2] == "<=" else abs(row[3]))
    worst = details.facts["cvxpy"]["most_violated"] = name + place if limits.violation else None
    lines = [f"largest violation {limits.violation:.3g}, of {worst}" if worst else "no coupled constraint is violated"]
    if count := sum(role == "<=" for _, _, role, _, _ in rows):
        binding = [name + place for name, place, _, _, does in rows if does]
        named = ", ".join(binding[:_MOST_NAMED] + ["..."] * (len(binding) > _MOST_NAMED))
        lines.append(f"binding limits, {len(binding):,} of {count:,}{': ' * bool(binding)}{named}")
    return lines
