"""The matrices of a MATPOWER case, from a .m file or a .mat file. The .m file is read as data and never run."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dffp_mpi.arrays import Rows, Vector
from dffp_mpi.errors import InputError
from dffp_mpi.files import matlab
from dffp_mpi.files.graphs.graph import check_node_count
from dffp_mpi.files.graphs.matpower_code.columns import COLUMNS
from dffp_mpi.files.graphs.matpower_code.expressions import SAVE_AGAIN, NotUnderstood
from dffp_mpi.files.graphs.matpower_code.statements import variables_of
from dffp_mpi.files.graphs.matpower_code.values import Array, Struct, Value
from dffp_mpi.files.hints import counted, listing
from dffp_mpi.files.options import DETECT, ReadOptions
from dffp_mpi.files.source import Source
from dffp_mpi.files.text.decoding import decode

SIGNATURE = re.compile(r"^[ \t]*(function\b.*=|mpc\.\w+\s*=)", re.M)


class Matrix:
    """One of a case's matrices. It hands out only the columns that are known."""

    def __init__(self, source: Source, name: str, array: Array) -> None:
        self.source, self.name, self._array = source, name, array
        self.width = array.numbers.shape[1]

    def __len__(self) -> int:
        return len(self._array.numbers)

    def line(self, row: int) -> int | None:
        return self._array.lines[row] if row < len(self._array.lines) else None

    def column(self, name: str, used: NDArray[np.bool_] | bool = True) -> Vector:
        """By MATPOWER's name for it, such as 'BR_STATUS'. Rows that are not `used` may hold anything, and give 0."""
        place = COLUMNS[self.name].index(name)
        if not len(self) or not np.any(used):
            return np.zeros(len(self))
        if place >= self.width:
            raise self.source.error(f"a {self.name} needs {place + 1} columns, up to {name}. Add them.", self.line(0))
        self._require_known([place])
        values = np.where(used, self._array.numbers[:, place], 0.0)
        for row in np.flatnonzero(np.isnan(values))[:1].tolist():
            raise self.source.error(
                f"{name} in row {row + 1} of mpc.{self.name} is NaN. Write a number.", self.line(row)
            )
        return values

    def whole(self) -> Rows:
        """All columns. Unlike `column`, this lets NaN through."""
        self._require_known(range(self.width))
        return self._array.numbers.astype(np.float64)

    def _require_known(self, columns: Iterable[int]) -> None:
        for column in sorted(self._array.unknown.keys() & columns):
            raise _refusal(self.source, self.name, self._array.unknown[column])


@dataclass
class Case:
    """`is_struct` is False for version 1 of the format, which has separate variables."""

    source: Source
    struct: Struct
    is_struct: bool

    def field(self, name: str) -> Value | None:
        """The file is refused if code that is not understood may have set it."""
        value = self.struct.find(name)
        if isinstance(value, NotUnderstood):
            raise _refusal(self.source, name, value)
        return value

    def has(self, name: str) -> bool:
        """Whether the field is there, and not empty."""
        value = self.field(name)
        return bool(value.numbers.size if isinstance(value, Array) else value)

    def matrix(self, name: str) -> Matrix:
        """One of `COLUMNS`. baseMVA is 1 × 1."""
        value = self.field(name)
        if not isinstance(value, Array):
            raise self.source.error(f"there is no 'mpc.{name} = [ ... ]'. {SAVE_AGAIN}")
        if name == "bus" and len(value.numbers):
            check_node_count(self.source, len(value.numbers))
        return Matrix(self.source, name, value)

    def switched_on(self) -> dict[str, int | None]:
        """The extensions, such as 'dcline' after toggle_dcline, each with the line that switches it on."""
        callbacks, switches = self.field("userfcn"), self.field("userfcn.status")
        if isinstance(callbacks, Struct) and callbacks.fields.keys() - {"status"} and not switches:
            return {"userfcn": None}
        states = {name: self.field(f"userfcn.status.{name}") for name in getattr(switches, "fields", ())}
        return {
            name: next(iter(state.lines), None)
            for name, state in states.items()
            if isinstance(state, Array) and state.numbers.any()
        }


def _refusal(source: Source, name: str, code: NotUnderstood) -> InputError:
    what = f"mpc.{name}" if name in COLUMNS else "the case"
    return source.error(f"this code may change {what}, and is not understood: {code.why}. {code.cure}", code.line)


def read_case(path: Path, options: ReadOptions = DETECT) -> Case:
    source = Source(Path(path), options)
    binary = matlab.SIGNATURE.match(source.content)
    case = from_variables(source, matlab.read_variables(source)) if binary else from_text(source, decode(source))
    source.read_as(f"a MATPOWER case; {counted(len(case.matrix('bus')), 'row')} of buses")
    return case


def case_prefixes(variables: Mapping[str, Any]) -> list[str]:
    """Such as 'mpc.'. Version 1 of the format has no struct, and so an empty prefix."""
    prefixes = [name.removesuffix("bus") for name in variables if name.rpartition(".")[2] == "bus"]
    return [prefix for prefix in prefixes if f"{prefix}branch" in variables]


def from_variables(source: Source, variables: Mapping[str, Any]) -> Case:
    structs = {prefix.rstrip("."): prefix for prefix in case_prefixes(variables)}
    # A solved case keeps copies of itself further in.
    outermost = [name for name in structs if not any(name.startswith(other) for other in structs.values() if other)]
    if not structs:
        raise source.error(f"there is no case among {listing(list(variables))}. {SAVE_AGAIN}")
    prefix, struct = structs[source.choose_part("case", list(structs), outermost)], Struct()
    for path, value in variables.items():
        if not path.startswith(prefix):
            continue
        name = path.removeprefix(prefix)
        if isinstance(value, list):
            struct.put(name, "".join(value) if name == "version" else tuple(value))
        elif isinstance(value, np.ndarray) and value.ndim == 2:
            struct.put(name, Array(value.real.astype(np.float64)))
        elif 0 not in value.shape:
            struct.put(name, "numbers that are no plain matrix")
    return Case(source, struct, bool(prefix))


def from_text(source: Source, text: str) -> Case:
    """The case is the struct that the function returns. A script may call it anything, and version 1 has none."""
    variables, returned = variables_of(source, text)
    structs = [name for name, value in variables.fields.items() if isinstance(value, Struct) and "bus" in value.fields]
    for name in [*returned[:1], "mpc", *structs] if "bus" not in returned else []:
        value = variables.fields.get(name)
        if isinstance(value, NotUnderstood):
            return Case(source, Struct(unknown=value), True)
        if isinstance(value, Struct):
            return Case(source, value, True)
    tables = {name: value for name, value in variables.fields.items() if name in COLUMNS}
    return Case(source, Struct(tables, variables.unknown), False)
