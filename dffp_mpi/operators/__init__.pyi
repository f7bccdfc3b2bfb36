# The public names. A type checker reads them here, and so does __init__.py, to load each on first use.
from dffp_mpi.conic.cvxpy.agent import from_cvxpy
from dffp_mpi.operators.agent import Agent
from dffp_mpi.operators.composition import composite
from dffp_mpi.operators.constructors import fixed_point, minimax, minimisation, variational_inequality
from dffp_mpi.operators.linear import affine_map
from dffp_mpi.operators.matrices import nuclear_norm, psd_cone
from dffp_mpi.operators.penalties import elastic_net, group_norm, hinge, huber, l1
from dffp_mpi.operators.players import aggregative_player, player
from dffp_mpi.operators.products import product
from dffp_mpi.operators.sets import (
    affine_set,
    ball,
    box,
    half_space,
    nonnegative,
    polyhedron,
    second_order_cone,
    simplex,
)
from dffp_mpi.operators.variation import total_variation

__all__ = [
    "Agent",
    "affine_map",
    "affine_set",
    "aggregative_player",
    "ball",
    "box",
    "composite",
    "elastic_net",
    "fixed_point",
    "from_cvxpy",
    "group_norm",
    "half_space",
    "hinge",
    "huber",
    "l1",
    "minimax",
    "minimisation",
    "nonnegative",
    "nuclear_norm",
    "player",
    "polyhedron",
    "product",
    "psd_cone",
    "second_order_cone",
    "simplex",
    "total_variation",
    "variational_inequality",
]
