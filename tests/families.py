"""Every registered method against every registered kind's examples, each with an independent solution."""

from contextlib import chdir
from pkgutil import resolve_name

import numpy as np
import pytest
from launching import ROOT

from dffp_mpi import Agent, InputError, solve
from dffp_mpi.methods.registry import METHODS, STRENGTH
from dffp_mpi.models.registry import KINDS

AGENTS = 4
ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])


def offset(index):
    return np.array([index + 1.0, -2.0 * index])


def rotating(index, count):
    return Agent(2, lambda x: (index + 1) * (0.1 * x + ROTATION @ x) - offset(index), lipschitz=1.01 * (index + 1))


def cocoercive(index, count):
    return Agent(2, lambda x: x + ROTATION @ x - offset(index), cocoercivity=0.5)


def boxed_gradient(index, count):
    """Only the last agent has the constraint."""
    clip = (lambda x, step: x.clip(-1, 5)) if index == count - 1 else None
    return Agent(2, lambda x: (index + 1) * x - 2 * offset(index), index + 1, clip, gradient=True)


TOTAL = sum(offset(index) for index in range(AGENTS))
CLOSED_FORMS = {
    "rotating": (rotating, "monotone", np.linalg.solve(10 * (0.1 * np.eye(2) + ROTATION), TOTAL)),
    "cocoercive": (cocoercive, "cocoercive", np.linalg.solve(AGENTS * (np.eye(2) + ROTATION), TOTAL)),
    "boxed-gradient": (boxed_gradient, "gradient", (2 * TOTAL / 10).clip(-1, 5)),
}
EXAMPLES = {
    f"{kind}-{number}": (kind, keys)
    for kind, model in KINDS.items()
    for number, keys in enumerate(resolve_name(model).examples)
}
# What an example's operators offer, where that is less than a gradient. Only a grid's areas differ in their T.
WEAKER = {"affine-0": "monotone", "affine-1": "cocoercive", "matrix-game-0": "monotone"}
SEVERAL_RESOLVENTS = {"boxed-gradient", "opf-0", "program-0"}
ALL_METHODS = ["auto", *METHODS]
# From the methods' theorems, and not from their classes, so that a method which refuses too much is caught.
NEEDS = dict.fromkeys(["ni-dffp2", "nd-dffp2", "push-pull"], "cocoercive")
NEEDS |= dict.fromkeys(["pg-extra", "nids", "dgd", "gradient-tracking", "dsgd", "gt-saga", "proxskip"], "gradient")
QUICKER = {"nd-dffp": {"sigma": 3.0, "r": 8.0, "delta": 0.1}}  # the defaults suit the paper's game alone
FAMILIES = [*CLOSED_FORMS, *EXAMPLES]


def needs(method):
    return STRENGTH.index(NEEDS.get(method, "monotone"))


def needs_one_resolvent(method):
    return method in ("gradient-tracking", "push-pull", "gt-saga", "proxskip")


def check_method_on_family(method, family, comm=None):
    """A method that fits reaches the solution, and one that does not is refused. DGD and SGD only come near."""
    settings = {
        "agents": AGENTS,
        "method": method,
        "tol": 1e-6,
        "rounds": 5_000 if method in ("dgd", "dsgd") else 200_000,
        "comm": comm,
    }
    settings |= {"mixing": None if method == "auto" else "metropolis", "parameters": QUICKER.get(method)}
    if family in CLOSED_FORMS:
        problem, offered, solution = CLOSED_FORMS[family]
    else:
        (problem, keys), offered, solution = EXAMPLES[family], WEAKER.get(family, "gradient"), None
        settings |= {"keys": keys, "reference": True}
    with chdir(ROOT):
        if needs(method) > STRENGTH.index(offered) or (needs_one_resolvent(method) and family in SEVERAL_RESOLVENTS):
            with pytest.raises(InputError, match=f"{method} needs .* Use auto or ni-dffp"):
                solve(problem, **settings)
            return
        result = solve(problem, **settings)
    if solution is None:
        error = result.metrics["optimality_gap"]
    else:
        error = np.abs(result.local - solution).max() / np.abs(solution).max()
    if method in ("dgd", "dsgd"):
        assert result.status == "round_limit" and "To reach the solution" in result.message
        assert 1e-5 < error < 0.2
        return
    assert result.status == "converged", result.message
    assert error < 1e-4
