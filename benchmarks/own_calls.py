"""A round of `auto`, beside the work that the agents bring to it. In one process, in CPU time, with the samples."""

import runpy
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import cvxpy as cp
import numpy as np
from scaling import power_grid

from dffp_mpi import Agent, operators, solve
from dffp_mpi.conic.local import LocalSolver

_make_vehicle = runpy.run_path(str(Path(__file__).parents[1] / "problems/charging/charging.py"))["make_agent"]


def _agents_like_the_readmes(count: int, declared: bool) -> list[Agent]:
    def make(index: int) -> Agent:
        A, b = np.array([[1.0, index], [-index, 1.0]]), np.array([index, -1.0])
        lipschitz = float(np.hypot(1, index)) if declared else None
        return Agent(
            dim=2, operator=lambda x: A @ x - b, lipschitz=lipschitz, resolvent=lambda x, step: x.clip(0, None)
        )

    return [make(index) for index in range(count)]


def _calls(agents: list[Agent], rounds: int) -> float:
    """Each function once a round, on an array that is there already. The results are dropped."""
    calls = [(agent.operator, agent.resolvent, np.ones(agent.dim)) for agent in agents]
    began = time.process_time()
    for _ in range(rounds):
        for operator, resolvent, x in calls:
            operator(x)
            resolvent(x, 0.1)
    return (time.process_time() - began) / rounds


def python_agents(count: int, declared: bool, rounds: int = 4000) -> tuple[float, float]:
    """A round, and the calls in it. The two take turns at each sample, so a busy machine slows both."""
    agents, ours, theirs, last = _agents_like_the_readmes(count, declared), 0.0, 0.0, (0, 0.0)

    def at_sample(round: int, *_: object) -> None:
        nonlocal ours, theirs, last
        if round:
            ours += time.process_time() - last[1]
            theirs += _calls(agents, round - last[0]) * (round - last[0])
        last = round, time.process_time()

    solve(lambda index, _: agents[index], "cycle", count, rounds=rounds, tol=0, callback=at_sample)
    return ours / rounds, theirs / rounds


def power_flow(areas: int, buses: int, rounds: int = 2000) -> tuple[float, float]:
    """A round, and the areas' quadratic programs in it."""
    marks, spent, plain = [], [0.0], LocalSolver.solve

    def timed(*arguments: Any) -> Any:
        began = time.process_time()
        failed = plain(*arguments)
        spent[0] += time.process_time() - began
        return failed

    with TemporaryDirectory() as folder, patch.object(LocalSolver, "solve", timed):
        given = power_grid(areas, buses, Path(folder))
        solve(**given, rounds=rounds, tol=0, callback=lambda k, *_: marks.append((k, time.process_time(), spent[0])))
    count, whole, own = np.subtract(marks[-1], marks[1])
    return whole / count, own / count


def charging(count: int, rounds: int = 3000) -> float:
    """From the first sample after the start to the last, so with the samples and without the set-up."""
    marks = []
    solve(_make_vehicle, "cycle", count, rounds=rounds, callback=lambda k, *_: marks.append((k, time.process_time())))
    (first, began), (last, ended) = marks[1], marks[-1]
    return (ended - began) / (last - first)


def charging_by_cvxpy(count: int, solver: str | None, rounds: int = 3) -> float:
    """The same resolvents. The price is a parameter, so CVXPY compiles each once, and that is not timed."""
    with patch.object(operators, "from_cvxpy", lambda own, coupled: (own, coupled["feeder"].expr)):
        parts = [_make_vehicle(index, count) for index in range(count)]
    price, random = cp.Parameter(24, value=np.zeros(24)), np.random.default_rng(0)
    problems = [
        cp.Problem(own.objective + cp.Minimize(cp.sum_squares(cp.pos(price + 0.1 * term)) / 0.2), own.constraints)
        for own, term in parts
    ]
    for problem in problems:
        problem.solve(solver)
    began = time.process_time()
    for _ in range(rounds):
        price.value = price.value + 1e-3 * random.random(24)
        for problem in problems:
            problem.solve(solver)
    return (time.process_time() - began) / rounds
