"""The scripting API. These names are public; see docs/scripting.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from drivers.released import former_attribute
from labcontrol.core.errors import InputError
from labcontrol.core.version import VERSION as __version__

if TYPE_CHECKING:
    from labcontrol.api import analyse, combine, open_store, read, run

__all__ = ["InputError", "__version__", "analyse", "combine", "open_store", "read", "run"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: the analysis process imports this package too, and needs no database.
    if name in __all__:
        return getattr(import_module("labcontrol.api"), name)
    return former_attribute(__name__, name)
