"""mpiexec -n 10 python with_mpi4py.py CASE FOLDER CHOICE: consensus ADMM on the ring of masses, written by hand.

OSQP solves each agent's own problem from its last answer. A round has two exchanges: the copies of a mass's positions
go to that mass, and their mean comes back. Nothing is measured on the way.
"""

import json
import os
import sys
import time

import numpy as np
import osqp
from cases import AGENTS, CASES, DRAG, DT, SPRING, STEPS, WEIGHTS, Case, hand_in
from scipy import sparse


class Mass:
    """Its variables are the positions to its left, its own and those to its right, its speeds and its forces."""

    def __init__(self, starts: np.ndarray, agent: int, penalty: float, relaxation: float, tolerance: float) -> None:
        (left, _), (position, speed), (right, _) = starts.take([agent - 1, agent, agent + 1], axis=0, mode="wrap")
        one, was, first = sparse.eye(STEPS), sparse.eye(STEPS, k=-1), np.eye(STEPS)[0]
        pull, slowed = DT * SPRING, 1 - DT * DRAG
        rows = [
            [None, one - was, None, -DT * was, None],
            [-pull * was, 2 * pull * was, -pull * was, one - slowed * was, -DT * one],
            [None, None, None, None, one],
        ]
        given = np.outer([position + DT * speed, slowed * speed + pull * (left + right - 2 * position)], first).ravel()
        P = np.repeat([penalty, penalty + 2 * WEIGHTS[0], penalty, 2 * WEIGHTS[1], 2 * WEIGHTS[2]], STEPS)
        self._q, self._solver = np.zeros(5 * STEPS), osqp.OSQP()
        self._solver.setup(
            sparse.diags(P, format="csc"), self._q, sparse.csc_matrix(sparse.bmat(rows)),
            np.append(given, -np.ones(STEPS)), np.append(given, np.ones(STEPS)),
            eps_abs=tolerance, eps_rel=tolerance, check_termination=5, verbose=False,
        )  # fmt: skip
        self._penalty, self._relaxation = penalty, relaxation
        self.means, self.sent = np.zeros((2, 3, STEPS))

    def solve(self) -> np.ndarray:
        """After the `means` of the last `sent` have come. Fills `sent`, and returns its own positions."""
        multipliers = self.sent - self.means
        self._q[: 3 * STEPS] = self._penalty * (multipliers - self.means).ravel()
        self._solver.update(q=self._q)
        copies = self._solver.solve(raise_error=False).x[: 3 * STEPS].reshape(3, STEPS)
        self.sent[:] = self.means + self._relaxation * (copies - self.means) + multipliers
        return copies[1]


def main(case: Case, folder: str, choice: dict) -> None:
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    mass, heard = Mass(case.table, world.rank, **choice["settings"]), np.zeros((2, STEPS))
    sides = (world.rank - 1) % AGENTS, (world.rank + 1) % AGENTS
    inward = [*map(world.Send_init, mass.sent[::2], sides), *map(world.Recv_init, heard, sides)]
    outward = [*(world.Send_init(mass.means[1], side) for side in sides), *map(world.Recv_init, mass.means[::2], sides)]

    def exchange(requests: list) -> None:
        MPI.Prequest.Startall(requests)
        while not MPI.Request.Testall(requests):
            os.sched_yield()

    world.Barrier()
    began = time.perf_counter()
    for _ in range(choice["rounds"]):
        positions = mass.solve()
        exchange(inward)
        mass.means[1] = (heard[0] + mass.sent[1] + heard[1]) / 3
        exchange(outward)
    hand_in(folder, world.rank, positions, choice["rounds"], time.perf_counter() - began)


if __name__ == "__main__":
    main(CASES[sys.argv[1]](), sys.argv[2], json.loads(sys.argv[3]))
