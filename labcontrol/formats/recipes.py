"""Settings from a recipe file and from KEY=VALUE words."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from labcontrol.errors import InputError
from labcontrol.formats.text import read_text

LIMIT_BYTES = 1_000_000


def read_recipe(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, LIMIT_BYTES))
    except OSError as error:
        raise InputError(f"Cannot read the recipe {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot read the recipe {path}: {error}.") from error


def parse_assignments(words: Iterable[str]) -> dict[str, Any]:
    """A value is TOML, or else a bare word."""
    values = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals or not key.strip():
            raise InputError(f"Write KEY=VALUE, not {word!r}.")
        try:
            (value,) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            value = text.strip()
        values[key.strip()] = value
    return values
