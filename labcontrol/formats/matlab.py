"""MATLAB's files up to version 7. SciPy would load a whole variable; here a cube stays on disk."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Column
from labcontrol.formats.contents import Contents, FileType, refusing
from labcontrol.formats.frames.arrays import Reordered
from labcontrol.formats.numpy_files import FileArray, opener_of

MATRIX, COMPRESSED, STRUCTURE, COMPLEX = 14, 15, 2, 0x800
STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
SMALL_BYTES, VARIABLE_LIMIT, DEPTH_LIMIT = 16_000_000, 100_000, 16
DEFLATE_RATIO = 1032  # the most that zlib can compress
Opener = Callable[[], IO[bytes]]


class _Inflating(io.RawIOBase):
    """A compressed variable as a file. Seeking back starts over."""

    def __init__(self, path: Path, offset: int, size_bytes: int) -> None:
        self._file = path.open("rb")
        self._span = (offset, offset + size_bytes)
        self._rewind()

    def _rewind(self) -> None:
        self._file.seek(self._span[0])
        self._zlib = zlib.decompressobj()
        self._at = 0
        self._ahead = b""

    def read(self, size: int = -1) -> bytes:
        # Reading a little ahead reaches the checksum, which lies behind the padding of the last value.
        parts = [self._ahead]
        have = len(self._ahead)
        while have < size + 16 and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(
                min(65_536, self._span[1] - self._file.tell())
            )
            parts.append(self._zlib.decompress(packed, size + 16 - have))
            if not packed and not parts[-1]:
                raise EOFError("a compressed variable ends early")
            have += len(parts[-1])
        content = b"".join(parts)
        self._ahead = content[size:]
        self._at = self._at + min(size, have)
        return content[:size]

    def seek(self, offset: int, whence: int = 0) -> int:
        if offset < self._at:
            self._rewind()
        while self._at < offset and self.read(min(offset - self._at, 1 << 18)):
            pass
        return self._at

    def tell(self) -> int:
        return self._at

    def close(self) -> None:
        self._file.close()
        super().close()


def read_mat(path: Path) -> Contents:
    contents = Contents("MATLAB file", [], [], trusted=True, type=FileType.MATLAB)
    size_bytes = path.stat().st_size
    with refusing("the MATLAB file"), path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}[file.read(128)[126:]]
        at = 128
        while at < size_bytes:
            file.seek(at)
            kind, length = struct.unpack(f"{order}II", file.read(8))
            if at + 8 + length > size_bytes or kind not in (MATRIX, COMPRESSED):
                raise InputError("it is cut off or damaged inside a variable")
            if kind == COMPRESSED:
                opener = cast(Opener, partial(_Inflating, path, at + 8, length))
                start = 0
                end = DEFLATE_RATIO * length
            else:
                opener = opener_of(path)
                start = at
                end = at + 8 + length
            with opener() as variable:
                for label, column in _Parser(opener, variable, order).arrays(start, end, "", 0):
                    contents.labels.append(label)
                    contents.columns.append(column)
            if len(contents.labels) > VARIABLE_LIMIT:
                raise InputError(f"it has more than {VARIABLE_LIMIT:,} variables")
            at += 8 + length
    return contents


class _Parser:
    def __init__(self, opener: Opener, file: IO[bytes], order: str) -> None:
        self._opener, self._file, self._order = opener, file, order

    def arrays(self, at: int, end: int, label: str, depth: int) -> Iterator[tuple[str, Column]]:
        """The arrays of numbers in the variable at that place: itself, or the fields of a structure."""
        _, at, length, _ = self._element(at, end)
        if not length:
            return
        end = at + length
        flags, at = self._values(at, end)
        kind = int(flags[0]) & 0xFF
        if kind != STRUCTURE and kind not in CLASSES:
            return
        sizes, at = self._values(at, end)
        name, at = self._values(at, end)
        label = label or name.tobytes().decode("latin-1")
        shape = tuple(map(int, sizes))
        if kind == STRUCTURE and math.prod(shape) == 1 and depth < DEPTH_LIMIT:
            width, at = self._values(at, end)
            names, at = self._values(at, end)
            for field in names.reshape(-1, int(width[0])):
                following = self._element(at, end)[3]
                field_name = field.tobytes().split(b"\0")[0].decode("latin-1")
                yield from self.arrays(at, end, f"{label}/{field_name}", depth + 1)
                at = following
        elif kind in CLASSES and label and min(shape) > 0:
            axes = tuple(reversed(range(len(shape))))
            if int(flags[0]) & COMPLEX:
                real, at = self._values(at, end)
                yield label, (real + 1j * self._values(at, end)[0]).reshape(shape, order="F")
                return
            stored, at, length, _ = self._element(at, end)
            dtype = np.dtype(self._order + STORED[stored])
            if length != math.prod(shape) * dtype.itemsize:
                raise InputError(f"{label} is damaged: it is not as large as its shape {shape}")
            yield (
                label,
                Reordered(FileArray(self._opener, at, shape[::-1], dtype), axes, np.dtype(CLASSES[kind])),
            )

    def _element(self, at: int, end: int) -> tuple[int, int, int, int]:
        """Its type, where its data begin, their length, and where the next element begins."""
        self._file.seek(at)
        (word,) = struct.unpack(f"{self._order}I", self._file.read(4))
        if word >> 16:  # up to four bytes share the tag's place
            return word & 0xFFFF, at + 4, min(word >> 16, 4), at + 8
        (length,) = struct.unpack(f"{self._order}I", self._file.read(4))
        if at + 8 + length > end:
            raise InputError("it is damaged: a part of a variable is larger than the whole")
        return word, at + 8, length, at + 8 + length + -length % 8

    def _values(self, at: int, end: int) -> tuple[Any, int]:
        kind, _, length, following = self._element(at, end)
        if length > SMALL_BYTES:
            raise InputError("a complex array or a name in it is too large")
        return np.frombuffer(self._file.read(length), self._order + STORED.get(kind, "u1")), following
