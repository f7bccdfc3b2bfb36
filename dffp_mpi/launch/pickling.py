"""Pickle a task with the user's functions in it, for ranks that this process starts. No data file is unpickled."""

import copyreg
import functools
import io
import linecache
import marshal
import operator
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle

from dffp_mpi.errors import InputError, describe, describe_failure

_LruCache = type(functools.cache(len))
_CVXPY_IDS = "cvxpy.lin_ops.lin_utils"


def pack(task: Callable[..., Any]) -> bytes:
    # A notebook's cells are in no file, and a traceback needs their lines.
    cells = {name: entry for name, entry in list(linecache.cache.items()) if len(entry) == 4 and entry[1] is None}
    try:
        packed, submodules = _dumps(task)
        ids = sys.modules.get(_CVXPY_IDS) if b"cvxpy." in packed else None
        return pickle.dumps((sys.argv, cells, packed, submodules, ids and ids.get_id()))
    except Exception as error:
        name, *inner = _path_to_culprit(task, set()) or ["The job"]
        because = f", because of {' → '.join(inner)}" if inner else ""
        raise InputError(
            f"{name} cannot be sent to the ranks{because}: {describe(error)}. "
            "Make that object inside the function that uses it, or drop ranks."
        ) from error


def unpack(pickled: bytes) -> Callable[..., Any]:
    sys.argv, cells, task, submodules, next_id = pickle.loads(pickled)
    linecache.cache.update(cells)
    try:
        if next_id:  # CVXPY would give new variables the ids that those in the task have
            counter = import_module(_CVXPY_IDS).ID_COUNTER
            counter.count = max(counter.count, next_id)
        for name in submodules:
            with suppress(ImportError):  # its name may only look like one that a function uses
                import_module(name)
        return pickle.loads(task)
    except BaseException as error:
        raise InputError(
            f"The ranks could not load your functions: {describe_failure(error)}. They import your modules anew, "
            "so save any that you have changed, or drop ranks."
        ) from error


def _path_to_culprit(value: Any, seen: set[int]) -> list[str] | None:
    """The names that lead from `value` to what cannot be sent. None if only a cycle leads there."""
    seen.add(id(value))
    refused = {name: part for name, part in _parts(value).items() if not _can_pack(part)}
    for name, part in refused.items():
        if id(part) not in seen and (path := _path_to_culprit(part, seen)) is not None:
            return [name, *path]
    return None if refused else []


def _parts(value: Any) -> dict[str, Any]:
    if isinstance(value, FunctionType):
        used = {name: value.__globals__.get(name) for name in _names(value.__code__)}
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                used[name] = cell.cell_contents
        return used | {"its defaults": (value.__defaults__, value.__kwdefaults__)}
    if isinstance(value, MethodType):
        return {"self": value.__self__, value.__name__: value.__func__}
    if isinstance(value, functools.partial):
        return {"its function": value.func, "its arguments": value.args, **value.keywords}
    if isinstance(value, list | tuple | dict):
        return {f"[{key!r}]": part for key, part in (value.items() if isinstance(value, dict) else enumerate(value))}
    return {name: part for name, part in getattr(value, "__dict__", {}).items() if name != "__dict__"}


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that it uses, in its inner functions too."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _can_pack(value: Any) -> bool:
    try:
        return bool(_dumps(value))
    except Exception:
        return False


def _dumps(value: Any) -> tuple[bytes, list[str]]:
    file = io.BytesIO()
    packer = _Packer(file)
    try:
        packer.dump(value)
    finally:
        for module in packer.copied:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue(), packer.submodules()


class _Packer(cloudpickle.Pickler):
    """cloudpickle copies what `__main__` defines. This also copies from other modules that a rank cannot import."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.copied: list[ModuleType] = []
        self._seen = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        self._names: set[str] = set()

    def submodules(self) -> list[str]:
        """The submodules that the code may reach as `package.module`. cloudpickle misses them in inner functions."""
        paths = ((name, *name.split(".")) for name in list(sys.modules))
        return [name for name, top, *rest in paths if rest and top in self._seen and self._names.issuperset(rest)]

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle would drop the name of its file, which a traceback needs
            self._names.update(_names(value))
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, ModuleType) and type(value) is not ModuleType and _is_importable(value):
            return import_module, (value.__name__,)  # cloudpickle knows no module of a class of its own
        if isinstance(value, functools.cached_property):  # it holds a lock
            return type(value), (value.func,), {"attrname": value.attrname}
        if isinstance(value, getattr(sys.modules.get("cvxpy"), "Problem", ())):
            return copyreg.__newobj__, (type(value),), _without_solver(value)  # type: ignore[attr-defined]
        if isinstance(value, _LruCache) and not _is_found_by_name(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, ModuleType | FunctionType | type):
            name = value.__name__ if isinstance(value, ModuleType) else value.__module__
            module = sys.modules.get(name)
            if name not in self._seen and module and module.__name__ == name and not _is_importable(module):
                cloudpickle.register_pickle_by_value(module)
                self.copied.append(module)
            self._seen.add(name)
        return super().reducer_override(value)


def _without_solver(problem: Any) -> dict[str, Any]:
    """A solved CVXPY problem keeps its solver's own objects, which cannot be pickled. Its answer stays."""
    fresh = sys.modules["cvxpy"].Problem(problem.objective, problem.constraints)
    return vars(problem) | vars(fresh) | {"_value": problem.value, "_status": problem.status}


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


def _is_found_by_name(function: Any) -> bool:
    """Whether a rank can import it by its module and name, which is how pickle sends functions."""
    with suppress(AttributeError, KeyError):
        module = sys.modules[function.__module__]
        found = operator.attrgetter(function.__qualname__)(module)
        return found is function and module.__name__ != "__main__" and _is_importable(module)
    return False


def _is_importable(module: ModuleType) -> bool:
    """False for a module that was loaded by its path, or whose import is making this very call."""
    if getattr(module.__spec__, "_initializing", False):
        return False
    top = module.__name__.partition(".")[0]
    return any(finder.find_spec(top, None) for finder in sys.meta_path if hasattr(finder, "find_spec"))
