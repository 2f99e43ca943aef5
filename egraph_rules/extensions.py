"""Imports the compiled core of a package alone, where the package around it is slow to import and is not used."""

from __future__ import annotations

import importlib
import importlib.machinery
import importlib.util
import sys
from typing import Any


def compiled_core(name: str) -> Any:
    if name not in sys.modules:
        package = importlib.util.find_spec(name.partition(".")[0])
        spec = package and importlib.machinery.PathFinder.find_spec(name, package.submodule_search_locations)
        if spec and spec.loader:
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules[name] = module
    return sys.modules.get(name) or importlib.import_module(name)
