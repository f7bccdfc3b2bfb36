"""Predictive control of a chain of masses, in closed loop. Each mass is an agent that knows only its own state.

At every step the agents plan ten moves ahead, agree on their positions, and apply the first input.
It needs the extra `cvxpy`, and writes chain_control.png.
"""

import cvxpy as cp
import numpy as np
from matplotlib.figure import Figure

from dffp_mpi import Solver, operators

HORIZON, DT, SPRING, DAMPING = 10, 0.2, 3.0, 3.0


def make_agent(index, count):
    near = [j for j in (index - 1, index, index + 1) if 0 <= j < count]
    position = {j: cp.Variable(HORIZON, name=f"position {j}") for j in near}
    speed, push = cp.Variable(HORIZON, name="speed"), cp.Variable(HORIZON, name="push")
    # What it measures: its own speed, and the positions of itself and its neighbours.
    now, speed_now = cp.Parameter(len(near), name="positions"), cp.Parameter(1, name="speed")
    now.value, speed_now.value = np.zeros(len(near)), np.zeros(1)
    was = {j: cp.hstack([now[k : k + 1], position[j][:-1]]) for k, j in enumerate(near)}
    speed_was = cp.hstack([speed_now, speed[:-1]])
    force = sum(SPRING * (was[j] - was[index]) for j in near if j != index) - DAMPING * speed_was + push
    laws = [position[index] == was[index] + DT * speed_was, speed == speed_was + DT * force, cp.abs(push) <= 1]
    cost = 10 * cp.sum_squares(position[index]) + cp.sum_squares(speed) + 0.1 * cp.sum_squares(push)
    return operators.from_cvxpy(cp.Problem(cp.Minimize(cost), laws), shared=position.values())


def measured(positions, speeds):
    count = len(positions)
    return {i: {"positions": positions[max(i - 1, 0) : i + 2], "speed": speeds[i : i + 1]} for i in range(count)}


def main(count=8, steps=20):
    positions, speeds = np.random.default_rng(0).uniform(-1, 1, (2, count))
    path, rounds = [positions], []
    with Solver(make_agent, "path", count, tol=1e-4) as solver:
        for _ in range(steps):
            result = solver.solve(values=measured(positions, speeds), shift=1)
            if result.status != "converged":
                raise SystemExit(result.message)
            pushes = np.array([result.variables[i]["push"][0] for i in range(count)])
            stretch = np.diff(np.pad(positions, 1, mode="edge"), 2)
            positions, speeds = positions + DT * speeds, speeds + DT * (SPRING * stretch - DAMPING * speeds + pushes)
            path.append(positions)
            rounds.append(result.rounds)
    print(
        f"The furthest mass was {np.abs(path[0]).max():.2f} from rest, and ends {np.abs(path[-1]).max():.2f} from it."
    )
    figure = Figure(figsize=(8, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(DT * np.arange(steps + 1), path)
    left.set(xlabel="seconds", ylabel="position of each mass")
    right.bar(range(1, steps + 1), rounds)
    right.set(xlabel="step", ylabel="rounds")
    figure.savefig("chain_control.png", dpi=120)


if __name__ == "__main__":
    main()
