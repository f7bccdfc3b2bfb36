"""The variance-reduced forward-reflected-backward method of Alacaoglu and Malitsky (2022), for monotone G on a network.

With G̃ the mean of `batch` terms, w a snapshot of x, w′ the snapshot of the round before, and x̄ = (1 − p)x + pw:

    x⁺ = J_αT(x̄ − α(Gw + G̃x − G̃w′ + v̄))
    v⁺ = v̄ + β(I − W)(2x⁺ − x̄)
    with chance p, the same for all agents, x⁺ and v⁺ become the snapshots, and Gw is evaluated

The multiplier v tracks what the other agents' operators add, and v̄ is formed like x̄. This is the paper's method on the
primal-dual inclusion, in the metric of Chambolle and Pock. With θ = αβ‖I − W‖, the constant L of a batch is L/(1 − θ)
there, so the paper's condition reads α < (1 − θ)·√(p(1 − p))/L.
"""

import math

import numpy as np

from dffp_mpi.arrays import Rows
from dffp_mpi.methods.base import Method, Parameters, require
from dffp_mpi.methods.steps import batch_constants, plan_common_step

_THETA = 0.25


class VrForward(Method):
    name = "vr-forward"
    mixing = "metropolis"

    class Parameters(Parameters, frozen=True):
        batch: int = 1  # the terms that an agent samples in a round, each at two points
        step: float = 0.99  # α as a multiple of its bound
        probability: float | None = None  # p. By default snapshots cost as many terms as the samples do

    def prepare(self) -> None:
        given, terms = self.parameters, self.agents.terms
        require(0 < given.step < math.inf, "step", given.step, "above 0")
        lipschitz, spread = plan_common_step(self, batch_constants(self.agents, given.batch, cocoercive=False))
        sampled, whole = self.network.sum([terms.clip(max=min(given.batch, terms.max())).sum(), terms.sum()]).tolist()
        p = min(0.5, 2 * sampled / whole) if given.probability is None else given.probability
        require(0 < p < 1, "probability", p, "between 0 and 1")
        alpha = self.steps[:] = given.step * (1 - _THETA) * math.sqrt(p * (1 - p)) / lipschitz
        self.chosen = {"alpha": alpha, "beta": _THETA / (alpha * (spread or 1.0)), "probability": p}

    def start(self) -> None:
        self.enter_domain()
        self.w, self.w_before, self.g_w = self.x.copy(), self.x.copy(), self.operator(self.x)
        self.v, self.v_w = np.zeros_like(self.x), np.zeros_like(self.x)

    def send(self, message: Rows) -> None:
        p, picks = self.chosen["probability"], self.random.picks(self.parameters.batch)
        g = self.g_w + self.sample(self.x, picks) - self.sample(self.w_before, picks)
        x_bar = self.x + p * (self.w - self.x)
        self.v += p * (self.v_w - self.v)
        self.argument[:] = x_bar - self.chosen["alpha"] * (g + self.v)
        self.resolve()
        message[:] = 2 * self.x - x_bar

    def receive(self, mixed: Rows) -> None:
        self.v += self.chosen["beta"] * mixed
        self.w_before[:] = self.w
        if self.random.shared() < self.chosen["probability"]:
            self.w[:], self.v_w[:] = self.x, self.v
            self.agents.apply(self.w, self.g_w)
