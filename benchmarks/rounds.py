"""Rounds to an error of 1e-8: `auto` beside every method that fits.

    DFFP_DATA=folder python benchmarks/rounds.py [TABLE ...] [--only WORD] [--methods auto nids]

A cell is the median over the seeds; of an even number, the higher of the middle two. Where that run misses the
target within its cap, the cell has the error that was left, in brackets. Problems and graphs from public
files are left out without DFFP_DATA. What a run leaves out keeps its cells in the data files, so after a change to
`auto`, `--methods auto` is enough.

The paper's methods have their default parameters. `nids` has Metropolis weights, αᵢ = 1.9/Lᵢ and the largest c that its
theorem allows. The error is sampled, so a cell can be up to 25 rounds too high. "Spread" is the ratio of the largest
agent's scale to the smallest's. Kuhn poker, whose solution is not unique, is judged by its duality gap.
"""

import argparse
import math
import os
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import geometric_mean, median_high
from typing import Any, NamedTuple

from dffp_mpi.transport.environment import limit_threads

limit_threads()

from data_files import read_table, write_table  # noqa: E402
from rounds_families import TABLES, Family, Keys  # noqa: E402

from dffp_mpi import InputError, solve  # noqa: E402

MONOTONE = ["auto", "ni-dffp", "nd-dffp", "ni-dfb*", "nd-dfrb"]
COCOERCIVE = [*MONOTONE, "ni-dffp2", "nd-dffp2"]
GRADIENT = ["auto", "nids", "nids*", "pg-extra*", *COCOERCIVE[1:]]
COLUMNS = {"paper": MONOTONE, "games": MONOTONE, "affine": COCOERCIVE, "gradients": GRADIENT}
TITLES = {"paper": "the paper's game", "games": "other games", "affine": "affine", "gradients": "gradients"}

# A starred column has the best of these settings, chosen in hindsight for each row. {} is the default.
STEPS: list[Keys] = [{}, *({"step": 0.5**halvings} for halvings in range(1, 9))]
SETTINGS: dict[str, list[Keys]] = {"nids*": STEPS, "pg-extra*": STEPS, "ni-dfb*": [{"variant": "equal"}, {}]}

LONG_CAP = 100_000  # for auto and nids
CAP = 5_000  # for the others, or as many rounds as auto took if that is more
MOST_AGENTS = {"auto": math.inf, "ni-dffp": 200, "nids": 200, "pg-extra": 200}  # the others: 50, to save time


class Outcome(NamedTuple):
    rounds: float  # the first sampled one at the target, or infinity
    left: float  # the error at the end

    def __str__(self) -> str:
        return f"{self.rounds:,.0f}" if self.rounds < math.inf else f"({self.left:.0e})".replace("e-0", "e-")


def run_once(family: Family, seed: int, method: Any, parameters: Keys, cap: int) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        options: Keys = {"method": method, "parameters": parameters, "rounds": cap, "reference": True}
        options["keys"] = family.keys(seed, family.agents, Path(folder))
        # A sample costs several rounds, and only runs that may be short need close ones.
        options["sample_every"] = 5 if method in ("auto", "nids", "pg-extra") else 25
        # The run cannot see its error. It stops on the residual, which is lowered if it stopped too soon.
        for tol in (family.target * 2e-2, family.target * 1e-5):
            result = solve(family.kind, family.graph, family.agents, tol=tol, **options)
            errors = result.history[family.metric]
            reached = result.history["round"][errors <= family.target]
            if reached.size or result.status != "converged":
                break
    return Outcome(float(reached[0]) if reached.size else math.inf, float(errors[-1]))


def row(family: Family, columns: list[str], kept: dict[str, str], methods: list[str]) -> list[object]:
    @cache
    def median(method: str, cap: int, **parameters: Any) -> Outcome:
        return median_high(run_once(family, seed, method, parameters, cap) for seed in range(family.seeds))

    def cell(column: str) -> Outcome | None:
        """None where the method does not fit, or is not run."""
        method, cap = column.removesuffix("*"), LONG_CAP
        if family.agents > MOST_AGENTS.get(method, 50):
            return None
        if method not in ("auto", "nids"):
            cap = int(min(max(CAP, median("auto", cap).rounds), cap))
        best = Outcome(math.inf, math.inf)
        for parameters in SETTINGS.get(column, [{}]):
            try:
                outcome = median(method, int(min(cap, best.rounds)), **parameters)
            except InputError as error:
                if "needs each operator" in str(error):
                    return None
                raise
            if outcome >= best:  # past the best step
                break
            best = outcome
        return best

    cells = ((cell(column) or "") if column in methods else kept.get(column, "") for column in columns)
    return [family.name, family.network, family.seeds, *cells]


def summary() -> Iterator[list[object]]:
    def rounds(cell: str) -> float:
        return float(cell.replace(",", "")) if cell[:1].isdigit() else math.inf

    for table, columns in COLUMNS.items():
        rows = read_table(f"rounds-{table}")
        rivals = {"the best other": columns[1:]} | ({"`nids`, untuned": ["nids"]} if "nids" in columns else {})
        for rival, among in rivals.items():
            pairs = [(rounds(row["auto"]), min(rounds(row[column]) for column in among)) for row in rows]
            reached = [sum(map(math.isfinite, side)) for side in zip(*pairs, strict=True)]
            shares = [ours / theirs for ours, theirs in pairs if theirs < math.inf]
            ratios = [f"{pick(shares):.2f}" if shares else "" for pick in (geometric_mean, max)]
            yield [TITLES[table], rival, len(rows), *reached, *ratios]


def write_summary() -> None:
    header = ["problems", "baseline", "cases", "`auto` solves", "baseline solves", "ratio of rounds", "at worst"]
    sources = [row for table in COLUMNS for row in read_table(f"rounds-{table}")]
    write_table("rounds", header, summary(), sources=sources)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--only", default="", help='rows whose problem and graph have this text, such as "cycle 50"')
    parser.add_argument("--methods", nargs="+", default=GRADIENT, choices=GRADIENT, help="the columns to measure")
    arguments = parser.parse_args()
    for unknown in set(arguments.tables) - set(TABLES):
        parser.error(f"there is no table '{unknown}'")
    data = Path(os.environ["DFFP_DATA"]) if os.environ.get("DFFP_DATA") else None
    for table in arguments.tables or TABLES:
        kept = {(old["problem"], old["graph"]): old for old in read_table(f"rounds-{table}")}
        rows = (
            row(family, COLUMNS[table], kept.get((family.name, family.network), {}), arguments.methods)
            for family in TABLES[table](data)
            if arguments.only in f"{family.name} {family.network}"
        )
        write_table(f"rounds-{table}", ["problem", "graph", "seeds", *COLUMNS[table]], rows, keys=2)
    write_summary()


if __name__ == "__main__":
    main()
