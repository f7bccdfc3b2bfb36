"""The central reference: gather the data, solve on the root, and tell all ranks. It only ever scores a run."""

from dffp_mpi.errors import describe
from dffp_mpi.models.base import Model, Reference

WITHHELD = "The central reference failed, so the run is not scored: "


def find_reference(model: Model, wanted: bool | None, notes: list[str]) -> Reference | None:
    """Collective. By default only a generated problem has one. The root's `notes` say why there is none."""
    if not (model.generated if wanted is None else wanted):
        return None
    world, reference = model.site.world, None
    data = world.gather(model.private_data())
    if world.is_root:
        try:
            reference = model.reference(data)
            notes += [reference.note] if reference.note else []
        except Exception as error:
            cause = str(error) if isinstance(error, ArithmeticError) else describe(error)
            notes.append(WITHHELD + cause)
    return world.broadcast(reference)
