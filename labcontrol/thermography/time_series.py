"""Frames reduced to a few temperatures each and kept over time, for the methods that watch a sample."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Recording, Stream
from labcontrol.core.results import Outcome
from labcontrol.core.views import Image, Region
from labcontrol.formats.kinds import describe
from labcontrol.thermography.source import CELSIUS_K, CubeSettings, FrameSource

MOST_ROWS, MOST_VALUES = 20_000, 8_000_000
SATURATED_SHARE = 0.1  # of an average's pixels; fewer are defective ones
HOTTEST_K, NOISY_K = 1e6, 1e-3


@dataclass(frozen=True)
class Series:
    time_s: np.ndarray
    temperature_k: np.ndarray  # [time, ...]; NaN where nothing could be read
    frames: np.ndarray  # how many each row averages; 0 for a frozen frame

    def __getitem__(self, rows: np.ndarray | slice) -> "Series":
        return Series(self.time_s[rows], self.temperature_k[rows], self.frames[rows])


def frames_of(recording: Recording, settings: CubeSettings, method: str) -> FrameSource:
    """For a method's check. Raises InputError unless the recording holds frames with sound times."""
    if (stream := recording.streams.get("frames")) is None:
        raise InputError(f"This holds {describe(recording)}. {method} needs infrared frames.")
    if "time_s" in stream.columns:
        time_s = stream.columns["time_s"][0 : stream.rows].astype(float)
        sound = np.abs(time_s) < 1e12
        if len(bad := np.flatnonzero(~sound | (np.diff(np.where(sound, time_s, 0), prepend=-np.inf) < 0))):
            raise InputError(f"time_s is missing or goes back in row {bad[0] + 1}.")
    return FrameSource(stream, settings)


class Track:
    """Once it is full, neighbouring frames share a row, so that its memory is bounded.

    `average` takes frames [time, y, x] to means of their pixels, [time, ...], and must be linear.
    """

    def __init__(self, source: FrameSource, average: Callable[[np.ndarray], np.ndarray]) -> None:
        self._source, self._average = source, average
        shape = average(np.zeros((1, source.height_px, source.width_px))).shape[1:]
        rows = max(2, min(MOST_ROWS, MOST_VALUES // int(np.prod(shape))) // 2 * 2)
        self._sums = np.zeros((rows, *shape))
        self._tallies = np.zeros((rows, 4))  # good frames and their times, all frames and theirs
        self._last: tuple[np.ndarray | None, float] = (None, -np.inf)
        self._noisy = False
        self.read, self.frames_per_row, self.frozen = 0, 1, 0
        self.picture_k = np.full((source.height_px, source.width_px), np.nan, np.float32)
        self.start_s: float | None = None  # as the procedure recorded it
        self.lag_s = 0.0
        self._first_s = -np.inf

    def advance(self, recording: Recording) -> None:
        stream = recording.streams["frames"]
        self.lag_s = stream.attrs.get("lag_s", 0.0)
        for block in stream.blocks(self.read):
            self._add(self._source.time_s(block, self.read), self._source.values(block))
        if (start := recording.streams.get("start")) is not None:
            self._note_start(start)

    def series(self) -> Series:
        """Without the single frames of a long wait, in which the sample may still have been handled."""
        rows = -(-self.read // self.frames_per_row)
        good, good_s, every, every_s = self._tallies[:rows].T
        time_s = np.where(good > 0, good_s / np.maximum(good, 1), every_s / every)
        first = int(np.searchsorted(time_s, self._first_s))
        divisor = np.where(good > 0, good, np.nan)[first:]
        return Series(time_s[first:], (self._sums[first:rows].T / divisor).T, good[first:].copy())

    def thermogram(self, page: str, *regions: Region) -> Image:
        return Image(page, "Thermogram", self.picture_k - np.float32(CELSIUS_K), "°C", regions)

    def warnings(self) -> list[str]:
        if not self.frozen:
            return []
        return [
            f"{self.frozen} of {self.read} frames repeat the picture or the time before, and are left out."
        ]

    def _note_start(self, start: Stream) -> None:
        if start.rows and {"time_s", "first_s"} <= set(start.columns):
            row = start.read(0, 1)
            if np.isfinite([row["time_s"], row["first_s"]]).all():
                self.start_s, self._first_s = float(row["time_s"][0]), float(row["first_s"][0])

    def _add(self, time_s: np.ndarray, values: np.ndarray) -> None:
        good = self._fresh(time_s, values)
        means_k = self._means_k(values)
        means_k[~good] = 0.0
        while (self.read + len(good) - 1) // self.frames_per_row >= len(self._sums):
            self.frames_per_row *= 2
            for store in (self._sums, self._tallies):
                half = len(store) // 2
                store[:half] = store[0::2] + store[1::2]
                store[half:] = 0.0
        rows, firsts = np.unique((self.read + np.arange(len(good))) // self.frames_per_row, return_index=True)
        self._sums[rows] += np.add.reduceat(means_k, firsts)
        self._tallies[rows] += np.add.reduceat(np.c_[good, good * time_s, np.ones(len(good)), time_s], firsts)
        self.read, self.frozen = self.read + len(good), self.frozen + int((~good).sum())
        latest_k = values[-1].astype(float) * self._source.kelvin_per_value
        self.picture_k = np.where(np.abs(latest_k) < HOTTEST_K, latest_k, np.nan).astype(np.float32)

    def _means_k(self, values: np.ndarray) -> np.ndarray:
        scale_k, saturation = self._source.kelvin_per_value, self._source.saturation or np.inf
        limit = HOTTEST_K / scale_k
        if -limit < float(values.min()) and float(values.max()) < min(limit, saturation):
            return self._average(values) * scale_k
        values = values.astype(float)
        valid = (np.abs(values) < limit) & (values < saturation)
        share = self._average(valid)
        share[
            (share == 0) | (self._average(np.isfinite(values) & (values >= saturation)) > SATURATED_SHARE)
        ] = np.nan
        return self._average(np.where(valid, values, 0.0)) / share * scale_k

    def _fresh(self, time_s: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A picture with noise never repeats unless it is frozen. One without noise may."""
        some = values.reshape(len(values), -1)[:, :: 1 + values[0].size // 2000].astype(float)
        some = np.where(np.abs(some) < 1e12, some, 0.0)
        last, last_s = self._last
        change = np.diff(some, axis=0, prepend=some[:1] if last is None else last)
        moved = change.any(axis=1)
        rough = np.abs(np.diff(change, 2, axis=1)) * self._source.kelvin_per_value > NOISY_K
        noisy = np.r_[self._noisy, rough.sum(axis=1) > rough.shape[1] / 2]
        noisy = noisy[np.maximum.accumulate(moved * np.arange(1, len(some) + 1))]
        self._last, self._noisy = (some[-1:], time_s[-1]), bool(noisy[-1])
        return (moved | ~noisy) & (np.diff(time_s, prepend=last_s) > 0)


class Layout(Protocol):
    """Where a method looks in the picture."""

    def average(self, frames: np.ndarray) -> np.ndarray: ...


S = TypeVar("S", bound=CubeSettings)
L = TypeVar("L", bound=Layout)


class TrackedAnalysis(Generic[S, L]):
    """An analysis of a track. `lay_out` takes the settings and the picture's width and height."""

    layout: L

    def __init__(self, settings: S, lay_out: Callable[[S, int, int], L]) -> None:
        self.settings, self._lay_out = settings, lay_out
        self._track: Track | None = None

    def advance(self, recording: Recording) -> None:
        if self._track is None and "frames" in recording.streams:
            source = FrameSource(recording.streams["frames"], self.settings)
            self.layout = self._lay_out(self.settings, source.width_px, source.height_px)
            self._track = Track(source, self.layout.average)
        if self._track is not None:
            self._track.advance(recording)

    def estimate(self) -> Outcome:
        return self.outcome(self._track, final=False) if self._track else Outcome()

    def finish(self) -> Outcome:
        if self._track is None:
            return Outcome(problem="There are no frames.")
        return self.outcome(self._track, final=True)

    def outcome(self, track: Track, final: bool) -> Outcome:
        raise NotImplementedError


def resting_k(mean_k: np.ndarray, sd_k: float | np.ndarray) -> np.ndarray:
    """The picture of a sample at rest, from the mean of a few frames and that mean's noise.

    Where the mean is smooth but for its noise, a parabola replaces it: else that noise would be taken from
    every later frame, as a fixed pattern. Where it is rougher, it shows the camera's own pattern, and stays.
    """
    axes = np.meshgrid(*(np.linspace(-1, 1, n) for n in mean_k.shape), indexing="ij")
    powers = [np.ones(mean_k.shape), *axes, *(a * b for k, a in enumerate(axes) for b in axes[k:])]
    shapes = np.linalg.qr(np.column_stack([(power / sd_k).ravel() for power in powers]))[0]
    scaled = (mean_k / sd_k).ravel()
    sizes = shapes.T @ scaled
    sizes[1:] *= np.abs(sizes[1:]) > 3.5
    smooth = shapes @ sizes
    if np.mean((scaled - smooth) ** 2) > 1.2 + 4 * np.sqrt(2 / scaled.size):
        return mean_k
    return smooth.reshape(mean_k.shape) * sd_k
