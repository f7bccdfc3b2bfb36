"""Models of any size, in which each agent meets a few others."""

from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse

from dffp_mpi.files.graphs.matpower_case import read_case
from dffp_mpi.files.options import ReadOptions
from dffp_mpi.models.opf.reading import read_grid, stated_areas

from .split import Split


def chain(masses: int, steps: int = 10) -> Split:
    """Predictive control of masses joined by springs. An agent has copies of its neighbours' positions."""
    start, dt = np.random.default_rng(0).uniform(-1, 1, (masses, 2)), 0.2

    def local(i):
        near = [j for j in (i - 1, i, i + 1) if 0 <= j < masses]
        p, v, u = {j: cp.Variable(steps, name=f"p{j:04}") for j in near}, cp.Variable(steps), cp.Variable(steps)
        was, v_was = {j: cp.hstack([start[j, :1], p[j][:-1]]) for j in near}, cp.hstack([start[i, 1:], v[:-1]])
        springs = sum(3 * (was[j] - was[i]) for j in near if j != i)
        laws = [p[i] == was[i] + dt * v_was, v == v_was + dt * (springs - v_was / 2 + u), u <= 1, u >= -1]
        cost = 10 * cp.sum_squares(p[i]) + cp.sum_squares(v) + cp.sum_squares(u) / 10
        return cp.Problem(cp.Minimize(cost), laws), list(p.values()), {}

    return Split.of(local, masses, "path")


def fleet(vehicles: int, feeders: int) -> Split:
    """Vehicles charge over 96 quarters of an hour, under a limit for each feeder and one for the transformer."""
    random, time, each = np.random.default_rng(1), np.arange(96), vehicles // feeders
    tariff, houses = 0.25 + 0.1 * np.cos(np.pi * (time - 24) / 48), 0.8 + 0.4 * np.cos(np.pi * (time - 28) / 48)
    rate = 7.4 * ((time >= random.integers(12, 36, (vehicles, 1))) & (time < random.integers(68, 84, (vehicles, 1))))
    need = random.uniform(5, 25, vehicles)

    def local(i):
        u = cp.Variable(96, name="u")
        own = cp.Problem(cp.Minimize(tariff @ u / 4), [u >= 0, u <= rate[i], cp.sum(u) / 4 == need[i]])
        return own, [], {f"feeder {i // each}": u <= 3 - houses, "transformer": u <= 2.4 - houses}

    tree = nx.empty_graph(vehicles)
    tree.add_edges_from((i, i // each * each if i % each else 0) for i in range(1, vehicles))
    return Split.of(local, vehicles, tree)


def dispatch(path: Path, periods: int) -> Split:
    """A grid's own areas over several periods, with ramps and a battery each. They share their border buses' angles."""
    case = read_case(path, ReadOptions())
    grid, areas = read_grid(case, False), np.unique(stated_areas(case), return_inverse=True)[1]
    ends = np.column_stack([grid.lines.start, grid.lines.end])
    ties = ends[areas[ends[:, 0]] != areas[ends[:, 1]]]
    profile = 0.85 + 0.15 * np.sin(2 * np.pi * np.arange(periods) / periods)

    def local(area):  # in units of 100 MW
        own, touching = np.flatnonzero(areas == area), (areas[ends] == area).any(axis=1)
        lines, offers = grid.lines[touching], grid.offers[areas[grid.offers.bus] == area]
        border, inner = np.intersect1d(ends[touching], ties), np.setdiff1d(ends[touching], ties)
        shared = [cp.Variable(periods, name=f"angle {bus}") for bus in border]
        angles, incidence = cp.vstack([*shared, cp.Variable((inner.size, periods))]), grid.incidence()[touching]
        flows = sparse.diags_array(0.01 / lines.reactance) @ incidence[:, np.append(border, inner)] @ angles
        output, load = cp.Variable((len(offers), periods)), np.outer(grid.buses.load[own] / 100, profile)
        charge, discharge, level = (cp.Variable(periods, nonneg=True) for _ in range(3))
        battery, size = 1.0 * (np.arange(own.size) == load[:, 0].argmax()), 0.05 * load.sum(axis=0).max()
        low, high, rating = offers.low[:, None] / 100, offers.high[:, None] / 100, lines.rating[:, None] / 100
        injected = sparse.csr_array(1.0 * (own[:, None] == offers.bus)) @ output + cp.outer(battery, discharge - charge)
        limits = [injected - load == incidence[:, own].T @ flows, flows <= rating, flows >= -rating]
        limits += [
            output <= high,
            output >= low,
            cp.diff(output, axis=1) <= high / 5,
            cp.diff(output, axis=1) >= -high / 5,
        ]
        limits += [charge <= size, discharge <= size, level <= 4 * size, *[angles[0] == 0] * (area == 0)]
        limits.append(level == cp.hstack([level[-1:], level[:-1]]) + 0.95 * charge - discharge / 0.95)
        cost = cp.sum(100 * offers.linear @ output)
        cost += cp.sum(1e4 * offers.quadratic @ cp.square(output)) if offers.quadratic.any() else 0
        return cp.Problem(cp.Minimize(cost), limits), shared, {}

    graph = nx.empty_graph(areas.max() + 1)
    graph.add_edges_from(areas[ties].tolist())
    return Split.of(local, len(graph), graph)
