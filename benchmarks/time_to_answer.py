"""The time to an answer beside DISROPT, decent-bench and a plain ADMM on mpi4py, in docs/benchmarks/peers.md.

python benchmarks/time_to_answer.py [--repeats 1] [--tune] [--peer NAME] [--environments FOLDER] [CASE ...]

Each package is installed from PyPI into an environment of its own on first use. The cases `wine` and `cancer` need
DFFP_DATA. The peers run with the settings in peers/tuned.json, and --tune searches for them again.
"""

import argparse
import compileall
import json
import shutil
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from data_files import write_table
from timing import HERE, on_ranks, timed  # before NumPy, whose threads it limits

sys.path.insert(0, str(HERE / "peers"))  # as for the scripts there, which run in other environments

import numpy as np
import tuning
from cases import ACCURACY, AGENTS, CASES, Case, error
from with_dffp import rounds_to_accuracy

TUNED = HERE / "peers/tuned.json"


@dataclass
class Peer:
    name: str
    version: str | None  # or it runs in our own environment
    ranks: int
    kinds: tuple[str, ...]
    candidates: Callable[[Case], list[dict]]
    environments: Path = HERE.parent

    @property
    def folder(self) -> Path:
        return self.environments / f".venv-{self.name.lower()}"

    @property
    def python(self) -> list[Any]:
        if not self.version:
            return on_ranks(self.ranks)
        launcher = [self.folder / "bin/mpiexec", "-n", self.ranks] if self.ranks > 1 else []
        return [*launcher, self.folder / "bin/python"]

    @property
    def command(self) -> list[Any]:
        return [*self.python, HERE / f"peers/with_{self.name.lower().replace('-', '_')}.py"]

    def install(self, python: str | None) -> bool:
        if self.version and not (self.folder / ".installed").exists():
            if python is None:
                return False
            mpi = [f"mpich=={version('mpich')}"] if self.ranks > 1 else []
            timed(python, "-m", "venv", "--clear", self.folder)
            timed(self.folder / "bin/python", "-m", "pip", "install", f"{self.name}=={self.version}", *mpi)
            (self.folder / ".installed").touch()
        return True


LEARNING = "least-squares", "logistic"
PEERS = [
    Peer("DISROPT", "0.1.9", AGENTS, (*LEARNING, "coupled"), partial(tuning.candidates, tuning.disropt, 15)),
    Peer("decent-bench", "0.3.0", 1, LEARNING, partial(tuning.candidates, tuning.decent_bench, 4)),
    Peer("mpi4py", None, AGENTS, ("masses",), tuning.plain_admm),
]


@dataclass
class Answer:
    rounds: int
    error: float
    loop: float  # seconds, of the slowest rank
    whole: float


@contextmanager
def folder_with(case: Case) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "table.csv"), case.table, "%.17g", ",")
        yield folder


def answer(name: str, command: list[Any], choice: dict | int | None) -> Answer:
    with folder_with(case := CASES[name]()) as folder:
        _, whole = timed(*command, name, folder, json.dumps(choice))
        agents = [json.loads(Path(folder, f"{agent}.json").read_text()) for agent in range(AGENTS)]
    distance = error(np.array([agent["x"] for agent in agents]), case.solution())
    return Answer(agents[0]["rounds"], distance, max(agent["seconds"] for agent in agents), whole)


def best_choice(name: str, peer: Peer) -> dict:
    """Each method is tuned on its twin, and then timed in the peer itself."""
    case, timings = CASES[name](), []
    for choice in peer.candidates(case):
        for _ in range(4):
            if (run := answer(name, peer.command, choice)).error <= ACCURACY:
                timings.append((run.loop, choice))
                break
            choice["rounds"] += 1 + choice["rounds"] // 50  # the peer's inner solver is less exact than the twin's
        print(f"{choice}: an error of {run.error:.2g} in {run.loop:.3g} s", file=sys.stderr)
    return min(timings, key=lambda timing: timing[0])[1]


def table_rows(name: str, peer: Peer, choice: dict, repeats: int) -> list[list[str]]:
    ours = [*on_ranks(peer.ranks), HERE / "peers/with_dffp.py"]
    with folder_with(case := CASES[name]()) as folder:
        enough = rounds_to_accuracy(case, folder)  # which also compiles the kernels
    answer(name, [*on_ranks(min(peer.ranks, 2)), ours[-1]], 1)
    sides = {"peer": (peer.command, choice), "`auto`": (ours, enough), "`auto`, to `converged`": (ours, None)}
    turns, rows = [[answer(name, *side) for side in sides.values()] for _ in range(repeats)], []
    for side, runs in zip([choice["method"], *list(sides)[1:]], zip(*turns, strict=True), strict=True):
        if not all(run.error <= ACCURACY for run in runs):
            raise SystemExit(f"{side} does not come within {ACCURACY} of the solution of {name}. For a peer, --tune.")
        seconds = (f"{statistics.median(getattr(run, part) for run in runs):.3g}" for part in ("loop", "whole"))
        rows.append([name, side, f"{runs[0].rounds:,}", f"{runs[0].error:.0e}", *seconds])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)} (default: all)")
    parser.add_argument("--peer", choices=[peer.name for peer in PEERS], help="only this one")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--tune", action="store_true", help="search for the peers' best methods and steps first")
    recent = sys.executable if sys.version_info >= (3, 13) else shutil.which("python3.13") or shutil.which("python3.14")
    parser.add_argument("--python", default=recent, help="Python 3.13 or later, to install decent-bench with")
    parser.add_argument("--environments", type=Path, default=HERE.parent, help="the folder for the packages' own")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    kinds = {}
    for name in arguments.cases or CASES:
        try:
            kinds[name] = CASES[name]().kind
        except FileNotFoundError as missing:
            print(f"{name}: skipped, because DFFP_DATA names no folder with its data: {missing}", file=sys.stderr)
    compileall.compile_dir(HERE.parent / "dffp_mpi", quiet=1)  # as pip does for the peers
    tuned = json.loads(TUNED.read_text())
    for peer in (peer for peer in PEERS if arguments.peer in (None, peer.name)):
        peer.environments, rows = arguments.environments.resolve(), []
        names = [name for name, kind in kinds.items() if kind in peer.kinds]
        if names and not peer.install(arguments.python if peer.name == "decent-bench" else sys.executable):
            print(f"{peer.name}: skipped, because it needs Python 3.13 or later. Give --python.", file=sys.stderr)
            continue
        for name in names:
            print(f"measuring {name} beside {peer.name}", file=sys.stderr)
            if arguments.tune:
                tuned.setdefault(peer.name, {})[name] = best_choice(name, peer)
                TUNED.write_text(json.dumps(tuned, indent=2) + "\n")
            rows += table_rows(name, peer, tuned[peer.name][name], arguments.repeats)
        header = ["case", "solver", "rounds", "error", "loop, s", "whole process, s"]
        write_table(f"beside-{peer.name.lower()}", header, rows, keys=2)


if __name__ == "__main__":
    main()
