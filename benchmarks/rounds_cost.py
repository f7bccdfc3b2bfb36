"""What a round of `auto` costs beside one of NI-DFFP, in one process.

    python benchmarks/rounds_cost.py

The two take turns of 200 rounds, reviews included and metrics left out. Times are processor time, and each
figure is the median over the turns, so a busy machine disturbs the ratio little.
"""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from dffp_mpi.transport.environment import limit_threads

limit_threads()

from data_files import write_table  # noqa: E402
from rounds_families import Family, game, generated, synthetic  # noqa: E402

from dffp_mpi.methods.registry import chosen_name  # noqa: E402
from dffp_mpi.run.job import Job  # noqa: E402
from dffp_mpi.run.setup import Setup, build_problem, make_method  # noqa: E402
from dffp_mpi.transport.joining import join_world  # noqa: E402

TURNS, ROUNDS = 11, 200


def families() -> Iterator[Family]:
    for agents in (1, 10, 100):
        yield game("paper's game", generated, "cycle", agents)
    yield game("paper's game, size 10", partial(generated, size=10), "cycle", 10)
    yield Family("co-coercive", "affine", partial(generated, family="cocoercive"), "cycle", 20)
    for agents in (1, 10, 100):
        yield Family("quadratic", "affine", partial(generated, family="gradient"), "cycle", agents)
    yield Family("lasso 500×30", "least-squares", partial(synthetic, shape=(500, 30), l1=0.01), "cycle", 10)
    yield Family("lasso 60×1000", "least-squares", partial(synthetic, shape=(60, 1000), l1=0.01), "cycle", 30)


def turn(setup: Setup) -> float:
    """Microseconds a round."""
    method, exchange, began = setup.method, setup.exchange, time.process_time()
    for _ in range(ROUNDS):
        method.send(exchange.message)
        exchange.exchange()
        method.receive(exchange.mixed)
    return 1e6 * (time.process_time() - began) / ROUNDS


def table_rows() -> Iterator[list[str]]:
    for family in families():
        with tempfile.TemporaryDirectory() as folder, join_world(None) as world:
            keys = family.keys(0, family.agents, Path(folder))
            job = partial(Job, problem=family.kind, keys=keys, graph=family.graph, agents=family.agents)
            auto, paper = (make_method(build_problem(job(method=method), world)) for method in ("auto", "ni-dffp"))
            auto.method.start()
            paper.method.start()
            times = [(turn(auto), turn(paper)) for _ in range(TURNS)]
        cells = [f"{median(column):.1f}" for column in zip(*times, strict=True)]
        ratio = median(ours / theirs for ours, theirs in times)
        yield [family.name, family.network, chosen_name(auto.method), *cells, f"{ratio:.2f}"]


if __name__ == "__main__":
    write_table("auto-round", ["problem", "graph", "scheme", "auto, µs", "ni-dffp, µs", "ratio"], table_rows())
