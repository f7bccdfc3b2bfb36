"""Run the command and the baselines on real ranks, and read what they cost."""

import csv
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from dffp_mpi.transport.environment import limit_threads, usable_cores
from dffp_mpi.transport.installation import find_installation

HERE = Path(__file__).parent
TIME_LIMIT = 1800

limit_threads()


@dataclass
class Cost:
    wall: float
    cpu: float  # of all processes together
    peak: int  # bytes, of all ranks together
    rank_peak: float  # of the median rank
    rank_own: float  # the same, without the libraries' pages


@dataclass
class Run(Cost):
    summary: dict[str, Any]
    history: list[dict[str, str]]

    @property
    def round(self) -> float:
        return self.summary["seconds"]["iterate"] / self.summary["rounds"]


def on_ranks(ranks: int) -> list[str]:
    return [*find_installation().command(ranks), sys.executable] if ranks > 1 else [sys.executable]


def timed(*words: Any) -> tuple[str, float]:
    """What the command printed, and the seconds that it took."""
    began = time.perf_counter()
    with subprocess.Popen(list(map(str, words)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            printed, complaints = process.communicate(timeout=TIME_LIMIT)
        finally:
            process.terminate()  # a launcher that is killed outright leaves its ranks running
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, words))} ended with {process.returncode}:\n{printed}{complaints}")
    return printed, time.perf_counter() - began


def cost(ranks: int, *words: Any) -> Cost:
    """Of the command with these words, or with none of bare mpi4py with NumPy."""
    with tempfile.TemporaryDirectory() as name:
        before = os.times()
        _, wall = timed(*on_ranks(ranks), HERE / "peak_memory.py", name, *words)
        cpu = sum(os.times()[2:4]) - sum(before[2:4])
        peaks, own = zip(*(map(int, path.read_text().split()) for path in Path(name).glob("*.peak")), strict=True)
    return Cost(wall, cpu, sum(peaks), statistics.median(peaks), statistics.median(own))


def game(ranks: int, agents: int, rounds: int, *flags: Any, method: str = "ni-dffp", tol: float = 0) -> Run:
    """The paper's game through `dffp run`, with the default metrics, reference and progress."""
    with tempfile.TemporaryDirectory() as name:
        out = Path(name, "out")
        words = "--agents", agents, "--ranks", ranks, "--method", method, "--rounds", rounds, "--tol", tol, "--out", out
        spent = cost(ranks, "run", "matrix-game", *words, *flags)
        history = list(csv.DictReader((out / "history.csv").read_text().splitlines()))
        return Run(**vars(spent), summary=json.loads((out / "summary.json").read_text()), history=history)


def baseline(name: str, start: list[Any], *arguments: int) -> float:
    """Seconds a round."""
    return float(timed(*start, HERE / "baselines" / f"{name}.py", *arguments)[0].split()[-1])


def stolen_seconds() -> float:
    """The time for which a virtual machine's host has withheld its cores, where Linux tells."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0.0


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "mpi4py"))
    mpi = game(2, 2, 1, "--set", "size=2").summary["versions"]["mpi"]
    return f"{usable_cores()} cores of {processor}; Python {platform.python_version()}, {libraries}, {mpi}"
