"""Load a function or class that the user names as "file.py:name"."""

import hashlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

from dffp_mpi.errors import InputError, describe_failure
from dffp_mpi.files.hints import nearest


def load_definition(reference: str, folder: Path, key: str) -> Any:
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not name:
        raise InputError(f"{key} = '{reference}' must have the form file.py:name.")
    path = folder / file
    if not path.is_file():
        raise InputError(f"{key}: the file {path} does not exist. Check the path.")
    module_name = f"dffp_user_{hashlib.sha256(bytes(path.resolve()) + path.read_bytes()).hexdigest()[:12]}"
    if module_name not in sys.modules:
        spec = importlib.util.spec_from_file_location(module_name, path)
        assert spec and spec.loader
        sys.modules[module_name] = importlib.util.module_from_spec(spec)
        sys.path.append(str(path.resolve().parent))  # it may import its neighbours
        try:
            spec.loader.exec_module(sys.modules[module_name])
        except BaseException as error:
            del sys.modules[module_name]
            raise InputError(f"{path} could not be loaded: {describe_failure(error)}") from error
    defined = vars(sys.modules[module_name])
    if not callable(defined.get(name)):
        raise InputError(f"{path} defines no function or class '{name}'.{nearest(name, list(defined))}")
    return defined[name]
