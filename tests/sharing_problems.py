"""Python agents that share entries by name, each problem with an independent central answer."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dffp_mpi import Agent, operators


class Poisson:
    """−Δu = f on a square, with u = 0 on its rim. An agent has the energy of one tile of `cells` × `cells` cells."""

    def __init__(self, side, cells=3):
        self.side, self.cells, self.agents, self.last = side, cells, side * side, side * cells

    def source(self, point):
        return (1 + 5 * np.sin(7 * point[0] / self.last) * point[1] / self.last) / self.last**2

    def name(self, point):
        """Of the corner or the side between tiles that a point lies on, or None inside a tile."""
        (row, down), (column, across) = (divmod(k, self.cells) for k in point)
        return None if down and across else f"{'left' if down else 'top' if across else 'corner'} {row},{column}"

    def points(self, index):
        """Those off the rim: the named ones first, name by name."""
        rows, columns = (range(self.cells * k, self.cells * (k + 1) + 1) for k in divmod(index, self.side))
        inside = [(i, j) for i in rows for j in columns if 0 < i < self.last and 0 < j < self.last]
        return sorted(inside, key=lambda point: (self.name(point) is None, (self.name(point) or "")[::-1], point))

    def __call__(self, index, count):
        points, (top, left) = self.points(index), (self.cells * k for k in divmod(index, self.side))
        place, stiffness = {point: k for k, point in enumerate(points)}, np.zeros((len(points) + 1,) * 2)
        load = np.zeros(len(points) + 1)
        for i, j in np.ndindex(self.cells, self.cells):
            ring = [(top + i + a, left + j + b) for a, b in ((0, 0), (0, 1), (1, 1), (1, 0))]
            for one, other in zip(ring, ring[1:] + ring[:1], strict=True):
                ends = [place.get(one, -1), place.get(other, -1)]
                np.add.at(stiffness, np.ix_(ends, ends), [[0.5, -0.5], [-0.5, 0.5]])
                load[ends[0]] += self.source(one) / 4
        names, stiffness, load = list(map(self.name, points)), stiffness[:-1, :-1].copy(), load[:-1]
        shares = {name: names.count(name) for name in names if name}
        constant = np.linalg.norm(stiffness, 2)
        operator = lambda u: stiffness @ u - load  # noqa: E731
        return Agent(len(points), operator, constant, gradient=True, shares=shares, private=names.count(None))

    def error(self, result):
        """Against the five-point stencil, over every entry that this rank's result has."""
        inner = self.last - 1
        second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(inner, inner))
        sources = [self.source((i + 1, j + 1)) for i, j in np.ndindex(inner, inner)]
        u = np.pad(spsolve(sparse.kronsum(second, second).tocsc(), np.array(sources)).reshape(inner, inner), 1)
        worst = 0.0
        for index, private in result.private.items():
            points = self.points(index)
            names = dict.fromkeys(name for name in map(self.name, points) if name)
            found = np.concatenate([*(result.shared[name] for name in names), private])
            worst = max(worst, np.abs(found - [u[point] for point in points]).max())
        return worst / u.max()


class GraphGame:
    """Each player picks two numbers in a box, and its cost rests on its neighbours' picks. It is no potential game.

    An agent's term has its own curvature, and half of the skew coupling on each of its edges.
    """

    def __init__(self, agents, seed=0):
        random = np.random.default_rng(seed)
        self.agents, self.graph = agents, nx.connected_watts_strogatz_graph(agents, 4, 0.3, seed=seed)
        self.wishes, self.coupling = 2 * random.standard_normal((agents, 2)), np.zeros((agents, 2, agents, 2))
        for i, j in self.graph.edges:
            self.coupling[i, :, j] = random.standard_normal((2, 2))
            self.coupling[j, :, i] = -self.coupling[i, :, j].T

    def __call__(self, index, count):
        players = [index, *self.graph[index]]
        matrix, offset = np.zeros((len(players), 2, len(players), 2)), np.zeros(2 * len(players))
        matrix[0], matrix[:, :, 0] = self.coupling[index][:, players] / 2, self.coupling[players][:, :, index] / 2
        matrix[0, :, 0], offset[:2] = np.eye(2), self.wishes[index]
        matrix = matrix.reshape(offset.size, -1)
        box = operators.product((2, operators.box(-1, 1)), (offset.size - 2, None))
        shares = {f"player {k}": 2 for k in players}
        return Agent(offset.size, lambda x: matrix @ x - offset, np.linalg.norm(matrix, 2), box, shares=shares)

    def error(self, result):
        """Against a central projection method, which is a contraction here."""
        matrix = np.eye(2 * self.agents) + self.coupling.reshape(2 * self.agents, -1)
        x, step = np.zeros(2 * self.agents), 1 / np.linalg.norm(matrix, 2) ** 2
        for _ in range(int(60 / step)):
            x = np.clip(x - step * (matrix @ x - self.wishes.ravel()), -1, 1)
        return np.abs(np.concatenate([result.shared[f"player {k}"] for k in range(self.agents)]) - x).max()
