"""Python agents whose operator is a mean of terms, or is random: their checks, and estimates of their constants."""

import numbers
from collections.abc import Callable
from functools import partial

import numpy as np

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.operators.adapters import checked
from dffp_mpi.operators.agent import Agent, MeanOfTerms
from dffp_mpi.operators.lipschitz import estimate_lipschitz

Operator = Callable[[Vector], Vector]

TWO_VALUES = (
    "its operator gave two values at one point. If it is random, declare noisy=True. "
    "If it draws a minibatch, give terms and sampled instead."
)
_MOST_TERMS = 10**8
_CLEAR = 1e-3  # a relative difference that neither round-off nor an inexact inner solve explains
_TERMS_PROBED, _PROBES_A_TERM = 256, 4
_AVERAGED, _CLEAR_SECANTS, _MARGIN = 32, 6, 1.25


def check_declaration(agent: Agent) -> None:
    terms = agent.terms
    if (terms is None) != (agent.sampled is None):
        raise InputError("it has only one of terms and sampled. Give both: how many, and a function of x and picks.")
    if not isinstance(agent.noisy, bool | np.bool_):
        raise InputError(f"noisy is {agent.noisy!r:.60}. Give True or False. The noise itself is the operator's.")
    if agent.noisy and (terms is not None or not callable(agent.operator)):
        raise InputError("noisy=True is for an operator that is a random function of x, without terms. Drop it.")
    if terms is None:
        return
    if not isinstance(terms, numbers.Integral) or isinstance(terms, bool) or not 1 <= terms <= _MOST_TERMS:
        raise InputError(f"terms is {terms!r:.60}. Give a whole number from 1 to {_MOST_TERMS:,}.")
    if not callable(agent.sampled):
        raise InputError(f"sampled is a {type(agent.sampled).__name__}. Give a function of x and picks.")


def mean_of(agent: Agent, picks: Indices, x: Vector) -> Vector:
    assert agent.sampled
    return checked(agent.sampled(x.copy(), picks.copy()), agent.dim, "sampled function")


def check_values(
    agent: Agent, operator: Operator, resolve: Callable[..., Vector], point: Vector, value: Vector
) -> bool:
    """G is `value` at `point`, and must be the mean of its terms. Returns whether it is random without saying so."""

    def differ(first: Vector, second: Vector, function: Operator) -> bool:
        """The values may all but vanish at this point, so their size is taken from another as well."""
        miss = np.linalg.norm(first - second)
        if not miss > _CLEAR * np.linalg.norm(first):
            return False
        return bool(miss > _CLEAR * np.linalg.norm(function(resolve(point + (np.abs(point).max() or 1.0), 1.0))))

    if agent.terms:
        one, other, both = (
            partial(mean_of, agent, np.array(picks)) for picks in ([0], [agent.terms - 1], [0, agent.terms - 1])
        )
        if differ(one(point), one(point), one):
            raise InputError("sampled gave two values for the same x and picks. Draw nothing in it, or use noisy=True.")
        if agent.terms > 1 and differ(both(point), (one(point) + other(point)) / 2, one):
            raise InputError("sampled(x, picks) is not the mean of the picked terms. Is it their sum?")
        whole = partial(mean_of, agent, np.arange(agent.terms))
        if not isinstance(agent.operator, MeanOfTerms) and differ(value, whole(point), whole):
            raise InputError(
                "its operator is not the mean of all the terms that sampled gives. Correct it, or drop it."
            )
    return callable(agent.operator) and not agent.noisy and differ(value, operator(point), operator)


def steepest_term(agent: Agent, point: Vector) -> float:
    """An estimate at `point`. Of very many terms it looks at some."""
    assert agent.terms
    probed = np.unique(np.linspace(0, agent.terms - 1, _TERMS_PROBED).round().astype(np.int64))
    return max(
        estimate_lipschitz(partial(mean_of, agent, pick), point, probes=_PROBES_A_TERM) for pick in probed[:, None]
    )


def noisy_lipschitz(operator: Operator, point: Vector) -> float:
    """A power iteration on means of many values, along secants that are long enough to stand out from the noise."""

    def mean_and_error(x: Vector) -> tuple[Vector, float]:
        values = np.array([operator(x) for _ in range(_AVERAGED)])
        return values.mean(axis=0), float(np.sqrt(values.var(axis=0).sum() / _AVERAGED))

    (value, error), direction = mean_and_error(point), np.random.default_rng(0).standard_normal(point.size)
    reach, slopes = 1e-3 * (float(np.linalg.norm(point)) or 1.0), list[float]()
    for _ in range(30):
        far, far_error = mean_and_error(point + direction * (reach / np.linalg.norm(direction)))
        rise = float(np.linalg.norm(far - value))
        if rise > 2 * np.hypot(error, far_error):
            direction = far - value
        if rise > 4 * error + 1e-5 * np.linalg.norm(value):
            slopes.append(rise / reach)
        else:
            reach *= 3
        if len(slopes) == _CLEAR_SECANTS:
            return _MARGIN * max(slopes)
    raise InputError("its noise hides the slope of its operator. Give lipschitz, a constant of the operator's mean.")
