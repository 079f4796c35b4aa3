"""Finding the frames and their times among arrays that other people have named and shaped."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice
from labcontrol.core.recording import Column
from labcontrol.core.units import format_size
from labcontrol.formats.contents import CUT_OFF, AmbiguousColumnsError, Contents, FileType
from labcontrol.formats.cubes import Frames, Rescaled, check_size
from labcontrol.formats.frames.researchir import unit_label
from labcontrol.formats.kinds import DIMENSIONS, STREAM_MEMBER, UNITS, normalise
from labcontrol.formats.numpy_files import IN_MEMORY_BYTES

FRAME_NAMES = ("temperature_k", "temperature_c", "temperature_f", "counts")
TIME = re.compile(r"(?:t|times?|time_?stamps?|time_s|time_ms)(?:_(s|sec|seconds|ms|us|ns|min))?")
SECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
COLDEST_K = 150.0  # no infrared camera sees less, so smaller numbers are probably in °C


class Reordered:
    """An array with its axes in another order, which stays on disk if its new first axis allows."""

    def __init__(self, base: Column, axes: tuple[int, ...], dtype: np.dtype | None = None) -> None:
        dtype = base.dtype if dtype is None else dtype
        if isinstance(base, Reordered):
            axes = tuple(base.axes[k] for k in axes)
            base = base.base
        self.base: Column = base
        self.axes: tuple[int, ...] = axes
        self.dtype = dtype
        self.shape = tuple(base.shape[k] for k in axes)
        self._whole: np.ndarray | None = None

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        if self.axes[0] == 0:
            values = self.base[rows].transpose(self.axes)
        elif along := getattr(self.base, "along", None):
            values = along(self.axes[0], rows).transpose(self.axes)
        else:
            self._whole = _load(self.base) if self._whole is None else self._whole
            values = self._whole.transpose(self.axes)[rows]
        return np.ascontiguousarray(values, self.dtype)


def flattened(contents: Contents) -> Contents:
    """MATLAB has no vectors or plain numbers, only matrices with one row or one column."""
    if not contents.type.nests_arrays:
        return contents
    columns = [
        _load(c).ravel() if c is not None and len(c.shape) == 2 and 1 in c.shape else c
        for c in contents.columns
    ]
    return replace(contents, columns=columns)


def short_label(label: str) -> str:
    """Without the groups or structures that it lies in."""
    name, bracket, unit = label.partition(" (")
    return name.rpartition("/")[2] + bracket + unit


def frame_arrays(contents: Contents) -> dict[str, Column] | None:
    """The arrays under this program's names, or None if there are no frames. Adds to notices and attrs."""
    items = [(short_label(label), column) for label, column in contents.items()]
    others = {label: column for label, column in items if STREAM_MEMBER.fullmatch(label)}
    items = [item for item in items if item[0] not in others]
    if (found := _cube(contents, items)) is None:
        return None
    label, cube = found
    named = {normalise(name): column for name, column in items if len(column.shape) < 2}
    for key in ("frame_rate_hz", "kelvin_per_count"):
        if key in named and math.prod(named[key].shape) == 1:
            contents.attrs[key] = float(np.real(_load(named[key])).ravel()[0])
        if not 0 < contents.attrs.get(key, 1) < 1e7:
            del contents.attrs[key]
    time_s = _times(contents, named)
    cube = _time_first(contents, label, cube, time_s)
    check_size(cube.shape[-1], math.prod(cube.shape[1:-1]))
    if time_s is not None and any(notice.code == CUT_OFF for notice in contents.notices):
        count = min(time_s.shape[0], cube.shape[0])
        time_s = time_s[0:count]
        cube = _first_frames(cube, count)
    arrays = {_name(contents, label, cube): cube, **others}
    kept = {"time_s": time_s, "radiometry": dict(items).get("radiometry")}
    kept |= {name: named.get(name) for name in ("frame_id", "simulated")}
    return arrays | {name: column for name, column in kept.items() if column is not None}


def _cube(contents: Contents, items: list[tuple[str, Column]]) -> tuple[str, Column] | None:
    for wanted in FRAME_NAMES:
        found = [item for item in items if len(item[1].shape) > 1 and _plain(item[0]) == wanted]
        if len(found) == 1 and len(found[0][1].shape) not in DIMENSIONS["counts"]:
            raise InputError(f"{wanted} must have 2 or 3 axes, not the shape {found[0][1].shape}")
        if found:
            break
    else:
        found = [(label, c) for label, c in items if len(c.shape) == 3 or (len(c.shape) == 2 and not label)]
    if len(found) > 1:
        names = ", ".join(label for label, c in contents.items() if any(c is other for _, other in found))
        raise AmbiguousColumnsError(f"several of its arrays could be the frames ({names[:200]})", contents)
    if found and (found[0][1].dtype.kind not in "iuf" or 0 in found[0][1].shape):
        raise InputError(f"{found[0][0] or 'its array'} is empty, or must hold real numbers")
    return found[0] if found else _numbered(items)


def _numbered(items: list[tuple[str, Column]]) -> tuple[str, Column] | None:
    """Pictures named Frame1, Frame2 and so on."""
    matches = [(re.fullmatch(r"(\D*)(\d{1,9})", label), c) for label, c in items if len(c.shape) == 2]
    pictures = {int(match[2]): column for match, column in matches if match}
    if len(pictures) < 2 or len({match[1] for match, _ in matches if match}) > 1:
        return None
    ordered = [pictures[number] for number in sorted(pictures)]

    def read(rows: range) -> Iterator[np.ndarray]:
        # A fresh view of each, so that none is kept in memory.
        return (_load(Reordered(ordered[k], (0, 1))) for k in rows)

    return "", Frames((len(ordered), *ordered[0].shape), ordered[0].dtype, read)


def _times(contents: Contents, named: dict[str, Column]) -> Column | None:
    found = {name: m for name, c in named.items() if len(c.shape) == 1 and (m := TIME.fullmatch(name))}
    if len(found) > 1 and "time_s" not in found:
        raise AmbiguousColumnsError(
            f"several of its arrays could be the times ({', '.join(found)})", contents
        )
    if not found:
        return None
    name = "time_s" if "time_s" in found else next(iter(found))
    if "stamp" in name and not found[name][1]:
        contents.notices.append(
            Notice("unit-assumed", f"The file gives no unit for {name}; it was taken as seconds.")
        )
    factor = SECONDS.get(found[name][1])
    return Rescaled(named[name], factor) if factor else named[name]


def _time_first(contents: Contents, label: str, cube: Column, time_s: Column | None) -> Column:
    """MATLAB's users put time last. This program's own names promise that it comes first."""
    matlab = contents.type is FileType.MATLAB
    last = len(cube.shape) - 1
    fitting = [axis for axis in (0, last) if time_s is not None and cube.shape[axis] == time_s.shape[0]]
    if len(fitting) == 1 and contents.type.nests_arrays:
        axis = fitting[0]
    else:
        axis = last if matlab and label and isinstance(cube, Reordered) and label not in FRAME_NAMES else 0
        if matlab and label:
            contents.notices.append(
                Notice(
                    "axis-assumed",
                    f"Nothing tells which axis of {label} ({' × '.join(map(str, cube.shape))}) is time. The "
                    f"{'last' if axis else 'first'} was taken; a vector time_s beside it would decide.",
                )
            )
    return Reordered(cube, (axis, *range(last))) if axis else cube


def _name(contents: Contents, label: str, cube: Column) -> str:
    if _plain(label) in FRAME_NAMES:
        return _plain(label)
    if stated := unit_label(label.partition(" (")[2]):
        return stated
    if cube.dtype.kind in "iu":
        return "counts"
    frame = cube[0:1]
    typical = float(np.median(finite)) if len(finite := frame[np.isfinite(frame)]) else math.nan
    if 5 < typical < COLDEST_K and contents.type is FileType.RESEARCHIR:
        contents.notices.append(
            Notice(
                "unit-assumed",
                f"The file gives no unit. Its values, about {typical:.4g}, were taken as °C. "
                "If they are in kelvin, set columns to temperature_k.",
            )
        )
        return "temperature_c"
    if 5 < typical < COLDEST_K or contents.type is not FileType.BARE_CUBE:
        contents.notices.append(
            Notice(
                "unit-assumed",
                f"The file gives no unit. Its values, about {typical:.4g}, were taken as kelvin. "
                f"If they are in °C, set columns to temperature_c{f'={label}' if label else ''}.",
            )
        )
    return "temperature_k"


def _plain(label: str) -> str:
    """A name of this program's needs no unit beside it."""
    whole, bare = normalise(label), normalise(label.partition(" (")[0])
    return bare if bare in (*FRAME_NAMES, *UNITS) else whole


def _first_frames(cube: Column, count: int) -> Column:
    return Frames((count, *cube.shape[1:]), cube.dtype, lambda rows: cube[rows.start : rows.stop])


def _load(column: Column) -> np.ndarray:
    if math.prod(column.shape) * column.dtype.itemsize > IN_MEMORY_BYTES // 2:
        raise InputError(
            f"an array of more than {format_size(IN_MEMORY_BYTES // 2)} can be read only a frame at a time; "
            "save it as [y, x, time], or with -v7.3"
        )
    return column[0 : column.shape[0]] if column.shape else np.asarray(column)
