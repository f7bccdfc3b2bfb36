"""The methods of a comparison, each with its own parameters and label."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import quote
from dffp_mpi.methods.base import Method
from dffp_mpi.methods.registry import METHODS, SAMPLING, find_method, name_of

Entry = str | type[Method] | dict[str, Any]


@dataclass(frozen=True)
class Variant:
    label: str
    name: str | type[Method]
    parameters: dict[str, Any]


def choose_variants(in_file: Sequence[Entry] | None, in_flags: Sequence[Entry] | None, folder: Path) -> list[Variant]:
    """The flags' methods, which may use the file's labels. Without flags the file's, and else all built-in ones."""
    usual = ["auto", *(name for name in METHODS if name not in SAMPLING)]
    variants = [_variant(entry, folder) for entry in in_file or usual]
    if in_flags:
        labelled = {variant.label: variant for variant in variants}
        variants = [(isinstance(entry, str) and labelled.get(entry)) or _variant(entry, Path()) for entry in in_flags]
    labels = [variant.label for variant in variants]
    for label in (label for label in labels if labels.count(label) > 1):
        raise InputError(f"Two methods are called {quote(label)}. Drop one, or give it another label.")
    return variants


def _variant(entry: Entry, folder: Path) -> Variant:
    parameters = dict(entry) if isinstance(entry, dict) else {"name": entry}
    name, label = parameters.pop("name", None), parameters.pop("label", None)
    if not isinstance(name, str | type):
        raise InputError(f'The method {entry!r:.60} has no name. Add one, such as name = "ni-dffp".')
    if label is None:
        short = name.rpartition(":")[2] if isinstance(name, str) else name_of(name)
        label = " ".join([short, *(f"{key}={value}" for key, value in parameters.items())])
    elif not (isinstance(label, str) and label.strip()):
        raise InputError(f"The label of {name} is {label!r:.60}. Give some text, in quotes.")
    if isinstance(name, str) and ".py" in name:
        return Variant(label, str((folder / name).absolute()), parameters)
    find_method(name)  # this also loads its kernels once, for all cells
    return Variant(label, name, parameters)
