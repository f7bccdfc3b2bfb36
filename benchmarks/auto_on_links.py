"""The rounds of `auto` on simulated links, against those on perfect links.

    python benchmarks/auto_on_links.py [latency] [loss] [bits] [absence] [deadline] [--only TEXT]

A run goes to `converged` at the default tolerance of 1e-8. The figures are counts, the same on any machine.
The public power grids, which bring their own networks, are left out without DFFP_DATA.
"""

import argparse
import math
import os
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from data_files import write_table
from rounds_families import Family, bundled, gaussian_game, generated, rotations, synthetic

from dffp_mpi import Result, solve
from dffp_mpi.network.topologies import make_topology

_MOST_TIMES = 20  # the rounds of perfect links
_DEADLINES = (1, 2, 4, 8)
_SCALED = partial(bundled, standardize=True, intercept=True)
PROBLEMS = {
    "paper's game": ("matrix-game", partial(generated, size=20)),
    "Gaussian game": ("matrix-game", partial(gaussian_game, shape=(6, 6))),
    "skew + 0.1·I": ("affine", partial(rotations, damping=0.1)),
    "co-coercive": ("affine", partial(generated, family="cocoercive")),
    "diabetes, lasso": ("least-squares", partial(_SCALED, name="diabetes", l1=0.5)),
    "logistic": ("logistic", partial(synthetic, shape=(500, 20), correlation=0.9, classes=True, l2=1e-3)),
    "plant": ("vpp", generated),
    "plant at its limit": ("vpp", partial(generated, headroom=-0.6)),
    "power flow": ("opf", None),
}
WIDE = {
    "paper's game": ("matrix-game", partial(generated, size=100)),
    "least squares": ("least-squares", partial(synthetic, shape=(1000, 200))),
    "plant": ("vpp", partial(generated, periods=200)),
    "power flow": ("opf", None),
}
PUBLIC_GRIDS = {14: (3, 14), 118: (3, 8, 30, 118), 300: (10, 30)}  # buses: areas


def power_grid(seed: int, agents: int, folder: Path, graph: str) -> dict[str, Any]:
    """An agent a bus. Each could cover its own load, and some lines are too weak for all the trade."""
    random, edges = np.random.default_rng(seed), make_topology(graph, agents).edges + 1
    buses, uniform = range(1, agents + 1), random.uniform
    tables = {
        "bus": [[bus, 3 if bus == 1 else 2, uniform(20, 100), 0, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9] for bus in buses],
        "gen": [[bus, 0, 0, 0, 0, 1, 100, 1, uniform(100, 200), 0] for bus in buses],
        "branch": [[*ends, 0, uniform(0.03, 0.1), 0, uniform(40, 200), 0, 0, 0, 0, 1, -360, 360] for ends in edges],
        "gencost": [[2, 0, 0, 3, uniform(0.01, 0.1), uniform(10, 40), 0] for _ in buses],
    }
    with (folder / "grid.m").open("w") as file:
        file.write("mpc.version = '2';\nmpc.baseMVA = 100;\n")
        for name, rows in tables.items():
            np.savetxt(file, rows, "%g", header=f"mpc.{name} = [", footer="];", comments="")
    return {"case": str(folder / "grid.m"), "areas": "bus"}


def public_grid(seed: int, agents: int, folder: Path, buses: int) -> dict[str, Any]:
    return {"case": str(Path(os.environ["DFFP_DATA"], f"pglib_opf_case{buses}_ieee.m")), "areas": agents}


def families(problems: dict[str, Any], networks: list[tuple[str, int]], only: str) -> Iterator[Family]:
    found = [
        Family(name, kind, keys or partial(power_grid, graph=graph), graph, agents)
        for name, (kind, keys) in problems.items()
        for graph, agents in networks
    ]
    for buses, cuts in PUBLIC_GRIDS.items() if os.environ.get("DFFP_DATA") else ():
        found += [
            Family(f"power flow, {buses} buses", "opf", partial(public_grid, buses=buses), "areas", n) for n in cuts
        ]
    return (family for family in found if only in f"{family.name} {family.network}")


def run(family: Family, seed: int, links: dict[str, Any] | None, rounds: int = 100_000, graph: Any = None) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        keys = family.keys(seed, family.agents, Path(folder))
        network = () if family.kind == "opf" else (graph or family.graph, family.agents)
        return solve(family.kind, *network, keys=keys, links=links, rounds=rounds, reference=False)


def times(result: Result, perfect: Result) -> str:
    return f"{result.rounds / perfect.rounds:.2f}" if result.status == "converged" else result.status


def latency(only: str, seed: int) -> Iterator[list[str]]:
    yield ["problem", "network", "rounds, perfect", "times those", "latencies a round"]
    networks = [(graph, agents) for graph in ("cycle", "grid", "barbell") for agents in (10, 30, 100)]
    for family in families(PROBLEMS, networks, only):
        perfect = run(family, seed, None)
        late = run(family, seed, {"latency": 1}, _MOST_TIMES * perfect.rounds)
        each = late.summary["seconds"]["simulated"] / late.rounds
        yield [family.name, family.network, f"{perfect.rounds:,}", times(late, perfect), f"{each:.2f}"]


def loss(only: str, seed: int) -> Iterator[list[str]]:
    yield ["problem", "network", "rounds, perfect", "10% loss", "30% loss", "10%, 8 bits", "split for 200 rounds"]
    for family in families(PROBLEMS, [("cycle", 20), ("grid", 30), ("barbell", 20)], only):
        perfect = run(family, seed, None)
        half, first = family.agents // 2, perfect.rounds // 3
        network = perfect.summary["network"]
        names = network["names"] or range(family.agents)
        cut = [edge for edge in network["edges"] if min(edge) < half <= max(edge)]
        split = [{"link": [names[a], names[b]], "from": first, "to": first + 199} for a, b in cut]
        results = [
            run(family, seed, {"on_loss": "stale", "seed": seed} | links, _MOST_TIMES * perfect.rounds)
            for links in ({"loss": 0.1}, {"loss": 0.3}, {"loss": 0.1, "bits": 8}, {"outages": split})
        ]
        yield [family.name, family.network, f"{perfect.rounds:,}", *(times(result, perfect) for result in results)]


def bits(only: str, seed: int) -> Iterator[list[str]]:
    yield ["problem", "network", "rounds, 64 bits", "times those, 8 bits", "bytes, 64 bits over 8"]
    for family in families(WIDE, [("cycle", 20), ("grid", 12), ("barbell", 12)], only):
        whole = run(family, seed, {"latency": 1})
        coded = run(family, seed, {"latency": 1, "bits": 8}, _MOST_TIMES * whole.rounds)
        saving = whole.summary["bytes"] / coded.summary["bytes"] if coded.status == "converged" else math.nan
        yield [family.name, family.network, f"{whole.rounds:,}", times(coded, whole), f"{saving:.1f}"]


def absence(only: str, seed: int) -> Iterator[list[str]]:
    """The cycle's odd and even edges take turns, and the fresh graphs have its mean degree."""
    yield ["problem", "network", "rounds, perfect", "half asleep", "edges in turn", "fresh random graphs"]
    agents = 20
    turns = [nx.Graph((i, (i + 1) % agents) for i in range(first, agents, 2)) for first in (0, 1)]
    graphs = turns, lambda round: nx.gnm_random_graph(agents, agents, seed=10**6 * seed + round)
    for family in families(PROBLEMS, [("cycle", agents)], only):
        perfect = run(family, seed, None)
        most = _MOST_TIMES * perfect.rounds
        cells = [times(run(family, seed, {"awake": 0.5, "seed": seed}, most), perfect)]
        cells += ["" if family.kind == "opf" else times(run(family, seed, None, most, g), perfect) for g in graphs]
        yield [family.name, family.network, f"{perfect.rounds:,}", *cells]


def deadline(only: str, seed: int) -> Iterator[list[str]]:
    """A round takes 1 s, and 2% of them take 50. The figures are simulated seconds, over those without a deadline."""
    yield ["problem", "network", "seconds, no deadline", *(f"deadline {seconds} s" for seconds in _DEADLINES)]
    links = {"compute": 1, "latency": 0.1, "stall": 0.02, "stall_seconds": 49, "seed": seed}
    for family in families(PROBLEMS, [("grid", 36)], only):
        if family.graph == "grid":
            results = [run(family, seed, links | {"deadline": seconds}, 30_000) for seconds in (math.inf, *_DEADLINES)]
            waiting, *others = (result.summary["seconds"]["simulated"] for result in results)
            cells = [f"{own / waiting:.2f}" for own in others]
            cells = [
                cell if one.status == "converged" else one.status for cell, one in zip(cells, results[1:], strict=True)
            ]
            yield [family.name, family.network, f"{waiting:,.0f}", *cells]


def main() -> None:
    tables = {table.__name__: table for table in (latency, loss, bits, absence, deadline)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    parser.add_argument("--only", default="", help="the rows whose problem and network have this text")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.tables:
        lines = tables[name](arguments.only, arguments.seed)
        write_table(f"links-{name}", next(lines), lines, keys=2, save=arguments.seed == 0)


if __name__ == "__main__":
    main()
