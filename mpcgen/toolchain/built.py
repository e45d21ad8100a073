"""The parent of every module that `load_package` makes, so that their classes unpickle in a new process.

Pickles name this module, so it must keep its name and its place.
"""

import os
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .loading import load_package

__path__: list[str] = []


class _Finder:
    """Loads a package from the folder that ends its module's name."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith(f"{__name__}.") else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        folder = os.fsdecode(bytes.fromhex(spec.name.rpartition("_")[2]))
        module = load_package(folder)
        if module.__name__ != spec.name:
            raise ImportError(
                f"{folder} now holds another build; use its Controller instead of the saved one."
            )
        return module

    def exec_module(self, module: ModuleType) -> None:
        """It has run already."""


sys.meta_path.append(_Finder())  # type: ignore[arg-type]
