"""Check a table of keys against its schema, and name what is wrong."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import msgspec

from dffp_mpi.errors import InputError
from dffp_mpi.files.hints import nearest

Schema = TypeVar("Schema", bound=msgspec.Struct)

_WORDS = {"int": "a whole number", "float": "a number", "str": "text", "bool": "true or false"}
_WORDS |= {"object": "a table", "array": "a list"}


def check_keys(schema: type[Schema], values: Any, prefix: str = "", others: Sequence[str] = ()) -> Schema:
    """`prefix` is how the user reaches the table, such as "method.". `others` are valid keys beside it."""
    if not isinstance(values, Mapping):
        raise InputError(f"{prefix.rstrip('.')} is {values!r:.60}, but must be a table of keys.")
    fields = {field.name: field for field in msgspec.structs.fields(schema)}
    checked = {}
    for key, value in values.items():
        if key not in fields:
            known = [*fields, *others]
            listed = f"The keys here are {', '.join(known)}." if known else "There are no keys to set here."
            raise InputError(f"The key '{prefix}{key}' is unknown.{nearest(str(key), known)} {listed}")
        checked[key] = _check_value(fields[key].type, value, f"{prefix}{key}")
    for field in fields.values():
        if field.required and field.name not in values:
            raise InputError(f"The key '{prefix}{field.name}' is missing. Add it, or give it with --set.")
    return schema(**checked)


def _check_value(wanted: Any, value: Any, key: str) -> Any:
    if isinstance(wanted, type) and issubclass(wanted, msgspec.Struct):
        return check_keys(wanted, value, f"{key}.")
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(value, float) and math.isnan(value):
        raise InputError(f"{key} is NaN. Give a number.")
    try:
        return msgspec.convert(value, wanted)
    except msgspec.ValidationError as error:
        described = msgspec.inspect.type_info(wanted)
        allowed = getattr(described, "types", [described])
        if isinstance(value, float) and value.is_integer() and msgspec.inspect.IntType in map(type, allowed):
            return _check_value(wanted, int(value), key)
        choices = [choice for one in allowed for choice in getattr(one, "values", [])]
        is_wrong_choice = type(value) in map(type, choices)
        cause = f"give one of {', '.join(map(repr, choices))}" if is_wrong_choice else _plain(str(error))
        raise InputError(f"{key} = {value!r:.60} is not valid: {cause}.") from None


def _plain(message: str) -> str:
    def words(types: re.Match[str]) -> str:
        return " or ".join(_WORDS.get(name, name) for name in types[1].split(" | ") if name != "null")

    return re.sub(r"`([a-z| ]+)`", words, message.replace("Expected", "expected"))
