"""GT-SAGA of Xin, Khan and Kar (2020): gradient tracking on SAGA's estimate of each G. A baseline.

    g = the mean over `batch` terms j of (Gⱼx − tⱼ), plus the mean of all t;  then tⱼ = Gⱼx for those j
    x⁺ = Wx − αy,  y⁺ = Wy + g⁺ − g,  y⁰ = g⁰

The table t starts with every term's value. The line above is the paper's, which `mix_first` gives. By default
x⁺ = W(x − αy), as in `gradient-tracking`, which allows longer steps. T enters as it does there.
"""

import numpy as np

from dffp_mpi.arrays import IndexRows, Indices, Rows, Stack
from dffp_mpi.files.limits import require_memory
from dffp_mpi.kernels.compiling import kernel
from dffp_mpi.methods.gradient_tracking import GradientTracking
from dffp_mpi.methods.steps import batch_constants, plan_common_step


class GtSaga(GradientTracking):
    name = "gt-saga"

    class Parameters(GradientTracking.Parameters, frozen=True):
        step: float = 1.0  # α as a multiple of 1/L for a batch, or of gradient tracking's step if that is shorter
        batch: int = 1  # the terms that an agent samples in a round
        mix_first: bool = False  # take the paper's order

    def prepare(self) -> None:
        p = self.parameters
        lipschitz, spread = plan_common_step(self, batch_constants(self.agents, p.batch))
        super().prepare()
        alpha = min(self.chosen["alpha"], p.step / lipschitz)  # least squares blew up from 2/L on
        # Where mixing comes first, αL must stay below (1 + λmin(W))²/2.
        self.chosen["alpha"] = alpha * ((2 - spread) ** 2 / 4 if p.mix_first else 1.0)
        self._width = int(self.network.max([float(self.agents.terms.max())])[0])  # a checkpoint needs one for all ranks

    def start(self) -> None:
        super().start()
        terms, (size, dim) = self.agents.terms, self.x.shape
        require_memory(8 * size * self._width * dim, f"gt-saga's table of {self._width:,} terms an agent")
        self.table = np.empty((size, self._width, dim))
        for term in range(self._width):
            self.table[:, term] = (
                self.sample(self.x, np.where(term < terms, term, -1)[:, None]) * (term < terms)[:, None]
            )
        self.mean = self.table.sum(axis=1) / terms.clip(1)[:, None]

    def send(self, message: Rows) -> None:
        s, p, picks = self.state, self.parameters, self.random.picks(self.parameters.batch)
        values = np.empty((picks.shape[1], *s.x.shape))
        for column, value in zip(picks.T.copy(), values, strict=True):
            self.agents.sample(s.x, column[:, None], value)
        _estimate(picks, self.agents.terms, values, self.table, self.mean, s.g)
        before = s.z.copy() if p.mix_first else s.z
        s.step(self.chosen["alpha"])
        message[:, 0], message[:, 1] = before, s.y


@kernel
def _estimate(picks: IndexRows, terms: Indices, values: Stack, table: Stack, mean: Rows, g: Rows) -> None:
    for i in range(terms.size):
        batch = min(picks.shape[1], terms[i])
        for j in range(g.shape[1]):
            g[i, j] = mean[i, j]
        for k in range(batch):
            for j in range(g.shape[1]):
                change = values[k, i, j] - table[i, picks[i, k], j]
                table[i, picks[i, k], j] = values[k, i, j]
                g[i, j] += change / batch
                mean[i, j] += change / terms[i]
