"""Each DFFP method, iterate by iterate, against the centralized method that it is derived from.

The twins run on the paper's liftings, built here as dense matrices. A point is its agents' rows, flattened.
"""

from itertools import islice

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag

from dffp_mpi import Agent, solve
from dffp_mpi import operators as op
from dffp_mpi.methods.centralized import CENTRALIZED
from dffp_mpi.methods.centralized.inclusion import Inclusion, Iterate
from dffp_mpi.methods.centralized.parameters import Parameters
from dffp_mpi.methods.registry import find_method

AGENTS, DIM, ROUNDS = 4, 3, 40
SIZE = AGENTS * DIM
GRAPH = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3)])
MIXING = np.eye(AGENTS) - nx.laplacian_matrix(GRAPH, range(AGENTS)).toarray() / 2.7

# The agents differ in every way, and no parameter is 0, 1 or equal to another, so that no slip can cancel.
RANDOM = np.random.default_rng(5)
MATRICES = [(i + 1) * (np.eye(DIM) + 0.2 * RANDOM.normal(size=(DIM, DIM))) for i in range(AGENTS)]
OFFSETS = 2 * RANDOM.normal(size=(AGENTS, DIM))
RESOLVENTS = [op.box(-0.3, 0.4), op.elastic_net(0.3, 0.7), op.ball(0.6), op.elastic_net(0, 1.3)]
LIPSCHITZ = np.array([np.linalg.norm(matrix, 2) for matrix in MATRICES])
COCOERCIVITY = np.array([np.linalg.eigvalsh(B + B.T)[0] / 2 for B in map(np.linalg.inv, MATRICES)])
START = np.array([0.35, -0.25, 0.2])
R, DELTA, NU, T0 = 4.3, 0.9, 1.2, 5.9


def G(u):
    return block_diag(*MATRICES) @ u + OFFSETS.ravel()


def J(u, steps):
    return np.concatenate([*map(lambda resolve, *given: resolve(*given), RESOLVENTS, u.reshape(-1, DIM), steps)])


def square_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


K = np.kron(square_root((np.eye(AGENTS) - MIXING) / 2), np.eye(DIM))


def entry(steps):
    """u⁰ and ξ⁰ ∈ Tu⁰ as the decentralized methods choose them: two resolvent steps from the start."""
    before = J(np.tile(START, AGENTS), steps)
    u = J(before, steps)
    return u, (before - u) / np.repeat(steps, DIM)


def network_dependent_twin(name, delta, tau, sigma):
    """0 ∈ P⁻¹(Gu, 0) + P⁻¹(Tu + Kv, −Ku), with η = 1."""
    steps, identity = np.full(AGENTS, tau), np.eye(SIZE)
    P = np.block([[identity / tau, K], [K, identity / sigma]])

    def operator(x):
        return np.linalg.solve(P, np.r_[G(x[:SIZE]), np.zeros(SIZE)])

    def resolvent(x, step):
        top, bottom = np.split(P @ x, 2)
        v = sigma * bottom
        return np.r_[J(tau * (top - 2 * K @ v), steps), v]

    u, xi = entry(steps)
    v = -sigma * K @ (u + tau * (G(u) + xi)) if name == "ffp+" else np.zeros(SIZE)
    start = Iterate(np.r_[u, v], np.linalg.solve(P, np.r_[xi + K @ v, -K @ u]))
    iterates = CENTRALIZED[name].iterates(Inclusion(operator, resolvent), start, Parameters(R, NU, T0, delta))
    return (x[:SIZE] for x, _ in iterates)


def network_independent_twin(name, delta, tau, sigma, kappa, alpha):
    """0 ∈ A + B + C in (a, ă), where u = Γa and C keeps KΓa + Mă = 0."""
    gamma, zeros = np.repeat(np.sqrt(alpha), DIM), np.zeros(SIZE)
    E = np.c_[K * gamma, square_root(kappa * np.eye(SIZE) - K * gamma**2 @ K)]
    problem = Inclusion(
        lambda a: np.r_[gamma * G(gamma * a[:SIZE]), zeros],
        lambda a, step: np.r_[J(gamma * a[:SIZE], step * alpha) / gamma, zeros],
        lambda a, step: a - E.T @ (E @ a) / kappa,
    )
    u, xi = entry(tau * alpha)
    start = Iterate(np.r_[u / gamma, zeros], np.r_[gamma * xi, zeros])
    iterates = CENTRALIZED[name].iterates(problem, start, Parameters(R, NU, T0, delta, tau=tau, sigma=sigma))
    return (gamma * a[:SIZE] for a, _ in iterates)


def twin_and_parameters(name):
    if name == "nd-dffp":
        given = {"delta": DELTA, "tau": 0.02, "sigma": 7.0}
        return network_dependent_twin("ffp+", **given), given
    if name == "nd-dffp2":
        given = {"tau": 0.08, "sigma": 3.0}
        return network_dependent_twin("ffp2+", 0.0, **given), given
    given, share = {"tau": 0.3, "sigma": 1.4, "kappa": 2.1}, 0.8
    room = share * (1 - given["tau"] * given["sigma"]) / given["tau"]
    if name == "ni-dffp":
        alpha = room / (2 * np.sqrt(R**2 - 3 * R + 4) * LIPSCHITZ)
        twin = network_independent_twin("ffp3", DELTA, **given, alpha=alpha)
        return twin, given | {"delta": DELTA, "step": share}
    twin = network_independent_twin("ffp3+", 0.0, **given, alpha=2 * room * COCOERCIVITY)
    return twin, given | {"step": share}


def make_agent(i, count):
    operator = op.affine_map(MATRICES[i], OFFSETS[i])
    return Agent(DIM, operator, LIPSCHITZ[i], RESOLVENTS[i], cocoercivity=COCOERCIVITY[i])


@pytest.mark.parametrize("name", ["nd-dffp", "nd-dffp2", "ni-dffp", "ni-dffp2"])
def test_a_dffp_method_follows_its_centralized_twin(name):
    seen = []

    class Recorded(find_method(name)):
        def receive(self, mixed):
            super().receive(mixed)
            seen.append(self.x.flatten())

    twin, given = twin_and_parameters(name)
    given |= {"r": R, "nu": NU, "t0": T0}
    solve(make_agent, GRAPH, method=Recorded, parameters=given, mixing=MIXING, start=START, tol=0, rounds=ROUNDS)
    assert np.abs(seen[-1] - seen[-2]).max() > 1e-5  # still on its way: any two methods agree at the end
    np.testing.assert_allclose(seen, list(islice(twin, ROUNDS)), rtol=0, atol=1e-12)
