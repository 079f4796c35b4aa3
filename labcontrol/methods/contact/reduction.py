"""Frames, compressed into cosine modes as they arrive, and then into a few stretches of time."""

from dataclasses import dataclass, field, replace

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.core.recording import Recording
from labcontrol.methods.contact.modes import Modes, cosines
from labcontrol.methods.contact.settings import MOST_MODES, ContactSettings, plate_crop
from labcontrol.numerics.noise import roughness, white_noise_sd
from labcontrol.thermography.screened import FrameState, ScreenedFrames
from labcontrol.thermography.screening import nearest_outside
from labcontrol.thermography.source import FrameSource
from labcontrol.thermography.time_series import RowSums

SLOTS = 1024  # when they are full, neighbours merge, so memory does not grow
BINS_BEFORE, BINS_HEATED, FEWEST_HEATED = 3, 20, 6
MOST_HOLES = 0.05  # of the plate's pixels; with more, the stand-ins would make up a part of the map
LEAST_NOISE = 2e-4  # of the temperature's rise, for data that have none


@dataclass(frozen=True)
class Course:
    """The modes' course in time, as means over bins. Times are from the start of the heating."""

    modes: Modes
    pixels: tuple[int, int]
    rise_k: np.ndarray  # [mode, bin], above the plate's starting mean
    frames: np.ndarray  # [bin]
    instants_s: np.ndarray  # [instant]
    averaging: np.ndarray  # [bin, instant]
    frame_variance_k2: np.ndarray  # [mode]
    noise_k: float  # of a pixel
    start_s: float
    start_sd_s: float
    warnings: list[str] = field(default_factory=list)

    @property
    def time_s(self) -> np.ndarray:
        return self.averaging @ self.instants_s

    @property
    def duration_s(self) -> float:
        return float(self.instants_s[-1])

    def first(self, count: int) -> "Course":
        return replace(
            self,
            modes=self.modes.first(count),
            rise_k=self.rise_k[:count],
            frame_variance_k2=self.frame_variance_k2[:count],
        )


class Compression:
    def __init__(self, settings: ContactSettings, source: FrameSource) -> None:
        self.crop = plate_crop(settings, source.width_px, source.height_px)
        self.pixels = self.crop.shape
        pixel_m = settings.pixel_size_m()
        size_m = (self.crop.height_px * pixel_m, self.crop.width_px * pixel_m)
        self.modes = Modes.lowest(size_m, self.pixels, MOST_MODES)
        self._down, self._across = (
            cosines(n, px) / px for n, px in zip(self.modes.span, self.pixels, strict=True)
        )
        self._sums = RowSums(SLOTS, (len(self.modes) + 1,))  # the last column holds the times
        self._origin_s = 0.0
        self._start_s = settings.heating_start_s

    def note_start(self, recording: Recording) -> None:
        if self._start_s is None and (heater := recording.streams.get("heater")) and heater.rows:
            self._start_s = float(heater.read(0, 1)["time_s"][0]) if "time_s" in heater.columns else None

    def add(self, frames: ScreenedFrames) -> None:
        """A mode is a sum over the whole plate, so a pixel without a value takes its neighbour's."""
        holes = frames.holes()
        if holes is not None:
            frames.leave_out(holes.mean(axis=(1, 2)) > MOST_HOLES)
        for row in np.flatnonzero(frames.state == FrameState.GOOD):
            plate_k = frames.values[row] * np.float64(frames.kelvin_per_value)
            if holes is not None and holes[row].any():
                plate_k[holes[row]] = plate_k[nearest_outside(holes[row])]
            if not self._sums.frames:
                self._origin_s = float(frames.time_s[row])
            amplitudes = (self._down @ plate_k @ self._across.T)[self.modes.down, self.modes.across]
            self._sums.add(np.r_[amplitudes, frames.time_s[row] - self._origin_s][None])

    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """Times on the recording's axis, and the plate's mean temperature."""
        time_s, amplitudes, _ = self._slots(1)
        return time_s, amplitudes[:, 0]

    def course(self) -> Course:
        """Raises NoResultError until the plate has been seen to warm."""
        time_s, amplitudes, frames = self._slots(len(self.modes))
        if len(time_s) < FEWEST_HEATED:
            raise NoResultError(f"The data cannot tell: only {self._sums.frames} frames are usable.")
        warnings, mean_k = [], amplitudes[:, 0]
        peak = int(np.argmax(mean_k))
        scatter_k = white_noise_sd(mean_k, clean_share=0.5)
        start_s = _found_start_s(time_s, mean_k, scatter_k) if self._start_s is None else self._start_s
        before_k = float(np.mean(mean_k[: max(1, np.searchsorted(time_s, start_s))]))
        rise_k, interval_s = mean_k[peak] - before_k, float(np.ptp(time_s) / (len(time_s) - 1))
        if np.sum(time_s > start_s) < FEWEST_HEATED:
            raise NoResultError(
                f"The data cannot tell: fewer than {FEWEST_HEATED} frames follow the start of the heating, "
                f"at {start_s:g} s."
            )
        if rise_k <= 30 * scatter_k or np.sum(time_s[:peak] > start_s) < FEWEST_HEATED - 1:
            raise NoResultError(
                "The data cannot tell: the plate does not warm. Check the heater, heating_start_s and roi."
            )
        used = np.ones(len(time_s), bool)
        if mean_k[peak] - mean_k[-1] > 0.02 * rise_k + 6 * scatter_k:
            used[peak:] = False
            warnings.append(f"The plate cools after {time_s[peak]:.4g} s, so later frames are left out.")
        start_sd_s = (
            interval_s if self._start_s is not None else max(interval_s, 0.005 * (time_s[peak] - start_s))
        )
        # The last frames of the equilibrium may be warm already, and a mean across the start has no instant.
        doubtful = (time_s > start_s - 2 * start_sd_s) & (
            time_s <= start_s + (self._sums.frames_per_row > 1) * interval_s / 2
        )
        used[1:] &= ~doubtful[1:]
        instants_s, amplitudes, frames = time_s[used] - start_s, amplitudes[used], frames[used]
        amplitudes[:, 0] -= before_k
        weights = _bins(instants_s) * frames
        averaging = weights / weights.sum(axis=1, keepdims=True)
        variance, white = _noise(amplitudes * np.sqrt(self._sums.frames_per_row), instants_s < 0)
        least = (LEAST_NOISE * rise_k) ** 2 / np.prod(self.pixels)
        return Course(
            self.modes,
            self.pixels,
            (averaging @ amplitudes).T,
            weights.sum(axis=1),
            instants_s,
            averaging,
            np.maximum(variance, least),
            float(np.sqrt(white * np.prod(self.pixels))),
            start_s,
            start_sd_s,
            warnings,
        )

    def _slots(self, modes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        frames = np.diff(np.r_[0 : self._sums.frames : self._sums.frames_per_row, self._sums.frames])
        sums = self._sums.sums
        return self._origin_s + sums[:, -1] / frames, sums[:, :modes] / frames[:, None], frames


def _found_start_s(time_s: np.ndarray, mean_k: np.ndarray, scatter_k: float) -> float:
    """Where a level line best turns into a rise: as √t after a step, or as t^1.5 for a slow heater."""
    rise_k = mean_k - mean_k[0]
    risen = np.flatnonzero(rise_k > max(0.05 * rise_k.max(), 30 * scatter_k))
    if not len(risen):
        raise NoResultError("The data cannot tell yet: the plate has not been seen to warm.")
    time_s, rise_k = time_s[: risen[0] + 5], rise_k[: risen[0] + 5]
    candidates_s = np.linspace(time_s[0], time_s[risen[0]], min(4 * risen[0], 400), endpoint=False)
    misses = []
    for start_s in candidates_s:
        since_s = np.maximum(time_s - start_s, 0)
        shapes = np.column_stack([since_s**0.5, since_s**1.5, time_s - time_s[0], np.ones(len(time_s))])
        misses.append(np.sum((rise_k - shapes @ np.linalg.lstsq(shapes, rise_k)[0]) ** 2))
    return float(candidates_s[np.argmin(misses)])


def _bins(instants_s: np.ndarray) -> np.ndarray:
    """[bin, instant], true for its members. Heated bins are even in √t, as the temperature nearly is."""
    heated = np.minimum(BINS_HEATED * np.sqrt(np.maximum(instants_s, 0) / instants_s[-1]), BINS_HEATED - 1)
    before = -1 - np.minimum(BINS_BEFORE * instants_s / min(instants_s[0], -1e-12), BINS_BEFORE - 1).astype(
        int
    )
    number = np.where(instants_s > 0, heated.astype(int), before)
    return np.unique(number)[:, None] == number


def _noise(amplitudes: np.ndarray, before: np.ndarray) -> tuple[np.ndarray, float]:
    """Each mode's variance in one frame, and its level where the noise is white.

    That level is σ² over the number of pixels, whatever the mode; the paper's eq. 15 is misprinted.
    """
    quiet = before.sum() >= 8
    # Without frames at rest, second differences leave little of the heating.
    own = amplitudes[before].var(axis=0, ddof=1) if quiet else np.mean(roughness(amplitudes) ** 2, axis=0)
    white = float(own[len(own) // 2 :].mean())
    # A camera's rows and columns flicker together, which shows in a few modes.
    louder = quiet & (own > white * (1 + 4 * np.sqrt(2 / max(before.sum(), 1))))
    return np.where(louder, own, white), white
