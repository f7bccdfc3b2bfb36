"""What a `Solver` saves, in rounds and in time. It needs the extra `cvxpy`.

python -m benchmarks.live [control] [overhead] [memory] [members] [changes]
"""

import gc
import sys
import time
from collections.abc import Iterator

from dffp_mpi.transport.environment import limit_threads

limit_threads()

import networkx as nx  # noqa: E402
import numpy as np  # noqa: E402
import psutil  # noqa: E402

from benchmarks.convex.networks import fleet  # noqa: E402
from benchmarks.convex.split import Split  # noqa: E402
from benchmarks.data_files import write_table  # noqa: E402
from dffp_mpi import Solver, operators, solve  # noqa: E402

from .changes import draw  # noqa: E402
from .control import Chain  # noqa: E402

Rows = Iterator[list[object]]
HEADER = ["case", "warm", "cold", "ratio", "also"]


def compared(name: str, warm: float, cold: float, remark: str = "") -> list[object]:
    return [name, f"{warm:.3g}", f"{cold:.3g}", f"{warm / cold:.2f}", remark]


def control() -> Rows:
    """Twenty steps of predictive control of a chain of masses at `tol=1e-4`, beside central control."""
    for damping in (0.5, 3.0):
        chain, warm, cold, errors = Chain(50, damping), [], [], []
        with Solver(chain, "path", 50, tol=1e-4) as solver:
            for _ in range(20):
                result = solver.solve(chain.values(), shift=1)
                assert result.status == "converged"
                warm.append(result.rounds)
                cold.append(solve(chain, "path", 50, tol=1e-4).rounds)
                errors.append(np.abs([own["u"][0] for own in result.variables.values()] - chain.advance()).max())
        name, remark = f"rounds a step of control, 50 masses, damping {damping}", f"inputs within {max(errors):.0e}"
        yield compared(name, np.mean(warm[1:]), np.mean(cold[1:]), remark)


def overhead() -> Rows:
    """A re-solve outside its loop of rounds and checks, beside the first set-up."""
    solve(Chain(3), "path", 3)
    for ranks in (1, 2):
        chain, began, times = Chain(50), time.monotonic(), []
        with Solver(chain, "path", 50, tol=1e-4, ranks=ranks) as solver:
            first = solver.solve().summary["seconds"]["iterate"]
            set_up = time.monotonic() - began - first
            for _ in range(9):
                chain.advance()
                values, began = chain.values(), time.monotonic()
                loop = solver.solve(values, shift=1).summary["seconds"]["iterate"]
                times.append(time.monotonic() - began - loop)
        yield compared(
            f"seconds outside the loop, {'two ranks' if ranks > 1 else 'one process'}", np.median(times), set_up
        )


def memory() -> Rows:
    chain, sizes, random = Chain(4), [], np.random.default_rng(0)
    with Solver(chain, "path", 4, tol=1e-4) as solver:
        for step in range(2001):
            chain.state = 0.9 * chain.state + 0.1 * random.normal(size=chain.state.shape)
            assert solver.solve(chain.values(), shift=1).status == "converged"
            if step in (1, 2000):
                gc.collect()
                sizes.append(psutil.Process().memory_info().rss / 1e6)
    yield compared("MB after 2,000 re-solves of 4 masses, and at first", sizes[1], sizes[0])


def members() -> Rows:
    """A fleet of 50 under 5 feeders. A newcomer is like the vehicle that it parks beside."""
    model, found = fleet(50, 5), []
    graph, twins = model.graph.copy(), {vehicle: vehicle for vehicle in range(50)}
    with Solver(lambda index, _: operators.from_cvxpy(*model.local(index)), graph.copy()) as solver:
        solver.solve()
        for vehicle in (7, -13, 25, -31, -49, 42):
            if vehicle > 0:
                own, hub = model.local(vehicle), vehicle // 10 * 10
                newcomer = solver.join(lambda *_, own=own: operators.from_cvxpy(*own), [hub])
                graph.add_edge(newcomer, hub)
                twins[newcomer] = vehicle
            else:
                solver.leave(-vehicle)
                graph.remove_node(-vehicle)
            order, result = sorted(graph), solver.solve()
            renumbered = nx.convert_node_labels_to_integers(graph, ordering="sorted")
            now = Split.of(lambda i, order=order: model.local(twins[order[i]]), len(order), renumbered)
            cold, error = now.solve().rounds, abs(result.objective / now.central()[0] - 1)
            assert result.status == "converged"
            found.append([result.rounds, cold, error])
    warm, cold, errors = np.transpose(found)
    name = "rounds after one of 50 vehicles joins or leaves"
    yield compared(name, warm.mean(), cold.mean(), f"cost within {errors.max():.0e}")


def changes() -> Rows:
    """Geometric means over seeded changes of data, small and large. A loss is over 1.3 times the cold rounds + 50."""
    found, losses = [], 0
    for seed in range(200):
        before, after, graph, agents, title = draw(seed)
        earlier = solve(before, graph, agents, rounds=20_000)
        cold, warm = (solve(after, graph, agents, rounds=20_000, start=start).rounds for start in (None, earlier))
        found.append([warm, cold])
        if warm > 1.3 * cold + 50:
            losses += 1
            print(f"seed {seed} ({title}): {warm:,} rounds warm, and {cold:,} cold", file=sys.stderr)
    remark = f"{losses} losses, at worst {max(warm / cold for warm, cold in found):.0f} times the rounds"
    yield compared("rounds after 200 random changes of data", *np.exp(np.log(found).mean(axis=0)), remark)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (control, overhead, memory, members, changes)}
    write_table("solving-again", HEADER, (row for word in sys.argv[1:] or studies for row in studies[word]()), keys=1)
