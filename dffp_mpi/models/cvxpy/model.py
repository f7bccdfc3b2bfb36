"""What the kind `python` becomes where its agents come from `from_cvxpy`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.models.base import Details, Evidence, Model, Reference
from dffp_mpi.models.cvxpy.accuracy import own_errors, runaway
from dffp_mpi.models.cvxpy.block import CvxpyBlock
from dffp_mpi.models.cvxpy.layout import Layout
from dffp_mpi.models.cvxpy.no_solution import Search
from dffp_mpi.models.cvxpy.outputs import details_of
from dffp_mpi.models.cvxpy.reference import Piece, central
from dffp_mpi.models.cvxpy.standing import evidence, measure
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.cvxpy_agent import CvxpyAgent
from dffp_mpi.operators.metric import DiagonalMetric, Metric, MetricName

_FIRST_SEARCH, _SEARCH_FACTOR = 50, 1.5  # rounds, for a proof that there is no solution
_SUMS_FOR_UNITS = 4  # for each entry


class CvxpyModel(Model):
    # The audit would ask for hundreds of solves far from the warm ones. The agents' optimality conditions say more.
    audited = False

    def __init__(self, keys: Any, agents: Sequence[CvxpyAgent]) -> None:
        super().__init__(keys)
        self._agents, self._searched_at, self._missed = agents, 0.0, 0.0
        self._search = Search()

    @property
    def generated(self) -> bool:
        return False

    def build(self) -> Block:
        site = self.site
        self._layout = Layout(site, [agent.ports for agent in self._agents])
        block = self._block = CvxpyBlock(site, self._layout, self._agents)
        holders = site.sum_over_agents(1.0 * (block.port_units > 0))
        for name in self._layout.names:
            if site.count > 1 and holders[name.entries.start] == 1:
                site.notes.append(f"Only one agent has {name.title}. If others should, check how they spell it.")
        self._maximise = all(site.world.allgather(all(agent.maximises for agent in self._agents)))
        return block

    def restate(self, block: Block, metric: MetricName) -> tuple[Block, Metric]:
        self._block = self._block.in_scales(self._block.natural)
        return self._block, DiagonalMetric(self._block.scales, _SUMS_FOR_UNITS * block.dim)

    def private_data(self) -> list[Piece]:
        block = self._block
        agents = zip(block.solvers, block.own_units, block.entries, block.port_units, strict=True)
        return [Piece(solver.program, own.cost, solver.ports, at, units[at]) for solver, own, at, units in agents]

    def reference(self, data: list[list[Piece]]) -> Reference:
        return central([piece for pieces in data for piece in pieces], self._layout.is_price, self._block.units)

    def local_sums(self, x: Rows, reference: Reference | None) -> Sequence[float]:
        """Distances from the mean take two reductions, so the sums are taken here."""
        self._standing = measure(self.site, self._block)
        return ()

    def residual(self, sums: Vector) -> float:
        return self._standing.residual

    def metrics(self, mean: Vector, total: Vector, sums: Vector, reference: Reference | None) -> dict[str, float]:
        now = self._standing
        found = {"objective": -now.cost if self._maximise else now.cost}
        if reference:  # neither the variables nor the prices need be unique
            found["optimality_gap"] = abs(now.cost - reference.facts["cost"]) / now.cost_scale
        return found

    def certificate(self, x: Rows, mean: Vector, total: Vector) -> list[Evidence]:
        site, block, now = self.site, self._block, self._standing
        found = [
            [(error, part, site.label(row)) for error, part in own_errors(agent, block, row, now.extent)]
            for row, agent in enumerate(self._agents)
        ]
        worst = map(max, zip(*site.world.allgather(list(map(max, zip(*found, strict=True)))), strict=True))
        own = [Evidence(f"{part} of {label}", error, 1.0, 0.0) for error, part, label in worst]
        return [*evidence(now, block, site.count), *own]

    def infeasible(self, mean: Vector, total: Vector, sums: Vector) -> str | None:
        now, solves = self._standing, self._block.solves[0]
        if solves < max(_FIRST_SEARCH, _SEARCH_FACTOR * self._searched_at) or not np.isfinite(now.residual):
            return None
        before, self._searched_at, self._missed = self._missed, solves, now.residual
        self._search.seen = ""
        return self._search.why_no_solution(self.site, self._block, now) if 2 * now.residual > before else None

    def diagnosis(self) -> str:
        found = runaway(self.site, self._agents, self._block)
        return found or self._search.seen

    def columns(self, dim: int) -> list[str]:
        return self._layout.columns()

    def details(self, x: Rows, mean: Vector, total: Vector) -> Details:
        own = [agent.variables(self._block.decisions(row)) for row, agent in enumerate(self._agents)]
        cost = self._standing.cost
        return details_of(self.site, self._layout, own, mean, -cost if self._maximise else cost)
