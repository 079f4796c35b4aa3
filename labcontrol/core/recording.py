"""Raw data as analysis sees it, whether it is live, stored or imported."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from labcontrol.core.notices import Notice, warning_texts

BLOCK_BYTES = 16 << 20


class Column(Protocol):
    """An array that may lie on disk. Only slices of its first axis are read."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Stream:
    """Columns that share their first axis."""

    columns: Mapping[str, Column]
    rows: int
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def row_bytes(self) -> int:
        return sum(math.prod(c.shape[1:]) * c.dtype.itemsize for c in self.columns.values())

    @property
    def block_rows(self) -> int:
        return max(1, BLOCK_BYTES // max(1, self.row_bytes))

    def read(self, start: int = 0, stop: int | None = None) -> dict[str, np.ndarray]:
        rows = slice(start, self.rows if stop is None else min(stop, self.rows))
        return {name: column[rows] for name, column in self.columns.items()}

    def blocks(self, start: int = 0) -> Iterator[dict[str, np.ndarray]]:
        for first in range(start, self.rows, self.block_rows):
            yield self.read(first, first + self.block_rows)


@dataclass(frozen=True)
class Recording:
    streams: Mapping[str, Stream]
    simulated: bool = False
    # Of a user's file: its format and which column became what, and what the user must be told about it.
    read_as: str = ""
    warnings: tuple[str, ...] = ()  # the texts of the notices, which follow from them
    notices: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        if self.notices:
            object.__setattr__(self, "warnings", tuple(warning_texts(self.notices)))

    @property
    def rows(self) -> dict[str, int]:
        return {name: stream.rows for name, stream in self.streams.items()}

    @property
    def size_bytes(self) -> int:
        return sum(stream.rows * stream.row_bytes for stream in self.streams.values())

    def up_to(self, rows: Mapping[str, int]) -> "Recording":
        """The recording as it stood when its streams had that many rows."""
        streams = {name: replace(self.streams[name], rows=count) for name, count in rows.items()}
        return replace(self, streams=streams)
