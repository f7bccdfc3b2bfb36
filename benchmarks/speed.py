"""The speeds in docs/benchmarks/index.md. Each is a ratio of two costs that are measured one right after the other.

python benchmarks/speed.py [--repeats 5] [GROUP ...]

A figure with a limit says whether its median keeps to it. DISROPT is installed from PyPI into .venv-disropt on first
use. The group `internet` needs DFFP_DATA.
"""

import argparse
import compileall
import io
import os
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from timing import HERE, baseline, cost, game, machine, on_ranks, stolen_seconds, timed  # limits the threads

# isort: split
import numpy as np
import own_calls
from data_files import write_table
from time_to_answer import PEERS

DIM = 200  # of the paper's game
DISROPT = PEERS[0]
UNITS = {"µs": 1e-6, "ms": 1e-3, "s": 1.0, "MB": 1e6, "rounds": 1.0}


@dataclass
class Figure:
    name: str
    first: float
    second: float
    unit: str = "µs"
    limit: float | None = None


def costs() -> Iterator[Figure]:
    """Those that have a table of their own."""
    for ranks, limit in (2, 2.3), (10, 1.5):
        ours, bare = game(ranks, ranks, 20_000), baseline("bare_exchange", on_ranks(ranks), DIM, 20_000)
        yield Figure(f"a round / the bare exchange, {ranks} ranks", ours.round, bare, limit=limit)
    whole = game(10, 10, 100_000, method="auto", tol=1e-8)
    yield Figure("a whole default solve's loop / as many bare exchanges, 10 ranks", whole.round, bare, limit=5)
    seconds = game(10, 10, 100_000, tol=1e-8).summary["seconds"]
    name = "metrics and checks / NI-DFFP's loop until 1e-8, 10 ranks"
    yield Figure(name, seconds["metrics"], seconds["iterate"], "ms", 0.1)
    idle, ours = cost(10), game(10, 10, 1)
    yield Figure("a whole run of one round / bare mpi4py with NumPy, 10 ranks", ours.wall, idle.wall, "s", 1.7)
    yield Figure("a round / their own calls, 4 Python agents", *own_calls.python_agents(4, True), limit=1.4)


def disropt() -> Iterator[Figure]:
    DISROPT.install(sys.executable)
    theirs = baseline("disropt_consensus", DISROPT.python, DIM, 300)
    yield Figure("DISROPT's consensus round / a round, on 10 ranks", theirs, game(10, 10, 20_000).round)


def stacked() -> Iterator[Figure]:
    for agents, rounds in (10, 20_000), (100, 10_000), (500, 3_000):
        ours, theirs = game(2, agents, rounds), baseline("stacked_numpy", on_ranks(1), agents, rounds // 4)
        yield Figure(f"stacked NumPy / a round on 2 ranks, {agents} agents", theirs, ours.round)
        if agents > 10:
            reading = baseline("payoff_read", on_ranks(2), agents, rounds)
            yield Figure(f"a round / reading the payoffs once, {agents} agents on 2 ranks", ours.round, reading)


def overheads() -> Iterator[Figure]:
    for ranks, agents, rounds in (10, 10, 10_000), (2, 100, 10_000), (2, 500, 3_000):
        plain, auto = (game(ranks, agents, rounds, method=method) for method in ("ni-dffp", "auto"))
        where, seconds = f"{agents} agents on {ranks} ranks", plain.summary["seconds"]
        yield Figure(f"a round of auto / of NI-DFFP, {where}", auto.round, plain.round)
        yield Figure(f"metrics and progress / the loop, {where}", seconds["metrics"], seconds["iterate"], "ms")


def kinds() -> Iterator[Figure]:
    for agents, declared in (100, True), (100, False):
        where = f"{agents} Python agents, with{'' if declared else 'out'} `lipschitz`"
        yield Figure(f"a round / their own calls, {where}", *own_calls.python_agents(agents, declared), limit=1.3)
    yield Figure("a round / the areas' own programs, power flow in 30 areas", *own_calls.power_flow(30, 12))
    ours = own_calls.charging(50)
    for solver in (None, "CLARABEL"):
        theirs = own_calls.charging_by_cvxpy(50, solver)
        yield Figure(f"`problem.solve({solver or ''})` for each / a round, 50 CVXPY agents", theirs, ours, "ms")


def start() -> Iterator[Figure]:
    bare, ours = cost(10), game(10, 10, 1)
    yield Figure("a rank's own memory / a bare rank's, of 10", ours.rank_own, bare.rank_own, "MB", 2.2)
    yield Figure("the same with the libraries' shared pages, of 10", ours.rank_peak, bare.rank_peak, "MB")


def tables(rows: int = 1_000_000, width: int = 21) -> Iterator[Figure]:
    numbers = np.random.default_rng(0).normal(size=(rows // 100, width))
    for name, spelling, gap in (
        ("6 decimals", "%.6f", 0),
        ("17 digits", "%.17g", 0),
        ("6 decimals, a late gap", "%.6f", 1),
    ):
        np.savetxt(lines := io.StringIO(), numbers, spelling, ",")
        with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
            file.write(",".join(f"x{j}" for j in range(width)) + "\n")
            file.writelines([lines.getvalue()] * 100 + [",1" * (width - 1) + "\n"] * gap)
            file.flush()
            read = sys.executable, HERE / "baselines/table_read.py"
            (theirs, _), (ours, peak) = (
                map(float, timed(*read, by, file.name)[0].split()) for by in ("pandas", "dffp")
            )
        yield Figure(f"reading a CSV of {rows:,} × {width} / pandas, in CPU time, {name}", ours, theirs, "s", 1.5)
        yield Figure(f"its peak memory / the array, {name}", peak, 8 * rows * width, "MB", 3)


def million(agents: int = 1_000_000) -> Iterator[Figure]:
    flags = "--graph", "grid", "--set", "size=2"
    idle, run = game(2, 2, 1, *flags), game(2, agents, 200, *flags)
    seconds = run.summary["seconds"]
    rest = run.wall - idle.wall - seconds["setup"] - seconds["reference"] - seconds["iterate"]
    yield Figure(f"set-up / 200 rounds, {agents:,} agents", seconds["setup"], seconds["iterate"], "s", 1.5)
    yield Figure("gathering and writing their results / 200 rounds", rest, seconds["iterate"], "s", 0.4)
    yield Figure("their peak memory / 1 GB", run.peak, 1e9, "MB", 1.5)


def scale() -> Iterator[Figure]:
    flags = "--graph", "grid", "--set", "size=10"
    idle, small, large = (game(2, agents, rounds, *flags) for agents, rounds in [(2, 1), (1000, 3000), (10_000, 3000)])
    yield Figure("a round, 10,000 / 1,000 agents on a grid", large.round, small.round)
    yield Figure(
        "peak memory above an idle start, 10,000 / 1,000 agents", large.peak - idle.peak, small.peak - idle.peak, "MB"
    )


def memory() -> Iterator[Figure]:
    idle, full = game(2, 2, 1, "--set", "size=2"), game(2, 500, 200)
    yield Figure("peak memory above an idle start / the payoffs, 500 agents", full.peak - idle.peak, 500 * 8e4, "MB")


def endurance() -> Iterator[Figure]:
    flags = "--set", "size=10", "--checkpoint-every", 10_000
    short, long = (game(4, 4, rounds, *flags, method="auto") for rounds in (20_000, 1_000_000))
    yield Figure("peak memory of 4 ranks, 1,000,000 / 20,000 rounds", long.peak, short.peak, "MB")


def crowd(ranks: int = 200, rounds: int = 200) -> Iterator[Figure]:
    """A rank an agent, on a large cycle. It needs 40 MB a rank, and many minutes on two cores."""
    idle, ours = cost(ranks), game(ranks, ranks, rounds)
    start = ours.wall - ours.summary["seconds"]["iterate"]
    yield Figure(f"a run less its rounds / bare mpi4py with NumPy, {ranks} ranks", start, idle.wall, "s")
    yield Figure(f"a rank's own memory / a bare rank's, of {ranks}", ours.rank_own, idle.rank_own, "MB")
    bare = baseline("bare_exchange", on_ranks(ranks), DIM, rounds)
    yield Figure(f"a round / the bare exchange, {ranks} ranks", ours.round, bare, "ms")


def internet() -> Iterator[Figure]:
    graph = Path(os.environ.get("DFFP_DATA", ""), "as20graph.txt")
    if not graph.exists():
        print("internet: skipped, because DFFP_DATA names no folder with as20graph.txt", file=sys.stderr)
        return
    run = game(2, 6474, 2000, "--graph", graph, "--set", "size=10", "--sample-every", 50, method="auto")
    reached = next((row for row in run.history if float(row["optimality_gap"]) <= 1e-6), None)
    yield Figure(
        "rounds to a gap of 1e-6 / 2,000, 6,474 agents", float(reached["round"] if reached else "inf"), 2000, "rounds"
    )
    if reached:
        name = "set-up / the rounds to 1e-6, the 6,474 agents of `as20graph.txt`"
        yield Figure(name, run.summary["seconds"]["setup"], float(reached["seconds"]), "s")


GROUPS = [costs, disropt, stacked, overheads, kinds, start, tables]
GROUPS += [scale, million, memory, endurance, crowd, internet]


def table_row(repeats: list[Figure]) -> list[str]:
    ratios, unit = [figure.first / figure.second for figure in repeats], repeats[0].unit
    medians = (
        statistics.median(getattr(figure, side) for figure in repeats) / UNITS[unit] for side in ("first", "second")
    )
    shown = " / ".join(f"{median:,.0f}" if median >= 100 else f"{median:.3g}" for median in medians)
    spread = f"{min(ratios):.3g} to {max(ratios):.3g}" if ratios[1:] else ""
    ratio, limit = statistics.median(ratios), repeats[0].limit
    verdict = "" if limit is None else f"{limit:.3g}" if ratio <= limit else f"**{limit:.3g}, missed**"
    return [repeats[0].name, f"{ratio:.3g}", spread, verdict, f"{shown} {unit}"]


def main() -> None:
    groups = {group.__name__: group for group in GROUPS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(groups)} (default: all but crowd)")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(groups):
        parser.error(f"there is no group {unknown.pop()}")
    compileall.compile_dir(HERE.parent / "dffp_mpi", quiet=1)  # as pip does for all but an editable install
    for method in ("ni-dffp", "auto"):
        game(2, 10, 1, method=method)  # compiles the kernels
    began, stolen = time.monotonic(), stolen_seconds()
    for name in arguments.groups or [name for name in groups if name != "crowd"]:
        figures: dict[str, list[Figure]] = defaultdict(list)
        for _ in range(1 if name == "crowd" else arguments.repeats):
            for figure in groups[name]():
                figures[figure.name].append(figure)
        header, rows = ["figure", "ratio", "range", "limit", "the two costs"], map(table_row, figures.values())
        write_table("costs" if name == "costs" else "speed", header, rows, keys=1)
    share = (stolen_seconds() - stolen) / ((time.monotonic() - began) * (os.cpu_count() or 1))
    print(f"\n{machine()}. The median of {arguments.repeats}. The host withheld {share:.0%} of the cores' time.")


if __name__ == "__main__":
    main()
