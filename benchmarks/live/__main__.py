"""What a `Solver` saves, in rounds and in time. It needs the extra `cvxpy`.

python -m benchmarks.live [control] [overhead] [memory] [members] [changes]
"""

import gc
import sys
import time

from dffp_mpi.transport.environment import limit_threads

limit_threads()

import networkx as nx  # noqa: E402
import numpy as np  # noqa: E402
import psutil  # noqa: E402

from benchmarks.convex.networks import fleet  # noqa: E402
from benchmarks.convex.split import Split  # noqa: E402
from dffp_mpi import Solver, operators, solve  # noqa: E402

from .changes import draw  # noqa: E402
from .control import Chain  # noqa: E402


def control() -> None:
    print("| damping | rounds a step | from cold | ratio | largest ratio | error of the inputs |")
    for damping in (0.5, 3.0):
        chain, warm, cold, errors = Chain(50, damping), [], [], []
        with Solver(chain, "path", 50, tol=1e-4) as solver:
            for _ in range(20):
                result = solver.solve(chain.values(), shift=1)
                assert result.status == "converged"
                warm.append(result.rounds)
                cold.append(solve(chain, "path", 50, tol=1e-4).rounds)
                errors.append(np.abs([own["u"][0] for own in result.variables.values()] - chain.advance()).max())
        warm, cold = np.array(warm[1:]), np.array(cold[1:])
        ratios = f"{warm.sum() / cold.sum():.2f} | {(warm / cold).max():.2f}"
        print(f"| {damping} | {warm.mean():.0f} | {cold.mean():.0f} | {ratios} | {max(errors):.0e} |", flush=True)


def overhead() -> None:
    print("| ranks | first set-up, s | a re-solve outside its loop | ratio | its samples and checks | its rounds |")
    solve(Chain(3), "path", 3)
    for ranks in (1, 2):
        chain, began, times = Chain(50), time.monotonic(), []
        with Solver(chain, "path", 50, tol=1e-4, ranks=ranks) as solver:
            first = solver.solve().summary["seconds"]["iterate"]
            set_up = time.monotonic() - began - first
            for _ in range(9):
                chain.advance()
                values, began = chain.values(), time.monotonic()
                seconds = solver.solve(values, shift=1).summary["seconds"]
                loop, checks = seconds["iterate"], seconds["metrics"]
                times.append([time.monotonic() - began - loop, checks, loop - checks])
        outside, checks, rounds = np.median(times, axis=0)
        print(f"| {ranks} | {set_up:.2f} | {outside:.3f} | {outside / set_up:.3f} | {checks:.3f} | {rounds:.3f} |")


def memory() -> None:
    chain, sizes, random = Chain(4), [], np.random.default_rng(0)
    with Solver(chain, "path", 4, tol=1e-4) as solver:
        for step in range(2001):
            chain.state = 0.9 * chain.state + 0.1 * random.normal(size=chain.state.shape)
            assert solver.solve(chain.values(), shift=1).status == "converged"
            if step in (1, 2000):
                gc.collect()
                sizes.append(psutil.Process().memory_info().rss / 1e6)
    print(f"Over 2,000 re-solves the process goes from {sizes[0]:.1f} to {sizes[1]:.1f} MB.")


def members() -> None:
    """A fleet of 50 under 5 feeders. A newcomer is like the vehicle that it parks beside."""
    print("| change | rounds | from cold | ratio | error of the cost |")
    model = fleet(50, 5)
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
            change = f"one joins beside {vehicle}" if vehicle > 0 else f"{-vehicle} leaves"
            print(f"| {change} | {result.rounds} | {cold} | {result.rounds / cold:.2f} | {error:.0e} |", flush=True)


def changes(seeds: range = range(200)) -> None:
    found = []
    for seed in seeds:
        before, after, graph, agents, title = draw(seed)
        earlier = solve(before, graph, agents, rounds=20_000)
        cold, warm = (solve(after, graph, agents, rounds=20_000, start=start).rounds for start in (None, earlier))
        found.append(warm / cold)
        if warm > 1.3 * cold + 50:
            print(f"seed {seed} ({title}): {warm:,} rounds warm, and {cold:,} cold", flush=True)
    print(
        f"Warm over cold rounds: {np.exp(np.log(found).mean()):.2f} as a geometric mean, and {max(found):.2f} at most."
    )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (control, overhead, memory, members, changes)}
    for word in sys.argv[1:] or studies:
        studies[word]()
