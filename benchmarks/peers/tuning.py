"""Each peer's methods, and the search for their best settings in hindsight, by the true error."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import twins
from cases import ACCURACY, AGENTS, Case, error

REACHES = 2 ** np.array([5, 2, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32])  # from a grid's centre to its edge, in turn
VALUES = {1: 41, 2: 21, 3: 9, 4: 5}  # of each setting in the first two grids, by the number of settings; later 5
MOST_ROUNDS = 5000
NARROW = {"mixing", "relaxation", "gamma"}  # their best is near 1, so their grids are four times finer
Method = tuple[str, Callable, dict[str, float], dict[str, float]]  # name, twin, the first grid's centre, fixed settings


def disropt(case: Case) -> Iterator[Method]:
    """Left out are the subgradient methods and ASYMM, and for logistic costs those that call a solver each round."""
    L = case.curvature()
    if case.kind == "coupled":
        yield "PrimalDecomposition", twins.primal_decomposition, {"stepsize": 0.1 / L}, {}
        return
    for name, adapt in ("DirectedGradientTracking", True), ("GradientTracking", False):

        def twin(net: twins.Network, stepsize: np.ndarray, adapt: bool = adapt) -> Iterator[np.ndarray]:
            return twins.tracking(net, stepsize, False, adapt)

        yield name, twin, {"stepsize": 1 / L, "mixing": 1.0}, {}
    if case.kind == "least-squares":
        yield "ADMM", twins.consensus_admm, {"penalty": 0.1 * L}, {}
        yield "DualDecomposition", twins.dual_decomposition, {"stepsize": 0.01 * L}, {}


def decent_bench(case: Case) -> Iterator[Method]:
    """Left out are DGD and ATC, which stop short of the solution, the stochastic variants of those here, and DLM and
    DiNNO, which diverge: they add up in place, in a message that other agents have yet to read."""
    L = case.curvature()
    step, penalty = {"step_size": 2 / L}, {"penalty": 0.1 * L}
    mixed = step | {"mixing": 1.0}
    if case.kind == "least-squares":  # a regularised logistic cost has no proximal map
        yield "ADMM", twins.admm, penalty | {"relaxation": 0.99}, {}
    yield "NIDS", partial(twins.diffusion, first_mixes=False), mixed, {}
    yield "ED", partial(twins.diffusion, first_mixes=True), mixed, {}
    for local in (2, 4, 8):
        fixed = {"num_local_steps": local}
        yield "LED", twins.led, mixed | {"aux_step_size": 1 / local}, fixed
        yield "KGT", twins.kgt, mixed | {"aux_step_size": 1.0}, fixed
        yield "LT_ADMM", twins.lt_admm, step | penalty | {"aux_step_size": 0.5 / L, "relaxation": 0.5}, fixed
    for chance in (1.0, 0.5, 0.25):
        yield "ProxSkip", twins.prox_skip, mixed | {"aux_step_size": chance}, {"comm_probability": chance}
    yield "AugDGM", lambda net, step_size: twins.tracking(net, step_size, True, True), mixed, {}
    yield "ATC_Tracking", lambda net, step_size: twins.tracking(net, step_size, True, False), mixed, {}
    yield "EXTRA", twins.extra, mixed, {}
    yield "SimpleGT", twins.simple_gt, mixed, {}
    yield "WangElia", twins.wang_elia, mixed, {}
    yield "ATG", twins.atg, {"penalty": 0.5, "relaxation": 0.99, "gamma": 0.5, "delta": 1 / L}, {}


def search(case: Case, method: Method, most: int) -> dict | None:
    """Race all settings of a grid, and centre a finer grid on the winner. None if none arrives in `most` rounds."""
    name, twin, centre, fixed = method
    solution = case.solution()
    for level, reach in enumerate(REACHES):
        axis = np.linspace(-1, 1, VALUES[len(centre)] if level < 2 else 5)
        powers = np.array(list(itertools.product(*(axis / 4 if key in NARROW else axis for key in centre))))
        values = np.char.mod("%.3g", reach**powers * list(centre.values())).astype(float)
        grid = dict(zip(centre, values.T[..., None, None], strict=True))
        net = twins.Network(case, grid.pop("mixing", np.ones((len(values), 1, 1))))
        with np.errstate(all="ignore"):
            for rounds, answers in enumerate(twin(net, **grid, **fixed), start=1):
                errors = np.nan_to_num(error(answers, solution), nan=np.inf)
                if errors.min() <= ACCURACY or rounds >= most:
                    break
        centre = dict(zip(centre, values[errors.argmin()].tolist(), strict=True))
    return {"method": name, "settings": centre | fixed, "rounds": rounds} if errors.min() <= ACCURACY else None


def candidates(methods: Callable[[Case], Iterator[Method]], spread: int, case: Case) -> list[dict]:
    """Each method at its best, but for those that take over `spread` times the rounds of another.

    A round of one of the `methods` costs at most so many times one of another.
    """
    found, most = [], MOST_ROUNDS
    for method in methods(case):
        if choice := search(case, method, most):
            found.append(choice)
            most = min(most, spread * choice["rounds"])
    return [choice for choice in found if choice["rounds"] <= most]


def plain_admm(case: Case) -> list[dict]:
    """The best penalty and relaxation for each tolerance of the local solves."""
    from with_mpi4py import Mass

    found, solution = [], case.solution()
    for tolerance in (1e-5, 1e-6, 1e-7, 1e-8):
        best = {"rounds": 500}
        for penalty, relaxation in itertools.product(2 ** np.arange(6, 0, -0.25), (1.95, 1.9, 1.8, 1.7, 1.5, 1.0)):
            settings = {"penalty": round(float(penalty), 2), "relaxation": relaxation, "tolerance": tolerance}
            masses = [Mass(case.table, agent, **settings) for agent in range(AGENTS)]
            for rounds in range(1, best["rounds"]):
                if error(np.array([mass.solve() for mass in masses]), solution) <= ACCURACY:
                    best = {"method": "ADMM", "settings": settings, "rounds": rounds}
                    break
                means = sum(np.roll([mass.sent[k] for mass in masses], k - 1, axis=0) for k in range(3)) / 3
                for agent, mass in enumerate(masses):
                    mass.means[:] = means.take([agent - 1, agent, agent + 1], axis=0, mode="wrap")
        found += [best] * ("method" in best)
    return found
