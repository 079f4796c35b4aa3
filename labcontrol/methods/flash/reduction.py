"""Frames, averaged as they arrive into bins that widen with the time since the flash.

A cooling curve is smooth in the logarithm of time, so some forty bins keep what thousands of frames say.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.methods.flash.onset import RECENT, SHORT_FRAMES, find_onset, jumps, probed
from labcontrol.methods.flash.settings import FlashSettings
from labcontrol.thermography.analysis import FrameReader
from labcontrol.thermography.screened import ScreenedFrames
from labcontrol.thermography.screening import SATURATED_SHARE

WIDENING = 1.2
BASELINE_FRAMES = 1000
FLUSH_FRAMES = 64  # single precision adds this many frames without loss
MISSING_SHARE = 0.05
FEWEST_BINS = 8
JUMPED, SPOILED = 1, 2  # a frame's level has leapt, as only a flash's should; or it is frozen or missing


@dataclass(frozen=True)
class History:
    """Every pixel's curve. With a baseline, that is the first bin."""

    shape: tuple[int, int]
    change_k: np.ndarray  # [bin, pixel], from a level that is the pixel's own
    frames: np.ndarray  # [bin]
    # [bin, 2]: two times, from the first frame that shows the flash, whose weighted mean of any cubic
    # is the mean over the bin's frames.
    times_s: np.ndarray
    weights: np.ndarray
    dead: np.ndarray  # [pixel]
    has_baseline: bool
    onset_s: float  # on the recording's axis
    earliest_s: float  # when the flash can have begun, as the times are counted
    period_s: float
    saturated_frames: int

    @property
    def mean_s(self) -> np.ndarray:
        return (self.times_s * self.weights).sum(axis=1)

    def without(self, first: int) -> "History":
        """Leave out that many bins after the flash."""
        kept = np.r_[: int(self.has_baseline), self.has_baseline + first : len(self.frames)]
        parts = {name: getattr(self, name)[kept] for name in ("change_k", "frames", "times_s", "weights")}
        return replace(self, **parts) if first else self

    def at(self, rows: np.ndarray, columns: np.ndarray) -> "History":
        pixels = (rows[:, None] * self.shape[1] + columns).ravel()
        shape = (len(rows), len(columns))
        return replace(self, shape=shape, change_k=self.change_k.take(pixels, axis=1), dead=self.dead[pixels])


class _Bin:
    """Frames are added one by one, so that the sum is the same however they were portioned."""

    def __init__(self, first_s: float, level: np.ndarray) -> None:
        self.first_s = self.last_s = first_s
        self.frames, self.moments = 0, [0.0, 0.0, 0.0]
        self.topped: np.ndarray | None = None  # pixels that were saturated
        self._level = level
        self._total = np.zeros(level.size, np.float32)
        self._recent: np.ndarray | None = None

    def add(self, time_s: float, frame: np.ndarray) -> None:
        if self._recent is None:
            self._recent = frame.astype(self._level.dtype)
        else:
            self._recent += frame
        since_s, self.last_s = time_s - self.first_s, time_s
        self.moments = [total + since_s**power for power, total in enumerate(self.moments, 1)]
        self.frames += 1
        if self.frames % FLUSH_FRAMES == 0:
            self.close()

    def close(self) -> None:
        self._total, self._recent = self.total(), None

    def total(self) -> np.ndarray:
        if self._recent is None:
            return self._total
        count = (self.frames - 1) % FLUSH_FRAMES + 1
        return self._total + (self._recent - count * self._level).astype(np.float32, copy=False)


class _Binning:
    def __init__(self, pixels: int, time_s: np.ndarray, onset: int, lit_s: float) -> None:
        self.onset, self.onset_s = onset, float(time_s[onset])
        steps_s = np.diff(time_s[onset : onset + 3])
        self.period_s = float(steps_s[steps_s > 0].min(initial=np.inf))
        self.earliest_s = float(time_s[onset - 1]) - self.onset_s - self.period_s if onset else -np.inf
        self.row = max(0, onset - BASELINE_FRAMES)
        self.bins: list[_Bin] = []
        self.missing = np.zeros(pixels, np.int32)
        # The bins are narrow again once a long pulse has ended.
        self._end_s = lit_s - 2 * self.period_s if lit_s > SHORT_FRAMES * self.period_s else np.inf
        self._next_s = 0.0
        self._level: np.ndarray | None = None
        self._last = np.empty(0)

    def feed(self, frames: ScreenedFrames, states: np.ndarray) -> None:
        for k, at_s in enumerate((frames.time_s - self.onset_s).tolist()):
            row = frames.first_row + k
            usable = states[row] <= (JUMPED if self.onset <= row <= self.onset + RECENT else 0)
            # The light may have touched the last frame before the onset.
            if row >= self.row and usable and not (row == self.onset - 1 and row >= 3):
                self._add(
                    at_s, frames.values[k].ravel(), _marked(frames.missing, k), _marked(frames.saturated, k)
                )
        self.row = max(self.row, frames.first_row + len(frames.time_s))
        self._last = self._last.copy()  # or it would keep the whole block alive

    def _add(
        self, at_s: float, frame: np.ndarray, absent: np.ndarray | None, topped: np.ndarray | None
    ) -> None:
        if self._level is None:
            self._last = frame
            # Whole numbers, so that multiples of the level are exact.
            self._level = np.round(frame.astype(np.result_type(frame.dtype, np.float32)))
        if absent is not None:
            frame = np.where(absent, self._last, frame)
            # Early on, a neighbouring frame is no stand-in.
            self.missing += absent if len(self.bins) > 1 and self.bins[-1].frames > 2 else 10_000 * absent
        if not self.bins or at_s >= self._next_s:
            if self.bins:
                self.bins[-1].close()
            self.bins.append(_Bin(at_s, self._level))
            origin_s = (self._end_s if at_s >= self._end_s else 0.0) - self.period_s
            self._next_s = (
                origin_s + WIDENING * (at_s - origin_s) + 0.01 * self.period_s if at_s >= 0 else 0.0
            )
            if at_s < self._end_s:
                self._next_s = min(self._next_s, self._end_s)
        current = self.bins[-1]
        current.add(at_s, frame)
        self._last = frame
        if topped is not None:
            current.topped = topped if current.topped is None else current.topped | topped


def _marked(masks: np.ndarray | None, row: int) -> np.ndarray | None:
    """One frame's mask, flat; None if it marks nothing."""
    return masks[row].ravel() if masks is not None and masks[row].any() else None


class Gatherer:
    """Follows a growing stream. Should later frames move the onset, it bins the stream again."""

    def __init__(self, settings: FlashSettings, reader: FrameReader) -> None:
        self._settings, self._reader = settings, reader
        self.shape = reader.crop.shape
        self.lag_s = reader.source.lag_s
        self.time_s, self.level_k = np.empty(0), np.empty(0)
        self._bad = np.zeros(math.prod(self.shape), bool)
        self._states = np.empty(0, np.uint8)
        self._first = np.empty(0)
        self._binning: _Binning | None = None
        self._searched_rows = 0

    def add(self, frames: ScreenedFrames) -> None:
        if frames.bad is not None:
            self._bad = frames.bad.ravel()
        self._trace(frames)
        if self._binning is None or len(self.time_s) >= 2 * self._searched_rows:
            self._search()
        if self._binning is not None:
            self._catch_up(frames.first_row)
            self._binning.feed(frames, self._states)

    def history(self) -> History:
        """Raises NoResultError if there is no flash, or too little after it."""
        self._search()
        if (binning := self._binning) is None:
            raise NoResultError(self._why_no_flash())
        self._catch_up(len(self.time_s))
        bins, pixels = binning.bins, math.prod(self.shape)
        dead = self._bad | (binning.missing > MISSING_SHARE * len(self.time_s))
        topped = {n: part.topped for n, part in enumerate(bins) if part.topped is not None}
        # A pixel that is at the top for most of the time is defective, or a glint.
        dead |= sum(topped.values(), np.zeros(pixels, np.int16)) > 0.6 * len(bins)
        if dead.all():
            raise NoResultError("Every pixel is saturated or missing for most of the recording.")
        saturated = [
            n for n, mask in topped.items() if np.count_nonzero(mask & ~dead) > SATURATED_SHARE * pixels
        ]
        kept = [n for n, part in enumerate(bins) if n not in saturated and self._clear(part, binning)]
        for mask in (topped[n] for n in kept if n in topped):
            dead |= mask
        if len(kept) < FEWEST_BINS:
            raise NoResultError("There are too few usable frames after the flash.")
        frames = np.array([bins[n].frames for n in kept])
        change_k = np.empty((len(kept), pixels), np.float32)
        for row, n in enumerate(kept):
            np.multiply(
                bins[n].total(), self._reader.source.kelvin_per_value / bins[n].frames, out=change_k[row]
            )
        with np.errstate(invalid="ignore", over="ignore"):
            dead |= ~(np.abs(change_k.sum(axis=0)) < 1e12) | (change_k[-1] == change_k[1]) & (
                change_k[-1] == change_k[len(kept) // 2]
            )
        change_k[:, dead] = 0
        offsets_s, weights = _two_points(np.array([bins[n].moments for n in kept]) / frames[:, None])
        times_s = offsets_s + np.array([bins[n].first_s for n in kept])[:, None]
        spans = np.diff(
            np.searchsorted(self.time_s - binning.onset_s, [*(part.first_s for part in bins), np.inf])
        )
        return History(
            self.shape, change_k, frames, times_s, weights, dead, bins[kept[0]].first_s < 0,
            binning.onset_s, binning.earliest_s, binning.period_s, int(spans[saturated].sum()),
        )  # fmt: skip

    def _clear(self, part: _Bin, binning: _Binning) -> bool:
        """Whether a bin is clear of the pulse's edges, where its true shape and the detector's lag show."""
        lit_s, period_s = self._settings.lit_s, binning.period_s
        settled_s = 0.5 * period_s + 5 * self.lag_s
        if part.first_s < 0:
            return True
        if lit_s <= SHORT_FRAMES * period_s:
            return part.first_s >= settled_s + lit_s + min(2 * lit_s, 3 * period_s) * (
                lit_s > 0.15 * period_s
            )
        at_end = part.last_s > lit_s - 1.5 * period_s and part.first_s < lit_s + settled_s
        return part.first_s >= settled_s and not at_end

    def _trace(self, frames: ScreenedFrames) -> None:
        values = probed(frames.values).astype(float)
        present = np.broadcast_to(frames.readable[:, None], values.shape)
        if frames.missing is not None:
            present = present & ~probed(frames.missing)
        if not len(self.time_s):
            self._first = np.full(values.shape[1], np.nan)
        # Each probe counts from its own first value, so that a missing one leaves no step in the level.
        seen = present.any(axis=0) & np.isnan(self._first)
        self._first[seen] = values[present.argmax(axis=0), np.arange(len(seen))][seen]
        change = np.where(present, values - self._first, 0).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
        # A frame that cannot be read keeps the level of the one before.
        known = np.asarray(present.any(axis=1))
        level_k = np.r_[self.level_k[-1] if len(self.level_k) else 0.0, change * frames.kelvin_per_value]
        level_k = level_k[np.maximum.accumulate(known * np.arange(1, len(known) + 1))]
        self.time_s = np.r_[self.time_s, frames.time_s]
        self.level_k = np.r_[self.level_k, level_k]
        state = np.where(known, jumps(self.level_k, len(known)) * JUMPED, SPOILED)
        self._states = np.r_[self._states, state.astype(np.uint8)]

    def _search(self) -> None:
        settings, self._searched_rows = self._settings, len(self.time_s)
        onset = find_onset(self.time_s, self.level_k, settings.lit_s, settings.flash_time_s)
        if onset is None or onset + 3 > len(self.time_s):
            self._binning = None
        elif self._binning is None or self._binning.onset != onset:
            self._binning = _Binning(len(self._bad), self.time_s, onset, settings.lit_s)

    def _catch_up(self, stop: int) -> None:
        assert self._binning is not None
        if self._binning.row < stop:
            for frames in self._reader.again(stop):
                self._binning.feed(frames, self._states)

    def _why_no_flash(self) -> str:
        settings = self._settings
        if settings.flash_time_s is not None:
            onset = find_onset(self.time_s, self.level_k, settings.lit_s)
            if onset is not None:
                when = f"at about {self.time_s[onset]:.6g} s" if onset else "before the first frame"
                return (
                    f"The pictures show no flash at flash_time_s ({settings.flash_time_s:g} s), "
                    f"but one {when}. Correct the setting, or leave it out."
                )
        return "The pictures show no flash: it did not fire, or it warmed the sample by less than the noise."


def _two_points(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's two-point rule, from [bin, 3] moments about any origin. Returns points and weights."""
    mean, second, third = moments.T
    sd = np.sqrt(np.maximum(second - mean**2, 0))
    skew = (third - 3 * mean * second + 2 * mean**3) / np.maximum(sd, 1e-30) ** 3 * (sd > 1e-6 * mean)
    root = np.sqrt(1 + skew**2 / 4)
    points = skew[:, None] / 2 + root[:, None] * [-1, 1]
    return mean[:, None] + sd[:, None] * points, np.abs(points[:, ::-1]) / (2 * root[:, None])
