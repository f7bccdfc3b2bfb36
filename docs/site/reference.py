"""The parts of the reference that the code knows. A page asks for one with a line such as `<!-- keys opf -->`.

The meaning of a key or a status is the comment beside or above it in the source.
"""

import argparse
import importlib
import inspect
import json
import re
from pathlib import Path
from pkgutil import resolve_name

import msgspec

import dffp_mpi
import dffp_mpi.operators
from dffp_mpi.cli.main import COMMANDS, build_parser
from dffp_mpi.methods.registry import METHODS
from dffp_mpi.models.registry import KINDS
from dffp_mpi.results import result

ROOT = Path(__file__).parents[2]
_COMMENTED = re.compile(r'^((?: +# .*\n)*) +"?(\w+)"?: .*?(?:  # (?!noqa|type:)(.*))?$', re.MULTILINE)
_NEEDS = {"monotone": "monotone", "cocoercive": "co-coercive", "gradient": "a convex function's gradient"}


def filled(text):
    return re.sub(rf"^<!-- ({'|'.join(_PARTS)}) ?(.*) -->$", lambda m: _PARTS[m[1]](*m[2].split()), text, flags=re.M)


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "&#124;") for cell in line) + " |" for line in lines)


def _sentence(text):
    """A symbol such as r or τ keeps its case."""
    return (text[0].upper() + text[1:] if re.match(r"[a-z]{2}|a ", text) else text).rstrip(".") + "."


def _comments(source):
    found = {name: beside or re.sub(r"\s+# ", " ", above).strip() for above, name, beside in _COMMENTED.findall(source)}
    return {name: _sentence(comment) for name, comment in found.items() if comment}


def keys(name, prefix=""):
    """`name` is a kind, or a schema as "module:class"."""
    schema = resolve_name(KINDS[name]).Keys if name in KINDS else resolve_name(name)
    meanings = {}
    for base in reversed(schema.__mro__):
        if base.__module__.startswith("dffp_mpi"):
            meanings |= _comments(inspect.getsource(base))
    rows = []
    for field in msgspec.structs.fields(schema):
        if field.name not in meanings:
            raise ValueError(f"The key {field.name} of {name} needs a comment that says what it means.")
        choices = getattr(msgspec.inspect.type_info(field.type), "types", [msgspec.inspect.type_info(field.type)])
        values = [f"`{value}`" for choice in choices for value in getattr(choice, "values", ())]
        meaning = meanings[field.name] + f" One of {', '.join(values)}." * (len(values) > 1)
        is_plain = isinstance(field.default, str | int | float) and field.default != ""
        default = "required" if field.required else f"`{json.dumps(field.default)}`" if is_plain else ""
        rows.append([f"`{prefix}{field.name}`", meaning, default.replace("Infinity", "inf")])
    width = 2 + any(default for _, _, default in rows)
    return _table(["key", "meaning", "default"][:width], [row[:width] for row in rows]) if rows else ""


def about(module):
    """A module's docstring, but for its first line."""
    return importlib.import_module(module).__doc__.partition("\n\n")[2].strip()


def source(path):
    return f'```python title="{path}"\n{(ROOT / path).read_text().strip()}\n```'


def statuses():
    meanings = _comments(re.search(r"^EXIT_CODES = {\n(.*?)^}", inspect.getsource(result), re.M | re.S)[1])
    rows = [[f"`{status}`", code, meanings[status]] for status, code in result.EXIT_CODES.items()]
    return _table(["status", "exit code", "meaning and cure"], rows)


def commands():
    blocks = []
    for name, purpose in COMMANDS.items():
        choices = next(a for a in build_parser([name])._actions if isinstance(a, argparse._SubParsersAction))
        rows = [
            [
                f"`{', '.join(flag.option_strings)} {flag.metavar or ''}`".replace(" `", "`")
                if flag.option_strings
                else f"`{flag.metavar or flag.dest.upper()}`",
                _sentence(flag.help % vars(flag)),
            ]
            for flag in choices.choices[name]._actions
            if flag.dest != "help"
        ]
        blocks += [f"## `dffp {name}`", _sentence(purpose), _table(["argument", "meaning"], rows)]
    return "\n\n".join(blocks)


def method_table():
    def row(name, method):
        further = {"one T for all agents": method.needs_one_resolvent, "a fixed graph": not method.follows_changes}
        needs = [f"Gᵢ is {_NEEDS[method.needs]}", *(need for need, holds in further.items() if holds)]
        return [f"[`{name}`](#{name})", "; ".join(needs), method.mixing]

    return _table(["method", "needs", "default W"], [row(name, resolve_name(path)) for name, path in METHODS.items()])


def methods():
    return "\n\n".join(
        f"### `{name}`\n\n{inspect.getmodule(resolve_name(path)).__doc__}\n\n{keys(f'{path}.Parameters')}"
        for name, path in METHODS.items()
    )


def names(part):
    """For mkdocstrings: the top-level `api`, or those of `dffp_mpi.operators` that make `agents` or their `parts`."""
    package = dffp_mpi if part == "api" else dffp_mpi.operators
    found = sorted(filter(callable, (getattr(package, name) for name in package.__all__)), key=inspect.isclass)
    if part == "api":
        found.sort(key=lambda public: public.__name__ not in ("solve", "Agent", "Result", "Solver"))
    else:
        functions = filter(inspect.isfunction, found)
        found = [one for one in functions if ("Agent" in str(one.__annotations__["return"])) == (part == "agents")]
    return "\n\n".join(f"::: {public.__module__}.{public.__qualname__}" for public in found)


_PARTS = {part.__name__: part for part in (keys, about, source, statuses, commands, method_table, methods, names)}
