"""Bring a checkpoint of an earlier format to the present one.

Version 1 kept a built-in method's vectors in stacks, and `auto`'s review among its other numbers. Version 2 has
them by name. The state of a user's own method is the same in both.
"""

from typing import Any

import numpy as np

from dffp_mpi.results.checkpoint_file import Arrays

# By method: each array of version 1, and the fields that lay side by side in it. "-" is one that is no longer kept.
_ANCHORED = {
    "anchor": "state: s_z s_v",
    "kept": "state: kept_x kept_z kept_v",
    "seen": "measures: last_move first_y first_pull first_push",
    "sums": "measures: primal dual jitter size run rise along shift first",
}
_STACKS = {
    "ni-dffp": {"state": "state: x_hat v_hat s_x s_v r_x r_v"},
    "nd-dffp": {"state": "state: u_hat_before w_hat_before v v_before d_before d_earlier"},
    "auto-monotone": _ANCHORED,
    "auto-cocoercive": _ANCHORED,
    "auto-gradient": {
        "state": "state: average - last_g v v_move messages first_x first_xi first_y first_g",
        "numbers": "state: - bound theta curvature steepest energy",
    },
}
_STILL_THE_METHODS = ("x", "argument", "steps", "dual_steps", "mass")
_NOT_THE_REVIEWS = ("chosen", "on_trial", "rounds", "age")


def name_the_fields(record: dict[str, Any], arrays: Arrays, fresh: Arrays) -> None:
    """From version 1 to 2, in place, for a built-in method. `fresh` has this rank's arrays as version 2 names them."""
    method = record["identity"]["method"]["class"]
    old = {name.removeprefix("method."): arrays.pop(name) for name in list(arrays) if name.startswith("method.")}
    new = {name: old.pop(name) for name in _STILL_THE_METHODS if name in old}
    if "sums" in old:
        old["sums"] = old["sums"] / new["mass"][:, None]
    for stack, layout in _STACKS.get(method, {}).items():
        holder, fields = layout.split(":")
        new |= {
            f"{holder}.{name}": part for name, part in zip(fields.split(), old.pop(stack).swapaxes(0, 1), strict=True)
        }
    new |= {f"state.{name}": array for name, array in old.items()}
    for name, like in fresh.items():  # what version 1 lacks is worked out before it is used
        arrays[f"method.{name}"] = new.get(name, np.zeros((len(new["x"]), *like.shape[1:])))
    if method.startswith("auto-"):
        shared = record["method"]
        review = {name: value for name, value in shared.items() if name not in _NOT_THE_REVIEWS}
        record["method"] = {name: shared[name] for name in shared.keys() - review.keys()} | {"review": review}
