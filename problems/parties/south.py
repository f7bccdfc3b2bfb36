"""The other party's program. It must give `solve` the same graph and settings as north.py."""

import cvxpy as cp

from dffp_mpi import operators, solve


def make_agent(index, count):
    """Dear gas, and a large load."""
    gas, bought = cp.Variable(name="gas", nonneg=True), cp.Variable(name="north to south")
    return operators.from_cvxpy(cp.Problem(cp.Minimize(30 * gas + 0.1 * gas**2), [gas + bought == 90]), shared=[bought])


result = solve(make_agent, "path", agents=2, collect=False)
print(f"south: {result.status}, gas {result.variables[1]['gas']:.1f}")
