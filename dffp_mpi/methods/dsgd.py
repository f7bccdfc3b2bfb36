"""Decentralized SGD, as in Lian et al. (2017), with a falling step and a resolvent. A baseline.

    x⁺ = J_αT(Wx − αg),  α = α₀/(1 + k/delay)^decay

In round k + 1, g is the mean of `batch` terms of G at x. For strongly convex costs the mean squared error falls in
proportion to α. With decay = 1 that needs α₀·delay·μ > ½, and any lower power needs no knowledge of μ.
"""

import math

from dffp_mpi.arrays import Rows
from dffp_mpi.methods import base
from dffp_mpi.methods.base import Method, require
from dffp_mpi.methods.steps import batch_constants, plan_common_step


class Dsgd(Method):
    name = "dsgd"
    needs = "gradient"
    mixing = "metropolis"
    follows_changes = True
    caveat = "The error of dsgd falls only as fast as its step. To reach the solution, use gt-saga or auto."

    class Parameters(base.Parameters, frozen=True):
        batch: int = 1  # the terms that an agent samples in a round
        step: float = 0.5  # α₀ as a multiple of DGD's bound, for the constant of a batch
        decay: float = 0.75  # the power by which α falls, from 0 to 1
        delay: float = 100.0  # the rounds over which it begins to fall

    def prepare(self) -> None:
        p = self.parameters
        require(0 < p.step < math.inf, "step", p.step, "above 0")
        require(0 <= p.decay <= 1, "decay", p.decay, "from 0 to 1")
        require(0 < p.delay < math.inf, "delay", p.delay, "above 0")
        lipschitz, spread = plan_common_step(self, batch_constants(self.agents, p.batch))
        self.steps[:] = self.chosen["alpha"] = p.step * (2 - spread) / lipschitz

    def start(self) -> None:
        self.enter_domain()

    def send(self, message: Rows) -> None:
        message[:] = self.x

    def receive(self, mixed: Rows) -> None:
        p, k = self.parameters, self.random.clock() - 1
        alpha = self.steps[:] = self.chosen["alpha"] / (1 + k / p.delay) ** p.decay
        self.argument[:] = self.x - mixed - alpha * self.sample(self.x, self.random.picks(p.batch))
        self.resolve()
