"""python with_dffp.py CASE FOLDER: `auto` with every default, until it stops by itself. FOLDER has table.csv."""

import sys

from cases import AGENTS, CASES, GRAPHS, Case, hand_in

from dffp_mpi import Agent, operators, solve


def make_agent(index: int, count: int, case: Case) -> Agent:
    import cvxpy as cp

    weight, wish, limit = case.rows(index).T
    u = cp.Variable(len(wish), name="u")
    own = cp.Problem(cp.Minimize(weight @ cp.square(u - wish) / 2), [cp.sum(u) == wish.sum()])
    return operators.from_cvxpy(own, coupled={"feeder": u <= limit})


def main(case: Case, folder: str) -> None:
    if case.kind == "coupled":
        result = solve(make_agent, GRAPHS[case.graph], arguments={"case": case})
        answers = {agent: result.variables[agent]["u"] for agent in result.local_agents}
    else:
        result = solve(case.kind, GRAPHS[case.graph], AGENTS, keys={"data": f"{folder}/table.csv", "l2": case.l2})
        answers = dict(zip(result.local_agents, result.local, strict=True))
    assert result.status == "converged", result.message
    for agent, x in answers.items():
        hand_in(folder, agent, x, result.rounds, result.summary["seconds"]["iterate"])


if __name__ == "__main__":
    main(CASES[sys.argv[1]](), sys.argv[2])
