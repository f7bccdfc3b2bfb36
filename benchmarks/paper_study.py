"""The paper's two studies, by `dffp compare`, beside its printed figures.

    python benchmarks/paper_study.py game --agents 10 20 50 100     # 70 minutes of one core
    python benchmarks/paper_study.py game --agents 500 --seeds 5    # 55 minutes more
    python benchmarks/paper_study.py plant --agents 20              # minutes; all sizes take hours

The networks that are run replace their rows in the data files. Runs are kept under results/, so a study that is
stopped goes on when the command is repeated.
"""

import argparse
import csv
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from data_files import read_table, write_table

from dffp_mpi.compare.tables import in_words

ROOT = Path(__file__).parents[1]
STUDIES = {"game": "paper_study", "plant": "plant_study"}
FLAGS = "agents", "graphs", "seeds", "jobs"
HEADER = ["graph", "agents", "method", "seeds", "ours", "printed", "verdict"]


def records(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def file_name(study: str, metric: str) -> str:
    return f"paper-{study}-{metric.replace('_', '-')}"


def write_summary(metrics: list[str]) -> None:
    """On how many networks each method's figure agrees with the printed one."""
    tables = {metric: read_table(file_name("game", metric)) for metric in metrics}
    cells: dict[str, list[str]] = defaultdict(list)
    for rows in tables.values():
        for method in dict.fromkeys(row["method"] for row in rows):
            verdicts = [row["verdict"] for row in rows if row["method"] == method]
            cells[f"`{method}`"].append(f"{verdicts.count('agrees')} of {len(verdicts)}")
    header = ["method", *map(in_words, metrics)]
    sources = [row for rows in tables.values() for row in rows]
    write_table("paper-game", header, ([method, *counts] for method, counts in cells.items()), sources=sources)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=STUDIES)
    for flag in FLAGS:
        parser.add_argument(f"--{flag}", nargs="+", help="as for dffp compare")
    arguments = parser.parse_args()
    flags = [word for flag in FLAGS if (given := getattr(arguments, flag)) for word in (f"--{flag}", *given)]
    folder = STUDIES[arguments.study]
    out = ROOT / "results" / folder
    words = ["compare", ROOT / "problems" / folder / "compare.toml", "--out", out, "--no-plots", *flags]
    if code := subprocess.run([sys.executable, "-m", "dffp_mpi", *words], stdout=subprocess.DEVNULL).returncode:
        raise SystemExit(code)
    seeds, tables = records(out / "table.csv")[0]["runs"], defaultdict(list)
    for pair in records(out / "printed.csv"):
        figures = (f"{float(pair[side] or 'nan'):.2e}" for side in ("ours", "printed"))
        tables[pair["metric"]].append([pair["graph"], pair["agents"], pair["method"], seeds, *figures, pair["verdict"]])
    for metric, rows in tables.items():
        write_table(file_name(arguments.study, metric), HEADER, rows, keys=3)
    if arguments.study == "game":
        write_summary(sorted(tables, key=lambda metric: metric != "optimality_gap"))


if __name__ == "__main__":
    main()
