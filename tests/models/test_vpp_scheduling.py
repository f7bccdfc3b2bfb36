"""A battery's own problem, against DAQP."""

import daqp
import numpy as np
import pytest

from dffp_mpi.models.vpp.generator import random_battery
from dffp_mpi.models.vpp.scheduling import best_schedules


def program(battery, own, ridge, coupling, tilt):
    periods = battery.shape[1]
    net, running = np.hstack([np.eye(periods), -np.eye(periods)]), np.tri(periods)
    curvature = np.diag(2 * own * battery[2:4].ravel() + ridge) + coupling * net.T @ net
    levels = np.hstack([running * battery[6], -running / battery[7]])
    high, low = np.append(battery[:2], battery[9]), np.append(np.zeros(2 * periods), battery[8])
    return curvature, own * battery[4:6].ravel() + tilt, levels, high, low


def drawn(random, shape):
    periods = int(random.integers(1, 30))
    battery = random_battery(random, periods)
    if "linear" in shape:
        battery[2:4] *= random.random((2, periods)) < random.choice([0, 0.5])
    if "huge" in shape:
        battery[[0, 1, 8, 9]] *= random.choice([1, 1e9, 1e29], (4, 1))
    if shape == "pinned":
        battery[8:] *= random.random(periods) < 0.7
        battery[:2] *= random.random((2, periods)) < 0.7
    if shape == "free of cost":
        battery[2:6], battery[6:8] = 0, 1
    if shape == "forced":
        charge, discharge = random.random((2, periods)) * battery[:2]
        room = random.random((2, periods)) * (random.random((2, periods)) < 0.7) * [[-1], [1]]
        battery[8:] = np.cumsum(battery[6] * charge - discharge / battery[7]) + room
    return battery


@pytest.mark.parametrize("shape", ["plain", "linear", "huge", "huge and linear", "pinned", "free of cost", "forced"])
@pytest.mark.parametrize("use", ["answer", "resolvent"])
def test_schedules_are_daqps_from_cold_and_warm_starts(shape, use):
    random = np.random.default_rng(0)
    for _ in range(30):
        battery = drawn(random, shape)
        periods = battery.shape[1]
        worth, found = np.zeros((1, periods)), np.empty((1, 2 * periods))
        price = 5 * (random.normal(size=periods) + random.normal())
        ridge, coupling = (0.0, 1.0) if use == "answer" else (10 ** random.uniform(-1, 3), 0.0)
        for change in (0, 1e-6, 1e-2, 1, 10):
            price += change * random.normal(size=periods)
            tilt = np.append(price, -price) + ridge * random.normal(size=2 * periods) * change
            best_schedules(battery[None], 1.0, np.array([ridge]), coupling, tilt[None], worth, found)
            curvature, linear, levels, high, low = parts = program(battery, 1.0, ridge, coupling, tilt)
            singular = np.linalg.eigvalsh(curvature)[0] < 1e-9
            right, _, flag, _ = daqp.solve(*parts, primal_tol=1e-11, eps_prox=1e-3 * singular)
            assert flag > 0
            bounded = np.append(found, levels @ found[0])
            assert (low - 1e-11 <= bounded).all() and (bounded <= high + 1e-11).all()
            ours, theirs = (u @ curvature @ u / 2 + linear @ u for u in (found[0], right))
            assert ours <= theirs + 1e-9 * (1 + abs(theirs))
            assert singular or np.abs(found[0] - right).max() < 1e-8
