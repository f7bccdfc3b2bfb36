"""One party's program, which runs beside the other's. Neither reads the other's file.

launch/parties.sh problems/parties/north.py problems/parties/south.py
"""

import cvxpy as cp

from dffp_mpi import operators, solve


def make_agent(index, count):
    """Cheap wind, and a small load."""
    wind, sold = cp.Variable(name="wind", bounds=[0, 80]), cp.Variable(name="north to south", bounds=[-50, 50])
    return operators.from_cvxpy(cp.Problem(cp.Minimize(5 * wind), [wind == 20 + sold]), shared=[sold])


result = solve(make_agent, "path", agents=2, collect=False)
print(f"north: {result.status}, wind {result.variables[0]['wind']:.1f}")
