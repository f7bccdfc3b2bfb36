"""What passes between a round and the tuner: statistics one way, and a decision the other."""

from enum import IntEnum
from typing import Any, NamedTuple


class Option(IntEnum):
    """How the round is accelerated. All but the last are options of the round with forward steps."""

    PLAIN = 0
    ANCHOR = 1
    MOMENTUM = 2
    MEAN = 3
    EXACT = 4


class Action(IntEnum):
    GO_ON = 0
    RESTART = 1  # begin a new epoch, with the decision's steps and option
    GO_BACK = 2  # the same, from the point that the option keeps: the last good one, or the mean
    START_AFRESH = 3  # from the present points, with no multipliers
    FALL_BACK = 4  # from the best points, with no multipliers


class Statistics(NamedTuple):
    """Sums over all agents. An epoch runs from one restart to the next, and Δ is the change over it.

    Norms are squared. Points and multipliers are in the same units, since a multiplier carries the step as a factor.
    A round leaves at 0 what it does not measure.
    """

    residual: float  # the fixed-point residual: what this round adds to the state, before relaxation
    first: float  # the same, early in the epoch
    primal: float  # how far the points have moved
    dual: float  # how far the multipliers have moved
    size: float  # of the state, which sets the level of round-off
    at_mean: float  # the residual at the mean of the epoch's iterates
    jitter: float  # the change of the residual since the round before
    run: float  # Δy, for the point y at which G is evaluated
    rise: float  # ΛΔG
    along: float  # ⟨ΛΔG, Δy⟩
    t_rise: float  # ΛΔξ, for ξ in Tx
    t_along: float  # ⟨ΛΔξ, Δx⟩
    curvature: float  # the step times the curvature that each agent assumes
    moved: float  # the points' distance from the start
    apart: float  # their disagreement
    flat_primal: float  # `primal` and `dual` in the entries of the flat group, which those two leave out
    flat_dual: float
    flat_x: float  # the points and the multipliers in these entries
    flat_v: float


class Decision(NamedTuple):
    """It names new values, and never their change, so an agent that missed a decision can follow the next."""

    action: float  # an `Action`
    option: float  # an `Option`
    epoch: float  # the number of restarts so far
    wait: float  # the rounds until the next statistics are due
    step: float  # times the Lipschitz constant, if the round takes a forward step
    flat_step: float  # the same, for the entries of the flat group
    relaxation: float
    damping: float  # how much weaker than usual the anchor is, and how much slower the links learn
    margin: float  # the factor between the curvature that momentum sees and the one that it assumes
    is_best: float  # 1 if the present points are the ones to fall back to
    on_trial: float  # 1 if the step is past its bound, so that these rounds may be undone
    flat: Any = ()  # for each entry, 1 if it is in the flat group. It is empty where there is no such group
