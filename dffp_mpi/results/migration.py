"""Bring a checkpoint, or the state for a warm start, from an earlier format to the present one.

Version 1 kept a built-in method's vectors in stacks, and version 2 has them by name. Version 3 has another state for
`auto`, which goes on from the points and the multipliers of an earlier one. Version 4 adds the arrays of Python
agents' scales and of absent agents. A user's own method is the same in all.
"""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Indices
from dffp_mpi.methods.auto.records import Option
from dffp_mpi.results.checkpoint_file import Arrays, prefixed

# By method: the fields that lay side by side in the array `state` of version 1.
_STACKS = {
    "ni-dffp": "x_hat v_hat s_x s_v r_x r_v",
    "nd-dffp": "u_hat_before w_hat_before v v_before d_before d_earlier",
}
_STILL_THE_METHODS = ("x", "argument", "steps", "dual_steps", "mass")
_V_IN_MOMENTUMS_STACK = 3
_WITH_OLD_RIDERS = ("clocks.riders", "channels.riders", "channels.held", "channels.holds")
_OPTIONS = {"monotone": Option.ANCHOR, "cocoercive": Option.ANCHOR, "gradient": Option.MOMENTUM}


def migrate(record: dict[str, Any], arrays: Arrays, fresh: Arrays, tails: Indices) -> None:
    """In place, on one rank's rows. `fresh` has the method's present arrays, and `tails` each link's own row."""
    version, method = record["format_version"], record["identity"]["method"]
    if version < 3 and method["name"] == "auto" and method["class"] != "push-pull":
        _keep_points_and_multipliers(record, arrays, tails)
    elif version == 1 and any(name.startswith("state.") for name in fresh):
        _name_the_fields(method["class"], arrays, fresh)
    elif "links.round.move" in arrays:  # how far `auto`'s multipliers had come, and the sum of that over the rounds
        move, ages = arrays.pop("links.round.move"), record["method"]["round"] - arrays["method.began"][tails, None]
        arrays["links.round.first"] = arrays["links.round.y"] - move
        arrays["links.round.weighted"] = ages * move - arrays.pop("links.round.moves")


def _name_the_fields(method: str, arrays: Arrays, fresh: Arrays) -> None:
    old = _taken("method.", arrays)
    new = {name: old.pop(name) for name in _STILL_THE_METHODS if name in old}
    if method in _STACKS:
        old |= dict(zip(_STACKS[method].split(), old.pop("state").swapaxes(0, 1), strict=True))
    new |= prefixed("state.", old)
    for name, like in fresh.items():  # what version 1 lacks is worked out before it is used
        arrays[f"method.{name}"] = new.get(name, np.zeros((len(new["x"]), *like.shape[1:])))


def _keep_points_and_multipliers(record: dict[str, Any], arrays: Arrays, tails: Indices) -> None:
    """The multipliers were stored with the step as a factor."""
    old, of_links = _taken("method.", arrays), _taken("links.", arrays)
    x, steps = old["x"], old.get("state.alpha", old["steps"][:, None])
    arrays |= {"method.x": x, "method.subgradients": (old["argument"] - x) / steps}
    if "z" in of_links:
        on_links = x[tails[:, None], of_links["entries"]] * (of_links["entries"] >= 0)
        arrays["links.multipliers"] = old["penalties"][tails, None] * (of_links["z"] - on_links)
    elif "y" in of_links:
        arrays["links.multipliers"] = of_links["y"] / (old["mass"][:, None] * steps)[tails, : of_links["y"].shape[1]]
    else:
        v = old["state"][:, _V_IN_MOMENTUMS_STACK] if "state" in old else old.get("v", old.get("state.v"))
        arrays["method.multipliers"] = v / steps
    for name in _WITH_OLD_RIDERS:
        arrays.pop(name, None)
    record["method"] = {}


def _taken(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): arrays.pop(name) for name in list(arrays) if name.startswith(prefix)}


def migrated_tuning(record: dict[str, Any]) -> dict[str, Any]:
    """What the method of a stored run hands on to a warm start."""
    tuning = record["tuning"]
    if record["format_version"] >= 3 or not (tuning and record["identity"].get("method", "").startswith("auto-")):
        return tuning
    if "penalty" in tuning:
        return {"option": Option.EXACT, "free_steps": [1 / tuning["penalty"]] * 2, "reach": 1.0, "damping": 0}
    review, option = tuning["review"], _OPTIONS.get(tuning["scheme"], Option.MEAN)
    if review.get("plain"):
        return {}
    # Averaged splitting stored its steps in the problem's units. So they still are, where no constant bounds them.
    steps = {"steps": [review["step"]] * 2} if "step" in review else {"free_steps": review["steps"]}
    return steps | {"option": option, "reach": review.get("reach", 1.0), "damping": round(review.get("nu", 1)) - 1}
