"""How good one agent's answer is: for the problem that the user wrote, and as a minimum of its own program."""

from collections.abc import Sequence

import numpy as np

from dffp_mpi.conic.block import ConicBlock
from dffp_mpi.conic.cvxpy.agent import CvxpyAgent
from dffp_mpi.conic.cvxpy.formulation import Estimate
from dffp_mpi.conic.residuals import Residuals, stationarity
from dffp_mpi.conic.units import order_of_magnitude
from dffp_mpi.models.context import RankContext

_LEAST_SIZE = 1e-3  # of its unit, for a variable or a cost that is 0 at the solution
_SURELY_ENOUGH = 1e-6
_RUN_OFF = 1e8  # times its unit


def own_errors(agent: CvxpyAgent, block: ConicBlock, row: int, now: Residuals) -> list[tuple[float, str]]:
    """The relative error of the worst part of the written problem, and the relative duality gap, each by name."""
    program, units, (w, _) = block.programs[row], block.own_units[row], block.solver.answer(row)
    size = now.size
    least, (gap, cost_size) = _LEAST_SIZE * size, _duality_gap(block, row)
    cost_size = max(cost_size, least * size)
    values = block.decisions(row)
    sizes = np.maximum(np.abs(values), least * units.columns)
    size_of = agent.variables(sizes)
    variables = {name: Estimate(value, np.abs(size_of[name])) for name, value in agent.variables(values).items()}
    terms = {
        port.name: Estimate(*(each[port.columns].reshape(port.name.shape) for each in (values, sizes)))
        for port in agent.ports
    }
    cost = Estimate(units.cost * program.cost(w), units.cost * cost_size)
    errors = agent.formulation.errors(variables, terms, cost, enough=min(now.worst, _SURELY_ENOUGH))
    worst = max(((error, f"written {part}") for part, error in errors.items()))
    return [worst, (gap / cost_size if gap >= 0 else np.inf, "duality gap")]


def _duality_gap(block: ConicBlock, row: int) -> tuple[float, float]:
    """How much the variables could still gain by moving as far as they are large, and the size of the cost.

    A solver's residuals miss a variable that has run off to where the cost is all but flat.
    """
    program, ports, (w, y) = block.programs[row], block.ports[row], block.solver.answer(row)
    curved = program.P @ w
    traded = np.abs(curved + program.q + program.products(y)[0])[ports] @ np.abs(w[ports])
    size = np.abs(w) @ (np.abs(curved) + np.abs(program.q)) + traded
    return float(stationarity(block, row)[0] @ np.abs(w)), float(size)


def runaway(context: RankContext, agents: Sequence[CvxpyAgent], block: ConicBlock) -> str:
    """A sentence on the variable that has grown furthest beyond its unit, if any has run off. Collective."""
    found = [(_RUN_OFF, "")]
    for row, agent in enumerate(agents):
        units, values = agent.variables(block.own_units[row].columns), agent.variables(block.decisions(row))
        for name in (name for name, value in values.items() if value.any()):
            size = float(np.abs(values[name]).max())
            text = (
                f"The variable {name!r} of {context.label(row)} has grown to {size:.0e}, far beyond its data. "
                "The problem may be unbounded: bound that variable, or write it in larger units."
            )
            found.append((order_of_magnitude(size / float(np.abs(units[name]).max())), text))
    return max(context.world.allgather(max(found)))[1]
