"""Cedip's .ptw, which FLIR's SC5000 and SC7000 cameras write too."""

import math
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice
from labcontrol.formats.contents import Contents, FileType, refusing
from labcontrol.formats.cubes import Frames, add_stamps, check_size, unwrapped, whole_frames

HEADER_BYTES = 411
STAMP_AT = 80
STAMP = struct.Struct("<4B76xBH")
SCENE = {"emissivity": 141, "reflected_k": 145, "housing_k": 212, "integration_s": 407}
FAST_S = 0.02  # frames closer together than this need the stamps' microseconds


def read_ptw(path: Path) -> Contents:
    notices: list[Notice] = []
    with path.open("rb", buffering=0) as file:
        head = file.read(HEADER_BYTES)
        if len(head) < HEADER_BYTES:
            raise InputError("it is cut off inside its header")
        first, header_bytes, _, pixels, promised = struct.unpack_from("<5I", head, 11)
        width_px, height_px = struct.unpack_from("<HH", head, 377)
        check_size(width_px, height_px)
        if first < HEADER_BYTES or pixels not in (0, width_px * height_px):
            raise InputError("its header is damaged: the sizes in it disagree")
        pixel_bytes = 2 * width_px * height_px
        stride = header_bytes + pixel_bytes
        count = whole_frames(path.stat().st_size - first, stride, promised, notices)
        stamps = np.full((count, 6), np.nan)
        for k in range(count if header_bytes > 160 else 0):
            file.seek(first + k * stride + STAMP_AT)
            stamps[k] = STAMP.unpack(
                file.read(min(STAMP.size, header_bytes - STAMP_AT)).ljust(STAMP.size, b"\0")
            )

    def read(rows: range) -> Iterator[np.ndarray]:
        with path.open("rb", buffering=0) as file, refusing("a frame"):
            for k in rows:
                file.seek(first + k * stride + header_bytes)
                yield np.frombuffer(file.read(pixel_bytes), "<u2").reshape(height_px, width_px)

    scene = {name: struct.unpack_from("<f", head, at)[0] for name, at in SCENE.items()}
    attrs = {name: value for name, value in scene.items() if 0 < value < math.inf}
    frames = Frames((count, height_px, width_px), np.dtype("u2"), read)
    contents = Contents("Cedip recording", ["counts"], [frames], notices, attrs, type=FileType.CAMERA)
    minute, hour, hundredths, second, thousandths, millionths = stamps.T
    stamps_ms = 1000 * (3600 * hour + 60 * minute + second) + 10 * hundredths + thousandths
    stamps_s = unwrapped((stamps_ms - stamps_ms[0]) / 1000, 86_400)
    if stamps_s[-1] < FAST_S * (count - 1) and millionths.max() < 1000:
        stamps_s += millionths / 1e6
    add_stamps(contents, stamps_s)
    return contents
