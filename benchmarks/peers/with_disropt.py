"""mpiexec -n 10 python with_disropt.py CASE FOLDER CHOICE: DISROPT, a rank an agent, with no log."""

import json
import sys
import time

import numpy as np
from cases import CASES, Case, hand_in
from disropt import algorithms
from disropt.agents import Agent
from disropt.functions import AbstractFunction, QuadraticForm, Variable
from disropt.problems import ConstraintCoupledProblem, Problem
from mpi4py import MPI
from yielding import yielding_communicator

np.asscalar = np.ndarray.item  # PrimalDecomposition calls it, and NumPy 1.23 removed it


class Loss(AbstractFunction):
    """With its gradient in NumPy. DISROPT's own functions go through autograd, which would be most of a round."""

    def __init__(self, case: Case, rows: np.ndarray) -> None:
        self.case, self.A, self.b = case, rows[:, :-1].copy(), rows[:, -1:]
        self.input_shape, self.output_shape, self.differentiable = (self.A.shape[1], 1), (1, 1), True
        super().__init__()

    def subgradient(self, x: np.ndarray) -> np.ndarray:
        fitted = 1 / (1 + np.exp(-self.A @ x)) if self.case.kind == "logistic" else self.A @ x
        return self.A.T @ (fitted - self.b) / len(self.b) + self.case.l2 * x


def problem(case: Case, rows: np.ndarray, method: str) -> Problem:
    if method.endswith("GradientTracking"):
        return Problem(Loss(case, rows))
    if case.kind == "least-squares":
        A, b = rows[:, :-1], rows[:, -1:]
        return Problem(QuadraticForm(Variable(A.shape[1]), A.T @ A / (2 * len(b)), -A.T @ b / len(b)))
    weight, wish, limit = np.hsplit(rows, 3)
    u = Variable(len(rows))
    cost = QuadraticForm(u - wish, np.diag(weight.ravel() / 2))
    return ConstraintCoupledProblem(cost, [np.ones_like(wish) @ u == wish.sum()], u - limit)


def main(case: Case, folder: str, choice: dict) -> None:
    communicator, method, settings = yielding_communicator(), choice["method"], choice["settings"]
    neighbours = case.neighbours(communicator.rank)
    weights = case.weights(settings.pop("mixing", 1.0))[communicator.rank].tolist()
    agent = Agent(neighbours, neighbours, communicator, weights, weights, auto_local=False)
    agent.set_problem(problem(case, case.rows(agent.id), method))
    zero = np.zeros(agent.problem.objective_function.input_shape)
    start = {
        "ADMM": ({j: zero.copy() for j in [*neighbours, agent.id]}, zero),
        "DualDecomposition": ({j: zero.copy() for j in neighbours},),
    }.get(method, (zero,))
    algorithm = getattr(algorithms, method)(agent, *start)
    MPI.COMM_WORLD.Barrier()
    began = time.perf_counter()
    algorithm.run(iterations=choice["rounds"], **settings)
    hand_in(folder, agent.id, algorithm.x.ravel(), choice["rounds"], time.perf_counter() - began)


if __name__ == "__main__":
    main(CASES[sys.argv[1]](), sys.argv[2], json.loads(sys.argv[3]))
