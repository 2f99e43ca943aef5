"""Imports the compiled core of a package alone, where the package around it is slow to import and is not used.

A compiled module can be initialised only once. So a later import of the package is handed the same module, by the usual
machinery, which also makes it an attribute of the package.
"""

from __future__ import annotations

import importlib
import importlib.abc
import importlib.util
import sys
import threading
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


class _Cores(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """The modules that were loaded without their packages."""

    def __init__(self) -> None:
        self.modules: dict[str, ModuleType] = {}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, origin=self.modules[name].__file__) if name in self.modules else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return self.modules[spec.name]

    def exec_module(self, module: ModuleType) -> None:
        """It has run already."""


_cores, _lock = _Cores(), threading.Lock()


def compiled_core(name: str) -> Any:
    with _lock:
        if name not in _cores.modules and name.partition(".")[0] not in sys.modules:
            _load_alone(name)
    return _cores.modules.get(name) or importlib.import_module(name)


def _load_alone(name: str) -> None:
    package = importlib.util.find_spec(name.partition(".")[0])
    spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
    if spec and spec.loader:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules.pop(name, None)  # some modules enter themselves
        _cores.modules[name] = module
        if _cores not in sys.meta_path:
            sys.meta_path.insert(0, _cores)
