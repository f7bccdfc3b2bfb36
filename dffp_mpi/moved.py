"""Earlier places of what a user's method imports, if it was written after the example of a built-in one."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each earlier module with its present one, and the names that changed.
_MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "dffp_mpi.operators.compiled": ("dffp_mpi.kernels.compiling", {}),
    "dffp_mpi.transport.network": ("dffp_mpi.transport.exchange", {"Network": "Exchange"}),
}


class _Importer:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home, renamed = _MOVED[module.__name__]
        names = {name: value for name, value in vars(import_module(home)).items() if not name.startswith("_")}
        vars(module).update(names | {old: names[new] for old, new in renamed.items()})


def keep_importable() -> None:
    sys.meta_path.append(_Importer())
