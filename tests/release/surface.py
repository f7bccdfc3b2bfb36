"""Everything that is public, a line each. To accept additions: python tests/release/surface.py"""

import dataclasses
import inspect
from pathlib import Path
from pkgutil import resolve_name

import msgspec
from documented import exists

import dffp_mpi
from dffp_mpi import operators
from dffp_mpi.cli.launcher import EXPORTED
from dffp_mpi.cli.main import build_parser
from dffp_mpi.compare.keys import CompareKeys
from dffp_mpi.links.keys import LinkKeys
from dffp_mpi.methods.auto.parameters import AutoParameters
from dffp_mpi.methods.centralized import CENTRALIZED
from dffp_mpi.methods.registry import METHODS
from dffp_mpi.models.registry import KINDS
from dffp_mpi.network.mixing import MIXINGS
from dffp_mpi.network.topologies import TOPOLOGIES
from dffp_mpi.results.result import EXIT_CODES
from dffp_mpi.run.problem import CommonKeys

RECORD = Path(__file__).with_name("surface.txt")


def python_names():
    for module in (dffp_mpi, operators):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if value is dffp_mpi.Result:
                yield from (f"{path}.{field.name}" for field in dataclasses.fields(value))
            elif value in (dffp_mpi.Method, dffp_mpi.LinkMethod):
                yield from (f"{path}.{member}" for member in vars(value) if not member.startswith("_"))
            elif inspect.isfunction(value) or dataclasses.is_dataclass(value):
                yield from arguments(path, value)


def arguments(path, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{path}({parameter.name}{default}) {where}"


def flags():
    (commands,) = (action.choices for action in build_parser()._actions if action.dest == "command")
    for command, parser in commands.items():
        for action in parser._actions:
            yield from (f"dffp {command} {flag}" for flag in action.option_strings or [action.dest.upper()])


def keys(prefix, schema):
    for field in msgspec.structs.fields(schema):
        if isinstance(field.default, msgspec.Struct):
            yield from keys(f"{prefix}{field.name}.", type(field.default))
        else:
            yield prefix + field.name + ("" if field.default is msgspec.NODEFAULT else f" = {field.default!r}")


def surface():
    lines = {*python_names(), *flags(), *keys("problem: ", CommonKeys), *keys("compare: ", CompareKeys)}
    for kind, model in KINDS.items():
        lines.update(keys(f"kind {kind}: ", resolve_name(model).Keys))
    for name, method in METHODS.items():
        lines.add(f"method {name}")
        lines.update(keys(f"method {name}: ", resolve_name(method).Parameters))
    lines.update(keys("method auto: ", AutoParameters))
    lines.update(keys("problem: links.", LinkKeys))
    lines.update(filter(exists, recorded()))
    for name, method in CENTRALIZED.items():
        lines.update(f"central {name}: {key}" for key in list(inspect.signature(method.parameters).parameters)[1:])
    lines.update(f"variables that ranks get: {start}*" for start in EXPORTED)
    lines.update(f"mixing {name}" for name in MIXINGS)
    lines.update(f"topology {name}" for name in TOPOLOGIES)
    return lines | {f"status {status}: exit {code}" for status, code in EXIT_CODES.items()}


def recorded():
    return set(RECORD.read_text().splitlines())


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded() | surface())))
