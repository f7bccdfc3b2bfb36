"""The other families again, over links that lose, round and garble, with any method. None may be wrongly converged."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dffp_mpi.methods.registry import METHODS, SAMPLING, STRENGTH, find_method
from dffp_mpi.network.topologies import make_topology

from . import affine, game, kinked_agents, learning, plant, smooth_agents
from .draw import Draw
from .instance import Instance

# With what each offers a method.
_PROBLEMS: list[tuple[Callable[[Draw], Instance], int]] = [
    (affine.free, 0),
    (affine.box, 0),
    (affine.simplex, 0),
    (game.matrix_game, 0),
    (plant.power_plant, 0),
    (smooth_agents.own_sets, 0),
    (kinked_agents.linear_program, 0),
    (learning.least_squares, 2),
    (learning.least_squares, 2),
    (learning.logistic, 2),
]


def imperfect(draw: Draw) -> Instance:
    build, offered = _PROBLEMS[draw.count(0, len(_PROBLEMS) - 1)]
    instance = build(draw)
    # The sampling methods run under --method. To draw them would change the instances that tests name by their seeds.
    fitting = [name for name in _fitting(offered) if name not in SAMPLING]
    method = "auto" if draw.chance(0.4) else str(draw.random.choice(fitting))
    return replace(instance, keys=instance.keys | {"method": method, "links": _settings(draw)})


def intermittent(draw: Draw) -> Instance:
    """Edges and agents come and go, with the other faults now and then."""
    build, offered = _PROBLEMS[draw.count(0, len(_PROBLEMS) - 1)]
    instance, keys = build(draw), dict[str, Any]()
    links = _settings(draw) if draw.chance(0.3) else {"latency": 1.0, "seed": draw.count(0, 999)}
    changes, sleeps, stalls = (bool(bits & 1) for bits in draw.count(1, 7) >> np.arange(3))
    if changes and draw.agents > 1:
        edges = make_topology(draw.graph, draw.agents).edges
        turns = draw.random.integers(period := draw.count(2, 6), size=len(edges))
        keys["network.sequence"] = [edges[turns == turn].tolist() for turn in range(period)]
    if sleeps:
        links["awake"] = float(draw.random.choice([0.3, 0.5, 0.9, 0.999]))
    if stalls:
        links |= {"compute": 1.0, "stall": float(draw.random.choice([1e-3, 0.02, 0.2])), "stall_seconds": 49.0}
        links |= {"deadline": float(draw.random.choice([1.5, 4, 20])), "jitter": float(draw.random.choice([0, 0.5]))}
        links |= {"on_loss": "stale"} if "outages" in links else {}
    fitting = [name for name in _fitting(offered) if not keys or find_method(name).follows_changes]
    method = str(draw.random.choice(fitting)) if fitting and draw.chance(0.4) else "auto"
    return replace(instance, keys=instance.keys | keys | {"method": method, "links": links})


def _fitting(offered: int) -> list[str]:
    return [name for name in METHODS if (method := find_method(name)) and STRENGTH.index(method.needs) <= offered]


def garbles(links: dict[str, Any]) -> bool:
    """Whether a message can go unheard, or be heard otherwise than it was sent."""
    drops = links.get("on_loss") != "resend" and ("loss" in links or "outages" in links)
    return drops or any(key in links for key in ("bits", "keep", "noise", "awake", "deadline"))


def _settings(draw: Draw) -> dict[str, Any]:
    """Slight faults too: they leave a point that is wrong, but only just."""
    settings: dict[str, Any] = {"latency": 1.0, "seed": draw.count(0, 999)}
    settings["on_loss"] = str(draw.random.choice(["stale", "stale", "skip", "resend"]))
    if draw.chance(0.7):
        settings["loss"] = float(draw.random.choice([1e-3, 0.01, 0.1, 0.3]))
        settings |= {"burst": draw.count(2, 50)} if draw.chance(0.3) else {}
    if draw.chance(0.3):
        first = draw.count(1, 300)
        last = first + int(draw.random.choice([0, 200, 10**6]))
        settings["outages"] = [{"agent": draw.count(0, draw.agents - 1), "from": first, "to": last}]
    if draw.chance(0.3):
        settings["bits"] = int(draw.random.choice([1, 2, 4, 8, 16]))
    if draw.chance(0.15):
        settings["keep"] = float(draw.random.choice([0.1, 0.5, 0.9]))
    if draw.chance(0.15):
        settings["noise"] = 10.0 ** -draw.count(2, 14)
    return settings
