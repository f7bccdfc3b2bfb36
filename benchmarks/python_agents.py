"""A round of small NumPy agents like the README's, and the calls of their own functions in it. Both in CPU time."""

import time

import numpy as np

from dffp_mpi import Agent, solve


def agents_like_the_readmes(count: int, declared: bool) -> list[Agent]:
    def make(index: int) -> Agent:
        A, b = np.array([[1.0, index], [-index, 1.0]]), np.array([index, -1.0])
        lipschitz = float(np.hypot(1, index)) if declared else None
        return Agent(
            dim=2, operator=lambda x: A @ x - b, lipschitz=lipschitz, resolvent=lambda x, step: x.clip(0, None)
        )

    return [make(index) for index in range(count)]


def own_calls(agents: list[Agent], rounds: int) -> float:
    """Each function once a round, on an array that is there already. The results are dropped."""
    calls = [(agent.operator, agent.resolvent, np.ones(agent.dim)) for agent in agents]
    began = time.process_time()
    for _ in range(rounds):
        for operator, resolvent, x in calls:
            operator(x)
            resolvent(x, 0.1)
    return (time.process_time() - began) / rounds


def round_and_calls(count: int, declared: bool, rounds: int = 4000) -> tuple[float, float]:
    """Of `auto` in one process, with the samples. The two take turns at each sample, so a busy machine slows both."""
    agents, ours, theirs, last = agents_like_the_readmes(count, declared), 0.0, 0.0, (0, 0.0)

    def at_sample(round: int, *_: object) -> None:
        nonlocal ours, theirs, last
        if round:
            ours += time.process_time() - last[1]
            theirs += own_calls(agents, round - last[0]) * (round - last[0])
        last = round, time.process_time()

    solve(lambda index, _: agents[index], "cycle", count, rounds=rounds, tol=0, callback=at_sample)
    return ours / rounds, theirs / rounds
