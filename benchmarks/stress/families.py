"""Every family, and how many instances it has."""

from collections.abc import Callable
from typing import NamedTuple

from . import (
    affine,
    cvxpy_agents,
    cvxpy_writings,
    game,
    grids,
    kinked_agents,
    learning,
    links,
    plant,
    private_agents,
    shared_limits,
    smooth_agents,
    unsolvable_agents,
)
from .draw import Draw
from .instance import Instance


class Family(NamedTuple):
    build: Callable[[Draw], Instance]
    count: int
    few_agents: bool = False  # a Python agent's round costs what ten built-in ones do


FAMILIES = {
    "affine-free": Family(affine.free, 90),
    "affine-nonnegative": Family(affine.nonnegative, 90),
    "affine-box": Family(affine.box, 90),
    "affine-ball": Family(affine.ball, 90),
    "affine-simplex": Family(affine.simplex, 90),
    "affine-singular": Family(affine.singular, 60),
    "matrix-game": Family(game.matrix_game, 200),
    "least-squares": Family(learning.least_squares, 200),
    "logistic": Family(learning.logistic, 150),
    "vpp": Family(plant.power_plant, 150),
    "python-own-sets": Family(smooth_agents.own_sets, 70, True),
    "python-lasso": Family(smooth_agents.lasso, 40, True),
    "python-skew-game": Family(smooth_agents.skew_game, 40, True),
    "python-cournot": Family(smooth_agents.cournot, 30, True),
    "python-exponential": Family(smooth_agents.exponential, 30, True),
    "python-softplus": Family(smooth_agents.softplus, 30, True),
    "python-power-flow": Family(smooth_agents.power_flow, 30, True),
    "python-linear-program": Family(kinked_agents.linear_program, 50, True),
    "python-equations": Family(kinked_agents.equations, 40, True),
    "python-basis-pursuit": Family(kinked_agents.basis_pursuit, 40, True),
    "python-least-deviations": Family(kinked_agents.least_deviations, 40, True),
    "python-hinge": Family(kinked_agents.hinge, 40, True),
    "python-total-variation": Family(kinked_agents.total_variation, 40, True),
    "python-private": Family(private_agents.own_entries, 40, True),
    "python-composite": Family(private_agents.composite, 40, True),
    "python-players": Family(private_agents.players, 40, True),
    "python-shared-limits": Family(shared_limits.players, 40, True),
    "python-aggregative": Family(shared_limits.aggregative, 40, True),
    "cvxpy-targets": Family(cvxpy_agents.targets, 30, True),
    "cvxpy-dispatch": Family(cvxpy_agents.dispatch, 30, True),
    "cvxpy-writings": Family(cvxpy_writings.rewritten, 60, True),
    "links": Family(links.imperfect, 300, True),
    "intermittent": Family(links.intermittent, 200, True),
    "opf": Family(grids.dispatch, 80),
    "unsolvable-affine": Family(affine.unbounded, 40),
    "unsolvable-logistic": Family(learning.separable, 40),
    "unsolvable-vpp": Family(plant.overloaded, 40),
    "unsolvable-opf": Family(grids.congested, 40),
    "unsolvable-cvxpy": Family(cvxpy_agents.shortage, 20, True),
    "unsolvable-boxes": Family(unsolvable_agents.disjoint_boxes, 30, True),
    "unsolvable-balls": Family(unsolvable_agents.disjoint_balls, 30, True),
    "unsolvable-half-spaces": Family(unsolvable_agents.disjoint_half_spaces, 30, True),
    "unsolvable-valley": Family(unsolvable_agents.valley, 30, True),
    "unsolvable-program": Family(unsolvable_agents.unbounded_program, 20, True),
    "unsolvable-exponential": Family(unsolvable_agents.no_minimiser, 10, True),
}
