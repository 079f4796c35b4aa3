"""Entry points, through which methods, samples and drivers are found."""

import sys
from functools import cache
from importlib.metadata import EntryPoints, entry_points


def plugins(group: str) -> EntryPoints:
    return _scan(group, tuple(sys.path))


@cache
def _scan(group: str, path: tuple[str, ...]) -> EntryPoints:
    """A scan reads every installed package's metadata, which takes tens of milliseconds."""
    return entry_points(group=group)
