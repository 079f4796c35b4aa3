"""Raw streams on disk, as uncompressed Zarr version 3.

The zarr library reads these files, but does not write them: its `append` announces rows before they
exist and rewrites the last chunk each time. Here rows go into their chunk first, and only then is the
array's shape replaced, so a kill at any moment leaves an array that is whole.
"""

import json
import math
import threading
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.recording import BLOCK_BYTES, Recording, Stream
from labcontrol.storage.files import patiently, replacing, sync

Manifest = dict[str, dict[str, int]]  # "stream/column": rows and crc32


class RawArray:
    def __init__(
        self, folder: Path, shape: tuple[int, ...], dtype: np.dtype, chunk_rows: int, crc32: int = 0
    ) -> None:
        self.folder, self.shape, self.dtype, self.chunk_rows, self.crc32 = (
            folder,
            shape,
            dtype,
            chunk_rows,
            crc32,
        )
        self._row_bytes = math.prod(shape[1:]) * dtype.itemsize

    @classmethod
    def open(cls, folder: Path) -> "RawArray":
        meta = json.loads(patiently((folder / "zarr.json").read_bytes))
        chunk_rows = meta["chunk_grid"]["configuration"]["chunk_shape"][0]
        return cls(
            folder, tuple(meta["shape"]), np.dtype(meta["data_type"]), chunk_rows, meta["attributes"]["crc32"]
        )

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        values = np.empty((max(0, rows.stop - rows.start), *self.shape[1:]), self.dtype)
        for path, offset, part in self._parts(rows.start, values):
            with path.open("rb") as file:
                file.seek(offset)
                if file.readinto(part.data) != part.nbytes:
                    raise OSError(f"{path} is cut short")
        return values

    def write(self, values: np.ndarray) -> list[Path]:
        """Put rows behind the last; readers see them after `commit`. Returns the files touched."""
        values = np.ascontiguousarray(values, self.dtype)
        if values.shape[1:] != self.shape[1:]:
            raise ValueError(f"rows of {self.folder.name} must be shaped {self.shape[1:]}")
        parts = self._parts(self.shape[0], values)
        for path, offset, part in parts:
            with path.open("r+b" if offset else "wb") as file:
                if not offset:
                    file.truncate(self.chunk_rows * self._row_bytes)  # Zarr's chunks are always whole
                file.seek(offset)
                file.write(part.data)
        self.crc32 = zlib.crc32(values.data, self.crc32)
        self.shape = (self.shape[0] + len(values), *self.shape[1:])
        return [path for path, _, _ in parts]

    def commit(self) -> Path:
        grid = {"name": "regular", "configuration": {"chunk_shape": [self.chunk_rows, *self.shape[1:]]}}
        return _write_node(
            self.folder,
            "array",
            {"crc32": self.crc32},
            shape=self.shape,
            data_type=self.dtype.name,
            chunk_grid=grid,
            chunk_key_encoding={"name": "default", "configuration": {"separator": "."}},
            fill_value=[0, 0] if self.dtype.kind == "c" else 0,
            codecs=[{"name": "bytes", "configuration": {"endian": "little"}}],
        )

    def is_intact(self) -> bool:
        crc32 = 0
        try:
            for start in range(0, self.shape[0], self.chunk_rows):
                crc32 = zlib.crc32(self[start : min(start + self.chunk_rows, self.shape[0])].data, crc32)
        except OSError:
            return False
        return crc32 == self.crc32

    def _parts(self, start: int, values: np.ndarray) -> list[tuple[Path, int, np.ndarray]]:
        parts = []
        done = 0
        while done < len(values):
            chunk, row = divmod(start + done, self.chunk_rows)
            part = values[done : done + self.chunk_rows - row]
            name = f"c.{chunk}" + ".0" * (len(self.shape) - 1)
            parts.append((self.folder / name, row * self._row_bytes, part))
            done += len(part)
        return parts


class RawWriter:
    """Appends survive a kill as soon as they return; a thread pushes them past the disk's cache
    each second.
    """

    def __init__(self, folder: Path, simulated: bool) -> None:
        folder.mkdir()
        self.folder = folder
        self.rows: dict[str, int] = {}
        self._arrays: dict[tuple[str, str], RawArray] = {}
        self._unsynced = {_write_node(folder, "group", {"simulated": simulated})}
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._syncer = threading.Thread(target=self._keep_synced, name="raw sync", daemon=True)
        self._syncer.start()

    def append(self, stream: str, columns: Mapping[str, Any], attrs: Mapping[str, Any] | None = None) -> None:
        """`attrs` are taken from a stream's first block."""
        blocks = {name: np.atleast_1d(values) for name, values in columns.items()}
        (count,) = {len(values) for values in blocks.values()}
        if count == 0 or self._closed.is_set():
            return
        if stream not in self.rows:
            self._arrays |= {
                (stream, name): self._create(stream, name, values) for name, values in blocks.items()
            }
        arrays = {name: array for (owner, name), array in self._arrays.items() if owner == stream}
        touched = [path for name, array in arrays.items() for path in array.write(blocks[name])]
        touched += [array.commit() for array in arrays.values()]
        if stream not in self.rows:  # last, because readers take this file as the sign of a whole stream
            touched.append(
                _write_node(self.folder / stream, "group", {**(attrs or {}), "columns": list(blocks)})
            )
        self.rows = {**self.rows, stream: self.rows.get(stream, 0) + count}
        with self._lock:
            self._unsynced.update(touched)

    def close(self) -> None:
        self._closed.set()
        self._syncer.join()

    def _create(self, stream: str, name: str, values: np.ndarray) -> RawArray:
        if not (stream.isidentifier() and name.isidentifier()) or values.dtype.kind not in "iufc":
            raise ValueError(
                f"{stream}/{name} cannot be stored: names are identifiers and values are numbers"
            )
        folder = self.folder / stream / name
        folder.mkdir(parents=True)
        # A chunk holds some hundred blocks, so that small tables stay small and long recordings
        # have few files.
        chunk_rows = max(1, min(max(256 * len(values), 1024), 1 << 17, BLOCK_BYTES // values[0].nbytes))
        return RawArray(folder, (0, *values.shape[1:]), np.dtype(values.dtype.name), chunk_rows)

    def _keep_synced(self) -> None:
        closed = False
        while not closed:
            closed = self._closed.wait(1.0)
            with self._lock:
                paths = self._unsynced
                self._unsynced = set()
            for path in sorted(paths, key=lambda path: path.name == "zarr.json"):
                with suppress(OSError):  # a failing disk shows in the next append
                    sync(path)


def open_raw(folder: Path) -> Recording:
    """The rows that are whole at this moment. A run that was killed before its first block has none."""
    try:
        streams = {}
        for node in sorted(folder.glob("*/zarr.json")):
            attrs = json.loads(node.read_bytes())["attributes"]
            arrays = {name: RawArray.open(node.parent / name) for name in attrs.pop("columns")}
            streams[node.parent.name] = Stream(arrays, min(a.shape[0] for a in arrays.values()), attrs)
        simulated = (
            bool(streams) and json.loads((folder / "zarr.json").read_bytes())["attributes"]["simulated"]
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"The raw data in {folder} are damaged: {error}") from error
    return Recording(streams, simulated)


def raw_arrays(folder: Path) -> dict[str, RawArray]:
    streams = open_raw(folder).streams
    return {
        f"{name}/{column}": array
        for name, stream in streams.items()
        for column, array in stream.columns.items()
        if isinstance(array, RawArray)
    }


def manifest(folder: Path) -> Manifest:
    return {
        name: {"rows": array.shape[0], "crc32": array.crc32} for name, array in raw_arrays(folder).items()
    }


def _write_node(folder: Path, kind: str, attributes: Mapping[str, Any], **fields: Any) -> Path:
    path = folder / "zarr.json"
    with replacing(path) as partial:
        partial.write_bytes(
            json.dumps({"zarr_format": 3, "node_type": kind, "attributes": attributes, **fields}).encode()
        )
    return path
