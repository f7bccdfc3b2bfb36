"""Live objects, on which the names that the manual documents are looked up.

A line of surface.txt such as `in a Method: network.mix` names one of them and a path of attributes or keys.
Such lines are added by hand, along with the manual.
"""

import csv
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from pkgutil import resolve_name

from stored_runs import make_agent, run

from dffp_mpi import Agent, LinkMethod, Method, Plan, compare, solve, solve_central

KINDS = "matrix-game", "affine", "logistic", "vpp", "private", "cvxpy", "opf", "late"


def with_a_private_entry(index, count):
    return Agent(3, lambda x: x - index, 1.0, gradient=True, private=1)


def started(base, problem, **settings):
    """A user's method after a round, and the graph that its planner was given."""
    seen = []

    class Idle(base):
        def prepare(self):
            self.network.plan(lambda graph, weights: seen.extend([self, graph]) or Plan())

        def send(self, message):
            message[:] = 0

        def receive(self, mixed):
            self.resolve()

    solve(problem, agents=3, method=Idle, rounds=1, tol=0, **settings)
    return seen[:2]


def files_of(name):
    """By the name of each file in a run's folder, its columns if it is a table."""
    with tempfile.TemporaryDirectory() as folder:
        result = run(name, rounds=30, tol=0, out=folder, reference=name != "private")
        files = {path.name: {} for path in Path(folder).iterdir()}
        for path in Path(folder).glob("*.csv"):
            files[path.name] = dict.fromkeys(next(csv.reader(path.read_text().splitlines())))
    return result, files


@cache
def live_objects():
    """By label, the objects that must all have a name."""
    settings = [{"problem": make_agent}, {"problem": with_a_private_entry}]
    settings += [one | {"links": {"latency": 0.01}} for one in settings]
    methods, graphs = zip(*(started(Method, **one) for one in settings), strict=True)
    link_methods = [started(LinkMethod, **one)[0] for one in settings]
    objects = {"in a Method": [*methods, *link_methods], "in a LinkMethod": link_methods, "a planner's graph": graphs}
    results = {}
    for name in KINDS:
        results[name], files = files_of(name)
        objects |= {f"result of {name}": [results[name]], f"files of {name}": [files]}
    return objects | {
        "every result": list(results.values()),
        "every folder": [objects[f"files of {name}"][0] for name in KINDS],
        "a central result": [solve_central(make_agent(0, 1), rounds=5)],
        "a comparison": [compare("matrix-game", agents=3, methods=["ni-dfb"], keys={"size": 2}, rounds=5)],
    }


def member(value, name):
    """Of a list, the first entry stands for all."""
    value = value[0] if isinstance(value, list) else value
    return value[name] if isinstance(value, Mapping) else getattr(value, name)


def exists(line):
    label, _, path = line.partition(": ")
    with suppress(AttributeError, LookupError, ImportError):
        if label == "import":
            return resolve_name(path) is not None
        for value in live_objects()[label]:
            for name in path.split(" " if label.startswith("files") or label == "every folder" else "."):
                value = member(value, name)
        return True
    return False
