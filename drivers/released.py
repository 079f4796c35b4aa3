"""The documented names of earlier releases, and where they are now.

Scripts and plug-ins that use them must keep working. This is the one place that knows them. It lies in the
lowest package, because a plug-in may import any of the four first.
"""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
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
# By method: a setting's former name, and its present one.
RENAMED_SETTINGS = {
    "contact": {"equilibrium_s": "pretrigger_s"},
    "flash": {"pre_trigger_s": "pretrigger_s"},
}


def present_setting_name(name: str) -> str:
    return next((renamed[name] for renamed in RENAMED_SETTINGS.values() if name in renamed), name)


class RunSettings(dict[str, Any]):
    """A run's settings under their present names. A former name finds its value too."""

    _renamed: Mapping[str, str] = {}

    @classmethod
    def of(cls, method: str, stored: Mapping[str, Any]) -> "RunSettings":
        renamed = RENAMED_SETTINGS.get(method, {})
        settings = cls({renamed.get(name, name): value for name, value in stored.items()})
        settings._renamed = {former: name for former, name in renamed.items() if name in settings}
        return settings

    def with_former_names(self) -> dict[str, Any]:
        return self | {former: self[former] for former in self._renamed}

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(self._renamed.get(name, name), default)

    def __missing__(self, name: str) -> Any:
        return self[self._renamed[name]]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self._renamed


class WatchedList(list[str]):
    """Reports its changes. Plug-ins change `outcome.warnings` in place, which is now made from notices."""

    def __init__(self, texts: Iterable[str], on_change: Callable[[list[str]], None] = lambda _: None) -> None:
        super().__init__(texts)
        self._on_change = on_change

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        return list, (list(self),)


def _reporting(change: Callable[..., Any]) -> Callable[..., Any]:
    def changed(texts: WatchedList, *arguments: Any, **named: Any) -> Any:
        answer = change(texts, *arguments, **named)
        texts._on_change(texts)
        return answer

    return changed


for _name in ("append", "extend", "insert", "remove", "pop", "clear", "sort", "__setitem__", "__delitem__"):
    setattr(WatchedList, _name, _reporting(getattr(list, _name)))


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
