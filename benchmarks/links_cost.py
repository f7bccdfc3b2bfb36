"""What it costs to simulate links: a round of the paper's game in one process, against one over perfect links.

    python benchmarks/links_cost.py [links] [release] [--only TEXT] [--agents N] [--commit COMMIT]

`links` has latency and 10% loss. `release` has no `[links]`, and sets this checkout beside an earlier commit.
The runs go by turns. A time is the least CPU time of the repeats, with the reviews and without the metrics.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from data_files import write_table
from timing import HERE

ROUNDS = {20: 600, 200: 120}  # by the entries of x
REPEATS = 3
WORKER = """
import json, sys, time
time.monotonic = time.perf_counter = time.process_time  # one process never waits, and this leaves out other programs
from dffp_mpi import solve
for line in sys.stdin:
    seconds = solve("matrix-game", **json.loads(line), tol=0, reference=False, sample_every=10**6).summary["seconds"]
    print(seconds["iterate"] - seconds["metrics"], flush=True)
"""
Worker = subprocess.Popen[str]


def worker(source: Path) -> Worker:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": os.environ | {"PYTHONPATH": str(source)}}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=source, text=True, **pipes)


def seconds(process: Worker, job: dict[str, Any]) -> float:
    print(json.dumps(job), file=process.stdin, flush=True)
    return float(process.stdout.readline()) / job["rounds"]


def rows(arguments: argparse.Namespace, runs: list[tuple[Worker, dict[str, Any]]]) -> Iterator[list[str]]:
    """The first run's time, and the others' as multiples of it."""
    for entries, method, graph in product(ROUNDS, ("ni-dffp", "auto"), ("cycle", "grid", "erdos-renyi")):
        if arguments.only in f"{method} {graph} {entries} entries":
            job = {"method": method, "graph": graph, "agents": arguments.agents, "rounds": ROUNDS[entries]}
            job["keys"] = {"size": entries // 2}
            times = [[seconds(process, job | more) for process, more in runs] for _ in range(REPEATS)]
            first, *others = np.min(times, axis=0)
            yield [str(entries), method, graph, f"{1e6 * first:,.0f}", *(f"{other / first:.2f}" for other in others)]


def links(arguments: argparse.Namespace) -> Iterator[list[str]]:
    yield ["entries", "method", "graph", "µs, perfect", "times that, resend", "stale"]
    with worker(HERE.parent) as now:
        lossy = [{"links": {"latency": 0.01, "loss": 0.1, "on_loss": on_loss}} for on_loss in ("resend", "stale")]
        yield from rows(arguments, [(now, more) for more in ({}, *lossy)])


def release(arguments: argparse.Namespace) -> Iterator[list[str]]:
    yield ["entries", "method", "graph", f"µs, {arguments.commit}", "times that, now"]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", arguments.commit, "dffp_mpi"], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with worker(Path(folder)) as then, worker(HERE.parent) as now:
            yield from rows(arguments, [(then, {}), (now, {})])


def main() -> None:
    tables = {table.__name__: table for table in (links, release)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    parser.add_argument("--only", default="", help='the rows with this text, as in "auto grid 20 entries"')
    parser.add_argument("--agents", type=int, default=1000)
    parser.add_argument("--commit", default="9c7a35b")
    arguments = parser.parse_args()
    for name in arguments.tables:
        lines = tables[name](arguments)
        write_table("links-cost", next(lines), lines, keys=3, save=name == "links" and arguments.agents == 1000)


if __name__ == "__main__":
    main()
