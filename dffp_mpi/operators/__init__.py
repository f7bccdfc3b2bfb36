"""Agents and the operators to build them from. __init__.pyi lists them, and each is loaded when it is first used."""

import ast as _ast
from pkgutil import get_data as _get_data

from dffp_mpi.lazy import load_on_first_use as _load_on_first_use

_STUB = _ast.parse(_get_data(__name__, "__init__.pyi") or "").body
_HOMES = {name.name: str(line.module) for line in _STUB if isinstance(line, _ast.ImportFrom) for name in line.names}

__all__ = sorted(_HOMES)
_load_on_first_use(__name__, _HOMES)
