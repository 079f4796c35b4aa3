"""The documented names of earlier releases, and where they are now.

Scripts and plug-ins that use them must keep working. This is the one place that knows them. It lies in the
lowest package, because a plug-in may import any of the four first.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED_MODULES = {
    "hardware_sims.cells": "hardware_sims.samples.cells",
    "labcontrol.errors": "labcontrol.core.errors",
    "labcontrol.methods.filming": "labcontrol.thermography.filming",
    "labcontrol.methods.layers": "labcontrol.core.layers",
    "labcontrol.methods.references": "labcontrol.storage.references",
    "labcontrol.recording": "labcontrol.core.recording",
    "labcontrol.results": "labcontrol.core.results",
    "labcontrol.settings": "labcontrol.core.settings",
    "labcontrol.views": "labcontrol.core.views",
}
# By the package that held them: names, and their present module.
MOVED_NAMES = {
    "labcontrol.methods": dict.fromkeys(
        ("Advice", "Analysis", "Method", "Plan", "load_method", "method_names"), "labcontrol.core.method"
    )
}


def former_attribute(package: str, name: str) -> Any:
    """For a package's `__getattr__`."""
    if module := MOVED_MODULES.get(f"{package}.{name}"):
        return import_module(module)
    if module := MOVED_NAMES.get(package, {}).get(name):
        return getattr(import_module(module), name)
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


class _MovedModules(MetaPathFinder, Loader):
    """An old path gives the very module of the new one, so both hold the same classes."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED_MODULES[module.__name__])


sys.meta_path.append(_MovedModules())
