"""What the readers of frames share: columns that stay on disk, limits of size, and time stamps."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice
from labcontrol.core.recording import Column
from labcontrol.formats.contents import CUT_OFF, Contents

PIXEL_LIMIT, FRAME_LIMIT = 32_000_000, 5_000_000


@dataclass(frozen=True)
class Frames:
    """Frames that are read or decoded one by one."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[range], Iterable[np.ndarray]]

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        wanted = range(self.shape[0])[rows]
        values = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        for k, frame in enumerate(self.read(wanted)):
            if frame.shape != self.shape[1:] or not np.can_cast(frame.dtype, self.dtype):
                raise InputError(f"frame {wanted[k] + 1} differs from the first in size or type")
            values[k] = frame
        return values


@dataclass(frozen=True)
class Rescaled:
    column: Column
    factor: float
    offset: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.column.shape

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.column.dtype, np.float32 if len(self.shape) > 1 else np.float64)

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.column[rows].astype(self.dtype) * self.factor + self.offset


def check_size(width_px: int, height_px: int) -> None:
    if not (width_px > 0 and height_px > 0 and width_px * height_px <= PIXEL_LIMIT):
        raise InputError(
            f"it gives its frames {width_px} × {height_px} pixels; they may have 1 to {PIXEL_LIMIT:,}"
        )


def whole_frames(present_bytes: int, frame_bytes: int, promised: int, notices: list[Notice]) -> int:
    """How many frames to read. A recorder that was killed may have left its count at 0."""
    whole = max(present_bytes, 0) // frame_bytes
    if not whole:
        raise InputError("it is cut off before the end of its first frame")
    if whole < promised:
        notices.append(
            Notice(
                CUT_OFF,
                f"The file is cut off: of its {promised:,} frames, the {whole:,} whole ones were read.",
            )
        )
    elif whole > promised:
        used = "all were read" if not promised else "the rest was left out"
        notices.append(
            Notice(
                "file-longer-than-stated",
                f"The file's header counts {promised:,} frames, but there is room for {whole:,}; {used}.",
            )
        )
    count = min(whole, promised or whole)
    if count > FRAME_LIMIT:
        raise InputError(f"it has more than {FRAME_LIMIT:,} frames")
    return count


def add_stamps(contents: Contents, stamps_s: np.ndarray) -> None:
    """Give the frames `time_s`, from 0, if their stamps can be used. NaN is a frame without one."""
    time_s = stamps_s - stamps_s[0]
    steps_s = np.diff(time_s)
    if np.isnan(stamps_s).all():
        return
    if len(bad := np.flatnonzero(~(steps_s >= 0))) or (len(steps_s) and not time_s[-1]):
        fault = f"are missing or go back at frame {bad[0] + 2}" if len(bad) else "stand still"
        contents.notices.append(
            Notice("times-unused", f"The time stamps {fault}, so they were not used. Set frame_rate_hz.")
        )
        return
    if not steps_s.all():
        rows = np.arange(len(time_s))
        line_s = np.polyval(np.polyfit(rows, time_s, 1), rows)
        even = np.abs(line_s - time_s).max() <= 0.75 * steps_s[steps_s > 0].min()
        time_s = line_s - line_s[0] if even else time_s
        contents.notices.append(
            Notice(
                "times-mended",
                f"{np.sum(steps_s == 0):,} frames have the same time stamp as the one before"
                + (", so the frames were spaced evenly between the stamps." if even else "."),
            )
        )
    contents.labels.append("time_s")
    contents.columns.append(time_s)


def unwrapped(stamps_s: np.ndarray, period_s: float) -> np.ndarray:
    """Stamps of a clock that starts over, as at midnight."""
    return stamps_s + period_s * np.cumsum(np.diff(stamps_s, prepend=stamps_s[0]) < -period_s / 2)
