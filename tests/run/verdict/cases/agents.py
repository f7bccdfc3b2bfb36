"""Run one with: dffp run python --set agent=agents.py:NAME --agents N"""

import numpy as np

from dffp_mpi import Agent
from dffp_mpi.operators import affine_set, box, l1, polyhedron


def disjoint(index, count):
    """One agent wants x0 <= 1 and the next x0 >= 2. The other entry is large."""
    limits = box(upper=[1, np.inf]) if index % 2 else box(lower=[2, -np.inf])
    return Agent(2, lambda x: x - [0, 1e9], 1.0, limits)


def unbounded(index, count):
    """Minimise x0**2/2 - x1."""
    return Agent(2, lambda x: np.array([x[0], -1.0]), 1.0, gradient=True)


def no_minimiser(index, count):
    return Agent(1, lambda x: np.exp(x + index), gradient=True)


def linear_program(index, count):
    rng = np.random.default_rng(index)
    A, b, c = rng.normal(size=(6, 10)), rng.uniform(1, 2, 6), rng.normal(size=10)
    return Agent(10, lambda x: c, resolvent=polyhedron(A, b), gradient=True)


def equations(index, count):
    """Two rows an agent of a square system whose solution is all ones."""
    A = np.random.default_rng(index).normal(size=(2, 2 * count))
    return Agent(2 * count, resolvent=affine_set(A, A.sum(axis=1)))


def pursuit(index, count):
    """The x of least 1-norm that meets everyone's rows. Its first four entries are 1, the rest 0."""
    A = np.random.default_rng(index).normal(size=(3, 60))
    return Agent(60, resolvent=affine_set(A, A[:, :4].sum(axis=1)) if index else l1())


def cournot(index, count):
    """A firm knows its own row of the game. The sum is monotone; no single row is."""
    own = np.eye(count)[index]
    return Agent(count, lambda x: own * (1 + index + x.sum() + x[index] - 20), resolvent=box(0, 10))
