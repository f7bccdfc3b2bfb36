"""The central reference: gather the data, solve on the root, and tell all ranks. It only ever scores a run."""

from typing import Any

from dffp_mpi.errors import InputError, describe_failure
from dffp_mpi.models.base import Model, Reference
from dffp_mpi.operators.arguments import numbers
from dffp_mpi.transport.world import World

WITHHELD = "The central reference failed, so the run is not scored: "


def find_reference(model: Model, wanted: bool, notes: list[str]) -> Reference | None:
    """Collective. The root's `notes` say why there is none."""
    if not wanted:
        return None
    world, reference = model.context.world, None
    data = world.gather(model.private_data())
    if world.is_root:
        try:
            reference = model.reference(data)
            notes += [reference.note] if reference.note else []
        except BaseException as error:
            cause = str(error) if isinstance(error, ArithmeticError) else describe_failure(error)
            notes.append(WITHHELD + cause)
    return world.broadcast(reference)


def given_reference(given: Any, dim: int, world: World) -> Reference | None:
    """From the root's array, or from its function of no arguments. Collective."""
    reference = None
    if world.is_root and given is not None:
        try:
            x = given() if callable(given) else given
        except BaseException as error:
            raise InputError(
                f"The function given as reference failed: {describe_failure(error)}. It takes no arguments."
            ) from error
        x = numbers("reference", x, 1).copy()
        if x.size != dim:
            raise InputError(f"reference has {x.size} numbers, but x has {dim}. Give {dim}.")
        reference = Reference(x, {"solver": "given by the user"}, given=True)
    return world.broadcast(reference)
