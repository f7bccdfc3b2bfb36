"""ProxSkip on a network: the Decentralized Scaffnew of Mishchenko, Malinovsky, Stich and Richtárik (2022). A baseline.

    z = x − α(Gx − h)
    with chance p, the same for all agents:  z⁺ = z − c(I − W)z,  h⁺ = h + (p/α)(z⁺ − z)
    x⁺ = J_αT(z⁺)

c = 1/‖I − W‖ is the paper's γτ/p. A round is one exchange, with the local steps before it: 1/p of them on average.
The paper has T = 0. With `batch`, G is sampled, and the iterates stay at a distance that shrinks with the step.
"""

import math

import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.methods import base
from dffp_mpi.methods.base import Method, require
from dffp_mpi.methods.steps import batch_constants, plan_common_step


class ProxSkip(Method):
    name = "proxskip"
    needs = "gradient"
    mixing = "metropolis"
    needs_one_resolvent = True

    class Parameters(base.Parameters, frozen=True):
        batch: int | None = None  # the terms that an agent samples in a local step. By default it takes the whole G
        step: float = 1.0  # α as a multiple of 1/max Lᵢ
        probability: float = 0.2  # p

    @property
    def caveat(self) -> str:  # type: ignore[override]
        return "With a batch proxskip only comes near the solution. To reach it, drop method.batch or use gt-saga." * (
            self.parameters.batch is not None
        )

    def prepare(self) -> None:
        p, agents = self.parameters, self.agents
        require(0 < p.step < math.inf, "step", p.step, "above 0")
        require(1e-4 <= p.probability <= 1, "probability", p.probability, "from 0.0001 to 1")
        lipschitz, spread = plan_common_step(
            self, agents.lipschitz if p.batch is None else batch_constants(agents, p.batch)
        )
        self.chosen = {"alpha": p.step / lipschitz, "c": 1 / (spread or 1.0)}
        self.steps[:] = self.chosen["alpha"]

    def start(self) -> None:
        self.h = np.zeros_like(self.x)
        self.enter_domain()

    def send(self, message: Rows) -> None:
        p = self.parameters
        while True:
            g = self.operator(self.x) if p.batch is None else self.sample(self.x, self.random.picks(p.batch))
            self.argument[:] = self.x - self.chosen["alpha"] * (g - self.h)
            if self.random.shared() < p.probability:
                break
            self.resolve()
        message[:] = self.argument

    def receive(self, mixed: Rows) -> None:
        change = self.chosen["c"] * mixed
        self.argument -= change
        self.h -= self.parameters.probability / self.chosen["alpha"] * change
        self.resolve()
