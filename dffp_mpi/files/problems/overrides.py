"""Keys that the user lays over those of a problem file."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dffp_mpi.errors import InputError


def override_key(keys: dict[str, Any], dotted: str, value: Any) -> None:
    """Text for `method` is the method's name."""
    _set_key(keys, "method.name" if dotted == "method" and isinstance(value, str) else dotted, value)


def _set_key(keys: dict[str, Any], dotted: str, value: Any) -> None:
    *tables, last = dotted.split(".")
    for name in tables:
        keys = keys.setdefault(name, {})
        if not isinstance(keys, dict):
            raise InputError(f"The key '{dotted}' cannot be set, because '{name}' is no table.")
    if isinstance(value, dict):
        for inner, item in value.items():
            _set_key(keys, f"{last}.{inner}", item)
    else:
        keys[last] = str(value) if isinstance(value, Path) else value


def dotted_keys(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values in nested tables, by their dotted names."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from dotted_keys(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where a value that is not TOML is text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set '{text}' must have the form KEY=VALUE, such as seed=7.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return key.strip(), float(value)  # such as .5, which TOML lacks
    except ValueError:
        return key.strip(), value
