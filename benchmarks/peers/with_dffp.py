"""python with_dffp.py CASE FOLDER ROUNDS: `auto` with every default. FOLDER has table.csv.

It runs for so many ROUNDS, or with null until it stops by itself.
"""

import json
import sys

import numpy as np
from cases import ACCURACY, AGENTS, CASES, DRAG, DT, GRAPHS, SPRING, STEPS, WEIGHTS, Case, error, hand_in

from dffp_mpi import Agent, Result, operators, solve


def make_schedule(index: int, count: int, case: Case) -> Agent:
    import cvxpy as cp

    weight, wish, limit = case.rows(index).T
    u = cp.Variable(len(wish), name="u")
    own = cp.Problem(cp.Minimize(weight @ cp.square(u - wish) / 2), [cp.sum(u) == wish.sum()])
    return operators.from_cvxpy(own, coupled={"feeder": u <= limit})


def make_mass(index: int, count: int, case: Case) -> Agent:
    import cvxpy as cp

    p = {j: cp.Variable(STEPS, name=f"p{j}") for j in (index, *case.neighbours(index))}
    v, force = cp.Variable(STEPS), cp.Variable(STEPS)
    was = {j: cp.hstack([case.table[j, :1], p[j][:-1]]) for j in p}
    v_was = cp.hstack([case.table[index, 1:], v[:-1]])
    springs = sum(SPRING * (was[j] - was[index]) for j in case.neighbours(index))
    laws = [p[index] == was[index] + DT * v_was, v == v_was + DT * (springs - DRAG * v_was + force)]
    cost = sum(weight * cp.sum_squares(x) for weight, x in zip(WEIGHTS, (p[index], v, force), strict=True))
    return operators.from_cvxpy(cp.Problem(cp.Minimize(cost), [*laws, force >= -1, force <= 1]), p.values())


def run(case: Case, folder: str, rounds: int | None) -> tuple[Result, dict[int, np.ndarray]]:
    """And the answers of this rank's agents."""
    graph, limit = GRAPHS[case.graph], {"rounds": rounds} if rounds else {}
    if case.kind in ("coupled", "masses"):
        make, name = (make_schedule, "u") if case.kind == "coupled" else (make_mass, "p{}")
        result = solve(make, graph, arguments={"case": case}, **limit)
        return result, {agent: result.variables[agent][name.format(agent)] for agent in result.local_agents}
    result = solve(case.kind, graph, AGENTS, keys={"data": f"{folder}/table.csv", "l2": case.l2}, **limit)
    return result, dict(zip(result.local_agents, result.local, strict=True))


def rounds_to_accuracy(case: Case, folder: str) -> int:
    """By bisection, in hindsight, as the peers are given theirs. The iterates are the same on any number of ranks."""
    too_few, enough, solution = 0, run(case, folder, None)[0].rounds, case.solution()
    while (rounds := (too_few + enough) // 2) > too_few:
        is_close = error(np.array(list(run(case, folder, rounds)[1].values())), solution) <= ACCURACY
        too_few, enough = (too_few, rounds) if is_close else (rounds, enough)
    return enough


def main(case: Case, folder: str, rounds: int | None) -> None:
    result, answers = run(case, folder, rounds)
    assert rounds or result.status == "converged", result.message
    for agent, x in answers.items():
        hand_in(folder, agent, x, result.rounds, result.summary["seconds"]["iterate"])


if __name__ == "__main__":
    main(CASES[sys.argv[1]](), sys.argv[2], json.loads(sys.argv[3]))
