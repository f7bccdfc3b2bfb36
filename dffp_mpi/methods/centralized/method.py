"""A centralized recurrence as a `Method`, so that the driver runs and judges it like any other."""

import inspect
from dataclasses import asdict
from typing import Any, cast

import numpy as np

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import AgentFault, InputError
from dffp_mpi.files.hints import nearest
from dffp_mpi.methods.base import Method, Parameters
from dffp_mpi.methods.centralized import CENTRALIZED, CentralMethod
from dffp_mpi.methods.centralized.inclusion import Inclusion
from dffp_mpi.operators.block import Block
from dffp_mpi.operators.counted import Counted
from dffp_mpi.operators.functions import FunctionBlock
from dffp_mpi.operators.resolvent import norm


class _Choice(Parameters, frozen=True):
    recurrence: Any  # its name
    given: Any  # the user's parameters, as pairs


class Centralized(Method):
    """It sends nothing. The first agent has G and T. A second resolvent C is a second agent, whose G is 0.

    Attributes:
        residual_norm: ‖Gx + ξ‖, or with C the norm of the forward-backward residual of that and C.
    """

    _initial_scale_share = 1.0  # one operator alone tends to 0 whenever T is inactive, and these methods are sublinear

    Parameters = _Choice
    agents: Counted

    def prepare(self) -> None:
        agents, given = self.agents, dict(self.parameters.given)
        method = _fitting_method(self.parameters.recurrence, given, agents.cocoercivity[0] > 0, agents.size > 1)
        constant = 1 / agents.cocoercivity[0] if method.needs_cocoercive else agents.lipschitz[0]
        p = method.parameters(float(constant), **given)
        self.chosen = {key: asdict(p)[key] for key in _keys(method)}
        self._step = p.tau if method.three_operators else p.eta
        # A block can call its first resolvent alone, but not its second.
        self._second = (
            FunctionBlock(cast(FunctionBlock, agents.block).agents[1:], self.x[0], [""]) if agents.size > 1 else None
        )
        problem = Inclusion(self._operator, self._resolvent, self._second_resolvent)
        self._iterate = problem.resolve(self.x[0].copy(), self._step)
        self._iterates = method.iterates(problem, self._iterate, p)
        self._update_rows()

    def send(self, message: Rows) -> None:
        self._iterate = next(self._iterates)

    def receive(self, mixed: Rows) -> None:
        pass

    def _update_rows(self) -> None:
        """The second agent takes a forward-backward step from x. Its subgradient then cancels what C can of Gx + ξ."""
        (x, xi), lipschitz, values = self._iterate, float(self.agents.lipschitz[0]), np.empty_like(self.x)
        step = self.steps[:] = 1 / lipschitz if lipschitz else self._step
        self.x[:], self.argument[:] = x, x + step * xi
        self.agents.measure(self.x, values)  # `apply` would let sampling change the run
        self.residual_norm = norm(values[0] + xi)
        if self._second:
            self.argument[1] = x - step * (values[0] + xi)
            self.x[1] = self._second_resolvent(self.argument[1], step)
            self.residual_norm = norm(x - self.x[1]) / step

    def _operator(self, x: Vector) -> Vector:
        return self.operator(np.array([x] * self.agents.size))[0]

    def _resolvent(self, x: Vector, step: float) -> Vector:
        return _first_resolvent(self.agents, x, step)

    def _second_resolvent(self, x: Vector, step: float) -> Vector:
        try:
            return _first_resolvent(self._second, x, step) if self._second else x
        except AgentFault as fault:
            raise AgentFault(1, str(fault)) from fault.__cause__


def _first_resolvent(block: Block, x: Vector, step: float) -> Vector:
    value = np.empty((1, x.size))
    block.resolve(x[None], np.array([step]), value)
    return value[0]


def _fitting_method(name: str, given: dict[str, Any], cocoercive: bool, three: bool) -> CentralMethod:
    if not isinstance(name, str) or name not in CENTRALIZED:
        raise InputError(
            f"The centralized method {name!r} is unknown.{nearest(str(name), CENTRALIZED)} "
            f"Give one of {', '.join(CENTRALIZED)}."
        )
    method = CENTRALIZED[name]
    if three and not method.three_operators:
        raise InputError(f"{name} takes one resolvent, and there are two. Use {'ffp3+' if cocoercive else 'ffp3'}.")
    if method.needs_cocoercive and not cocoercive:
        raise InputError(
            f"{name} needs the operator G to be co-coercive, and the agent declares neither cocoercivity nor "
            f"gradient=True. Use {'ffp3' if three else 'ffp'}."
        )
    keys = _keys(method)
    for key in given:
        if key not in keys:
            raise InputError(
                f"{name} has no parameter {key!r}.{nearest(str(key), keys)} Its parameters are {', '.join(keys)}."
            )
    return method


def _keys(method: CentralMethod) -> list[str]:
    return list(inspect.signature(method.parameters).parameters)[1:]
