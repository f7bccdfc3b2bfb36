"""Run one instance, and judge how it ended."""

import io
import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dffp_mpi import AgentError, InputError, solve

from .draw import Draw
from .families import FAMILIES
from .instance import Instance, Unjudged
from .links import garbles
from .precise import many_digits

ACCURACY = 1e-4
ROUNDS = 20_000
FAILURES = ("wrong", "false-failure", "raised")  # one such verdict fails the benchmark


@dataclass
class Outcome:
    """`verdict` is one of:

    right: converged to the solution, or infeasible where there is none.
    wrong: converged, but not to a solution.
    false-failure: infeasible, or diverged with every message heard as it was sent, though there is a solution.
    diverged: diverged over links that drop or change messages, which can upset a method.
    undecided: any other status.
    raised: the input was refused, or an agent failed.
    unjudged: not run, since the judge has no answer.
    """

    family: str
    seed: int
    verdict: str
    agents: int
    graph: str
    twists: dict[str, float]
    solvable: bool = True
    status: str = ""
    rounds: int = 0
    error: float = math.nan
    message: str = ""
    seconds: float = 0.0


@contextmanager
def drawn(family: str, seed: int) -> Iterator[Draw]:
    """An instance's files and its judge last as long as this context."""
    with tempfile.TemporaryDirectory() as folder, many_digits(), np.errstate(all="ignore"):
        yield Draw(family, seed, FAMILIES[family].few_agents, Path(folder))


def verdict_on(status: str, solvable: bool, error: float, garbled: bool = False) -> str:
    if status == "converged":
        return "right" if solvable and error <= ACCURACY else "wrong"
    if status == "diverged" and garbled:
        return "diverged"
    if solvable:
        return "false-failure" if status in ("infeasible", "diverged") else "undecided"
    return "right" if status == "infeasible" else "undecided"


def run_trial(family: str, seed: int, rounds: int = ROUNDS, method: str | None = None, show: bool = False) -> Outcome:
    began = time.perf_counter()
    with drawn(family, seed) as draw:
        ending: dict[str, Any]
        try:
            ending = _solved(draw, FAMILIES[family].build(draw), rounds, method, show)
        except Unjudged as error:
            ending = {"verdict": "unjudged", "message": str(error)}
        except (InputError, AgentError) as error:
            ending = {"verdict": "raised", "status": type(error).__name__, "message": str(error)}
    ending |= {"solvable": not family.startswith("unsolvable"), "seconds": time.perf_counter() - began}
    return Outcome(family, seed, agents=draw.agents, graph=draw.graph, twists=draw.twists, **ending)


def _solved(draw: Draw, instance: Instance, rounds: int, method: str | None, show: bool) -> dict[str, Any]:
    settings = {"method": method, "rounds": rounds, "keys": instance.keys, "start": instance.start}
    with redirect_stderr(io.StringIO()) as warnings:
        graph = None if "network.sequence" in instance.keys else draw.graph
        result = solve(instance.problem, graph, draw.agents, **settings)
    error, rows = math.nan, result.local
    if instance.with_private:
        private = np.concatenate([own for _, own in sorted(result.private.items())] or [[]])
        rows = np.hstack([rows, np.tile(private, (len(rows), 1))])
    if instance.error and np.isfinite(rows).all() and np.isfinite(result.x).all():
        error = float(instance.error(rows, result.x))
    if show:
        print(f"keys      {instance.keys}\nsolution  {instance.solution} (unique: {instance.unique})")
        print(f"found     {result.local if instance.problem == 'vpp' else result.x}\nmetrics   {result.metrics}")
        print(*result.summary.get("checks", []), warnings.getvalue() + result.message, sep="\n")
    verdict = verdict_on(result.status, instance.error is not None, error, garbles(instance.keys.get("links", {})))
    return {"verdict": verdict, "error": error} | {key: getattr(result, key) for key in ("status", "rounds", "message")}
