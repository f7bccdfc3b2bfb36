"""For a package whose public names load on first use."""

import copyreg
import sys
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any


def load_on_first_use(package: str, homes: Mapping[str, str]) -> None:
    """`homes` has the module of each name."""

    class Package(ModuleType):
        def __getattr__(self, name: str) -> Any:
            if name not in homes:
                raise AttributeError(f"module {package!r} has no attribute {name!r}")
            return getattr(import_module(homes[name], package), name)

        def __setattr__(self, name: str, value: Any) -> None:
            """Importing a file such as simplex.py would otherwise put it in the place of the function of that name."""
            if not (name in homes and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

        def __dir__(self) -> list[str]:
            return self.__all__

    sys.modules[package].__class__ = Package
    # cloudpickle sends a plain module by its name, and would refuse this one.
    copyreg.pickle(Package, lambda _: (import_module, (package,)))  # type: ignore
