"""The peers' recurrences in NumPy, for a whole grid of settings at once. They serve only to tune.

An array is indexed by setting, agent and entry. Each generator takes the peer's own keywords, and yields the agents'
answers after each round. A twin that differed from the original would be found out when its choice is run.
"""

import itertools
import random

import numpy as np
from cases import AGENTS, Case


class Network:
    def __init__(self, case: Case, mixing: np.ndarray) -> None:
        self.case, self.mixing = case, mixing
        self.rows = np.array([case.rows(agent) for agent in range(AGENTS)])
        self.A, self.b = self.rows[..., :-1], self.rows[..., -1]
        self.gram = self.A.transpose(0, 2, 1) @ self.A / self.b.shape[1]
        self.moment = np.einsum("arf,ar->af", self.A, self.b) / self.b.shape[1]
        self.degree = len(case.neighbours(0))
        self.edges = case.edges()
        self.zero = np.zeros((len(mixing), AGENTS, self.A.shape[2]))

    def laplacian(self, x):
        return self.degree * x - self.edges @ x

    def mix(self, x, share=1.0):
        return x - share * self.mixing / (1 + self.degree) * self.laplacian(x)

    def gradient(self, x):
        if self.case.kind == "least-squares":
            return (x.swapaxes(0, 1) @ self.gram).swapaxes(0, 1) - self.moment
        fitted = 1 / (1 + np.exp(-x.swapaxes(0, 1) @ self.A.transpose(0, 2, 1)))
        return (fitted @ self.A).swapaxes(0, 1) / self.b.shape[1] - self.moment + self.case.l2 * x

    def minimiser(self, curvature):
        """For least squares: from q, the x that minimises the cost + ½·curvature·‖x‖² − q·x."""
        inverse = np.linalg.inv(self.gram + np.multiply.outer(curvature, np.eye(self.A.shape[2])).squeeze(1))
        return lambda q: (inverse @ (self.moment + q)[..., None])[..., 0]

    def relaxed(self, sums, sent, relaxation):
        """Relaxed ADMM's zᵢⱼ ← (1 − α)zᵢⱼ + α(sentⱼ − zⱼᵢ), by each agent's sums of zᵢⱼ and of zⱼᵢ."""
        own, theirs = sums
        arrived, left = self.edges @ sent - theirs, self.degree * sent - own
        return own + relaxation * (arrived - own), theirs + relaxation * (left - theirs)


def tracking(net, step, adapt_x, adapt_y):
    x = net.zero
    y = g = net.gradient(x)
    while True:
        x = net.mix(x - step * y) if adapt_x else net.mix(x) - step * y
        old, g = g, net.gradient(x)
        y = net.mix(y + g - old) if adapt_y else net.mix(y) + g - old
        yield x


def consensus_admm(net, penalty):
    solve, size = net.minimiser(penalty * (net.degree + 1)), net.degree + 1
    z = own = net.zero  # the multipliers on each z add up to 0
    while True:
        x = solve(penalty * (z + net.edges @ z) - own)
        z = (x + net.edges @ x) / size
        own = own + penalty * (size * x - z - net.edges @ z)
        yield x


def dual_decomposition(net, stepsize):
    solve, force = net.minimiser(0 * stepsize), net.zero
    while True:
        x = solve(-force)
        force = force + 2 * stepsize * net.laplacian(x)
        yield x


def primal_decomposition(net, stepsize):
    weight, wish, limit = net.rows.transpose(2, 0, 1)
    share = np.zeros((len(stepsize), *wish.shape))
    while True:
        level = 0.0
        for _ in range(12):  # Newton's method for the multiplier of Σu = Σv
            u = np.minimum(wish + level / weight, limit + share)
            level -= (u - wish).sum(axis=2, keepdims=True) / ((u < limit + share) / weight).sum(axis=2, keepdims=True)
        share = share + stepsize * net.laplacian(weight * (wish - u) + level)
        yield u


def admm(net, penalty, relaxation):
    solve, z = net.minimiser(penalty * net.degree), (net.zero, net.zero)
    while True:
        x = solve(z[0])
        z = net.relaxed(z, 2 * penalty * x, relaxation)
        yield np.where(relaxation < 1, x, np.nan)


def diffusion(net, step_size, first_mixes):
    x = adapted = net.zero
    for done in itertools.count():
        old, adapted = adapted, x - step_size * net.gradient(x)
        x = net.mix(x + adapted - old, 0.5) if done or first_mixes else adapted
        yield x


def extra(net, step_size):
    x = dual = net.zero
    while True:
        x, dual = net.mix(x) - step_size * net.gradient(x) - dual, dual + x - net.mix(x, 0.5)
        yield x


def simple_gt(net, step_size):
    x = y = net.zero
    while True:
        old, y = y, x - step_size * net.gradient(x)
        x = y - old + net.mix(x)
        yield x


def wang_elia(net, step_size):
    x = z = net.zero
    while True:
        x, z = net.mix(x + z, 0.5) - z - step_size * net.gradient(x), z + x - net.mix(x, 0.5)
        yield x


def prox_skip(net, step_size, aux_step_size, comm_probability):
    x, y, coin = net.zero, net.zero, random.Random(0)
    while True:
        x = z = x - step_size * net.gradient(x) - y
        if coin.random() < comm_probability:
            x = net.mix(z, 0.5)
            y = y + aux_step_size * (z - x)
        yield x


def atg(net, penalty, relaxation, gamma, delta):
    x, z_y, z_s = net.zero, (net.zero, net.zero), (net.zero, net.zero)
    while True:
        y, s = (x + z_y[0]) / (1 + penalty * net.degree), (net.gradient(x) + z_s[0]) / (1 + penalty * net.degree)
        x = x + gamma * (y - delta * s - x)
        z_y, z_s = net.relaxed(z_y, 2 * penalty * y, relaxation), net.relaxed(z_s, 2 * penalty * s, relaxation)
        yield np.where(relaxation < 1, x, np.nan)


def descend(net, x, steps, step_size, correction):
    for _ in range(steps):
        x = x - step_size * net.gradient(x) - correction
    return x


def led(net, step_size, aux_step_size, num_local_steps):
    x = y = net.zero
    while True:
        trained = descend(net, x, num_local_steps, step_size, aux_step_size * y)
        x = net.mix(trained)
        y = y + trained - x
        yield x


def lt_admm(net, step_size, aux_step_size, penalty, relaxation, num_local_steps):
    x, z = net.zero, (net.zero, net.zero)
    while True:
        x = descend(net, x, num_local_steps, step_size, aux_step_size * (penalty * net.degree * x - z[0]))
        z = net.relaxed(z, 2 * penalty * x, relaxation)
        yield x


def kgt(net, step_size, aux_step_size, num_local_steps):
    x = c = net.zero
    while True:
        moved = x - descend(net, x, num_local_steps, step_size, step_size * c)
        x, c = net.mix(x - aux_step_size * moved), c + (net.mix(moved) - moved) / (num_local_steps * step_size)
        yield x
