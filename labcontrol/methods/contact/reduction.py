"""Frames, compressed into cosine modes as they arrive, and then into a few stretches of time."""

from dataclasses import dataclass, field, replace

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.core.recording import Recording
from labcontrol.methods.contact.modes import Modes, cosines
from labcontrol.methods.contact.settings import MOST_MODES, ContactSettings, plate_slices
from labcontrol.thermography.source import FrameSource

SLOTS = 1024  # when they are full, neighbours merge, so memory does not grow
BINS_BEFORE, BINS_HEATED, FEWEST_HEATED = 3, 20, 6
DEAD_SHARE, SATURATED_SHARE = 0.05, 1e-3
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
    def __init__(self, settings: ContactSettings, recording: Recording) -> None:
        self._source = source = FrameSource(recording.streams["frames"], settings)
        self.picture_px = (source.height_px, source.width_px)
        self.plate = plate_slices(settings, source.width_px, source.height_px)
        rows, columns = (part.stop - part.start for part in self.plate)
        assert settings.pixel_m is not None
        self.pixels = (rows, columns)
        self.modes = Modes.lowest(
            (rows * settings.pixel_m, columns * settings.pixel_m), self.pixels, MOST_MODES
        )
        self._down, self._across = (
            cosines(n, px) / px for n, px in zip(self.modes.span, self.pixels, strict=True)
        )
        self._sums = np.zeros((SLOTS, len(self.modes) + 1))  # the last column holds the times
        self._per_slot, self._kept, self._rows = 1, 0, 0
        self._origin_s = 0.0
        self._start_s = settings.heating_start_s
        self.picture_k: np.ndarray | None = None

    def advance(self, recording: Recording) -> None:
        if self._start_s is None and (heater := recording.streams.get("heater")) and heater.rows:
            self._start_s = float(heater.read(0, 1)["time_s"][0]) if "time_s" in heater.columns else None
        for block in recording.streams["frames"].blocks(self._rows):
            times = self._source.time_s(block, self._rows)
            for time_s, values in zip(times, self._source.values(block), strict=True):
                self._take(float(time_s), values)
            self._rows += len(times)

    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """Times on the recording's axis, and the plate's mean temperature."""
        time_s, amplitudes, _ = self._slots(1)
        return time_s, amplitudes[:, 0]

    def course(self) -> Course:
        """Raises NoResultError until the plate has been seen to warm."""
        time_s, amplitudes, frames = self._slots(len(self.modes))
        if len(time_s) < FEWEST_HEATED:
            raise NoResultError(f"The data cannot tell: only {self._kept} of {self._rows} frames are usable.")
        warnings, mean_k = [], amplitudes[:, 0]
        peak = int(np.argmax(mean_k))
        scatter_k = 1.48 * np.median(abs(np.diff(mean_k, 2))) / np.sqrt(6)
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
            time_s <= start_s + (self._per_slot > 1) * interval_s / 2
        )
        used[1:] &= ~doubtful[1:]
        if self._rows - self._kept > 0.1 * self._rows:
            warnings.append(
                f"{self._rows - self._kept} of {self._rows} frames are frozen, saturated or incomplete, "
                "and are left out."
            )
        instants_s, amplitudes, frames = time_s[used] - start_s, amplitudes[used], frames[used]
        amplitudes[:, 0] -= before_k
        weights = _bins(instants_s) * frames
        averaging = weights / weights.sum(axis=1, keepdims=True)
        variance, white = _noise(amplitudes * np.sqrt(self._per_slot), instants_s < 0)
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
        frames = np.diff(np.r_[0 : self._kept : self._per_slot, self._kept])
        sums = self._sums[: len(frames)]
        return self._origin_s + sums[:, -1] / frames, sums[:, :modes] / frames[:, None], frames

    def _take(self, time_s: float, values: np.ndarray) -> None:
        picture_k = values * np.float64(self._source.kelvin_per_value)
        plate_k, saturation = picture_k[self.plate], self._source.saturation
        dead = ~(abs(plate_k) < 1e6)
        if dead.mean() > DEAD_SHARE:
            return
        if dead.any():  # what this gets wrong follows the mean temperature, as a pixel's gain does
            plate_k[dead] = plate_k[~dead].mean()
        earlier_k, self.picture_k = self.picture_k, picture_k
        # A picture with no noise at all may well repeat itself.
        frozen = earlier_k is not None and np.array_equal(plate_k, earlier_k[self.plate]) and np.ptp(plate_k)
        if frozen or (saturation and (values[self.plate] >= saturation).mean() > SATURATED_SHARE):
            return
        if not self._kept:
            self._origin_s = time_s
        if self._kept == SLOTS * self._per_slot:
            self._sums[: SLOTS // 2] = self._sums[::2] + self._sums[1::2]
            self._sums[SLOTS // 2 :] = 0.0
            self._per_slot *= 2
        slot = self._sums[self._kept // self._per_slot]
        slot[:-1] += (self._down @ plate_k @ self._across.T)[self.modes.down, self.modes.across]
        slot[-1] += time_s - self._origin_s
        self._kept += 1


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
    if quiet:
        own = amplitudes[before].var(axis=0, ddof=1)
    else:  # second differences leave little of the heating
        own = np.mean(np.diff(amplitudes, 2, axis=0) ** 2, axis=0) / 6
    white = float(own[len(own) // 2 :].mean())
    # A camera's rows and columns flicker together, which shows in a few modes.
    louder = quiet & (own > white * (1 + 4 * np.sqrt(2 / max(before.sum(), 1))))
    return np.where(louder, own, white), white
