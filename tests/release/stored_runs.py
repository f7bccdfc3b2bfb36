"""Runs that were stopped early, kept as each format version wrote them. A stored folder is never rewritten.

With a new format version, store them beside the old ones: python tests/release/stored_runs.py FOLDER
"""

import sys
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

from dffp_mpi import Agent, solve

ROOT = Path(__file__).parents[2]
STOPPED_AT = 30


def make_agent(index, count):
    return Agent(2, lambda x: (index + 1) * x - [index, -1], gradient=True, resolvent=lambda x, step: x.clip(0, None))


def uneven_agent(index, count):
    """Its entries are on scales that call for a metric."""
    return Agent(2, lambda x: [index + 1, 100] * x - [index, -1], 100, gradient=True)


def sharing_agent(index, count):
    """Each link of a path has a name, and the two ends of the path share one more."""
    shares = {f"link {k}": 2 for k in (index - 1, index) if 0 <= k < count - 1} | ({} if index == 1 else {"ends": 1})
    return Agent(sum(shares.values()) + 1, lambda x: x + 0.1 * x.sum() - index, gradient=True, shares=shares, private=1)


METHODS = "ni-dffp", "nd-dffp", "ni-dffp2", "nd-dffp2", "ni-dfb", "nd-dfrb", "pg-extra", "nids"
METHODS += "admm", "dgd", "gradient-tracking", "push-pull", "dsgd", "gt-saga", "proxskip", "vr-forward"
LOSSY = {"latency": 0.01, "jitter": 0.01, "loss": 0.2, "burst": 2, "on_loss": "stale", "bits": 8}
# A checkpoint holds its method's state and its kind's, so each of them has a run.
RUNS = {
    "matrix-game": {"problem": "matrix-game", "keys": {"size": 2}},
    "affine": {"problem": "affine", "keys": {"size": 2, "family": "cocoercive"}},
    "logistic": {"problem": "problems/learning/classifier.toml"},
    "vpp": {"problem": "vpp", "keys": {"periods": 3}},
    "python": {"problem": make_agent},
    "uneven": {"problem": uneven_agent},
    "private": {"problem": "python", "keys": {"agent": "problems/svm.py:make_agent"}},
    "cvxpy": {"problem": "problems/charging/charging.toml"},
    "opf": {"problem": "problems/power_flow/problem.toml", "agents": None},
    "late": {"problem": "matrix-game", "keys": {"size": 2}, "links": {"latency": 0.01, "loss": 0.2}},
    "lossy": {"problem": make_agent, "links": LOSSY},
    "shares": {"problem": sharing_agent, "graph": "path"},
    "lossy-shares": {"problem": sharing_agent, "graph": "path", "links": LOSSY},
    "players": {"problem": "python", "keys": {"agent": "problems/river_basin.py:make_agent"}},
    "aggregative": {"problem": "python", "keys": {"agent": "problems/cournot.py:make_agent"}},
    "full": {"problem": uneven_agent, "parameters": {"metric": "full"}},
    "absent": {"problem": make_agent, "links": {"awake": 0.7, "stall": 0.1, "stall_seconds": 1, "deadline": 0.5}},
    "sequence": {"problem": make_agent, "keys": {"network.sequence": [[[0, 1]], [[1, 2]]]}},
    "own-method": {"problem": make_agent, "method": "problems/own_method.py:ReflectedPrimalDual"},
    "planned-method": {"problem": make_agent, "method": "tests/release/planned_method.py:Planned"},
} | {method: {"problem": "affine", "keys": {"size": 2, "family": "gradient"}, "method": method} for method in METHODS}


def run(name, **settings):
    with chdir(ROOT):
        return solve(**{"agents": 3} | RUNS[name], **settings)


if __name__ == "__main__":
    with patch("socket.gethostname", lambda: "localhost"):
        for name in RUNS:
            run(name, rounds=STOPPED_AT, tol=0, checkpoint_every=STOPPED_AT, out=Path(sys.argv[1], name).absolute())
