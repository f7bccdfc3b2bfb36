"""Whether a run took more rounds than its network explains, so that a fuller metric is worth a try."""

import math

from dffp_mpi.run.setup import Setup

_FEW_ROUNDS = 1000
_CROSSINGS = 150  # times 1/√gap: several times what a well-conditioned problem takes


def advice_on_speed(setup: Setup, rounds: int) -> list[str]:
    advice = setup.scaler.advice_if_slow
    if not (advice and setup.job.tol):
        return []
    return [advice] if rounds > max(_FEW_ROUNDS, _CROSSINGS / math.sqrt(setup.method.chosen["gap"])) else []
