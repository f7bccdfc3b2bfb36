"""Closed-loop control of a chain of masses, beside central control."""

import cvxpy as cp
import numpy as np

from dffp_mpi import operators

STEPS, DT, SPRING = 10, 0.2, 3.0


class Chain:
    """`state` has each mass's position and speed. With the default damping the plant is unstable by itself."""

    def __init__(self, masses: int, damping: float = 0.5, seed: int = 0) -> None:
        self.state, self.damping = np.random.default_rng(seed).uniform(-1, 1, (masses, 2)), damping

    def __call__(self, i: int, count: int):
        near = [j for j in (i - 1, i, i + 1) if 0 <= j < count]
        p, v, u = {j: cp.Variable(STEPS, name=f"p{j}") for j in near}, cp.Variable(STEPS), cp.Variable(STEPS, name="u")
        now = cp.Parameter(len(near) + 1, name="state", value=self.values()[i]["state"])
        was, v_was = {j: cp.hstack([now[k], p[j][:-1]]) for k, j in enumerate(near)}, cp.hstack([now[-1], v[:-1]])
        force = sum(SPRING * (was[j] - was[i]) for j in near if j != i) - self.damping * v_was + u
        laws = [p[i] == was[i] + DT * v_was, v == v_was + DT * force, u <= 1, u >= -1]
        cost = 10 * cp.sum_squares(p[i]) + cp.sum_squares(v) + cp.sum_squares(u) / 10
        return operators.from_cvxpy(cp.Problem(cp.Minimize(cost), laws), p.values())

    def values(self) -> dict:
        state = self.state
        return {i: {"state": np.append(state[max(i - 1, 0) : i + 2, 0], state[i, 1])} for i in range(len(state))}

    def advance(self) -> np.ndarray:
        """Apply central control for one step, and return its inputs."""
        count = len(self.state)
        stretch = np.diff(np.pad(np.eye(count), ((1, 1), (0, 0)), mode="edge"), 2, axis=0)
        p, v, u = cp.Variable((count, STEPS + 1)), cp.Variable((count, STEPS + 1)), cp.Variable((count, STEPS))
        laws = [p[:, 0] == self.state[:, 0], v[:, 0] == self.state[:, 1], p[:, 1:] == p[:, :-1] + DT * v[:, :-1]]
        laws += [v[:, 1:] == v[:, :-1] + DT * (SPRING * stretch @ p[:, :-1] - self.damping * v[:, :-1] + u)]
        cost = 10 * cp.sum_squares(p[:, 1:]) + cp.sum_squares(v[:, 1:]) + cp.sum_squares(u) / 10
        problem = cp.Problem(cp.Minimize(cost), [*laws, u <= 1, u >= -1])
        problem.solve(cp.CLARABEL, canon_backend="SCIPY", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        self.state = np.column_stack([p.value[:, 1], v.value[:, 1]])
        return u.value[:, 0]
