"""One agent's resolvent: its own program, with a spring on each entry of its ports."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.models.cvxpy.active_set import ActiveSet
from dffp_mpi.models.cvxpy.interior import Answer, solve_cold
from dffp_mpi.models.cvxpy.newton import Conditions
from dffp_mpi.models.cvxpy.units import least_size
from dffp_mpi.operators.conic import Program

_EXACT, _ROUGHEST = 1e-13, 1e-5
_SHARE_OF_MOVE = 1e-3  # an error so far below the round's own move does not slow the run
_GOOD = 1e-11  # an interior-point solve would do no better


class LocalSolver:
    """It tries the cheapest way first, and checks each answer against the optimality conditions.

    It keeps nothing from one solve to the next that could change an answer.
    """

    def __init__(self, program: Program, ports: Indices) -> None:
        self.program, self.ports = program, ports
        self.least_size = least_size(program)
        self._conditions = Conditions(program)
        self._active_set = ActiveSet(program) if ActiveSet.suits(program) else None

    def bend(self, springs: Vector) -> None:
        self._curvature = np.zeros(self.program.q.size)
        self._curvature[self.ports] = springs
        stiffness = float(np.exp(np.log(springs).mean())) if springs.size else 1.0
        self._conditions.bend(self._curvature, stiffness)
        if self._active_set:
            self._active_set.bend(self._curvature, stiffness)

    def solve(self, v: Vector, pulls: Vector, move: float) -> float:
        """Turn the last answer `v` into that for these `pulls` on the ports. Returns its relative error.

        `move` is the change of the forces on the ports since then. The error is infinite if no answer was found.
        """
        conditions, tilt = self._conditions, np.zeros(self._curvature.size)
        tilt[self.ports] = pulls
        stepped = self._active_set.step(v, tilt) if self._active_set else None
        point = conditions.at(v if stepped is None else stepped, tilt)
        goal = max(_EXACT, min(_SHARE_OF_MOVE * move / point.size, _ROUGHEST))
        point = conditions.refined(point, tilt, goal)
        found, error = point.v, point.error
        if error > max(goal, _GOOD) and math.isfinite((cold := self.solve_cold(tilt)).error):
            point = conditions.refined(conditions.at(np.append(cold.w, cold.y), tilt), tilt, min(goal, _GOOD))
            found, error = point.v, point.error
            if error == math.inf:  # on an edge of a cone, where the conditions have no derivative
                error = cold.error
        if error < math.inf:
            v[:] = found
        return error

    def solve_cold(self, tilt: Vector) -> Answer:
        program = self.program
        return solve_cold(replace(program, P=program.P + sparse.diags_array(self._curvature), q=program.q + tilt))
