"""The one test of frames for faults. Its verdicts do not depend on how the frames were portioned."""

import copy
from typing import Self

import numpy as np
import scipy

from labcontrol.thermography.camera_faults import HOTTEST_K, PixelNoise, bad_pixels, pixel_noise, probe_pixels
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.screened import FrameReport, FrameState, ScreenedFrames

# The camera is judged by its first different frames. Frames are held back until then, but not without end.
OPENING_FRAMES = 16
MOST_HELD_FRAMES = 256
MOST_HELD_BYTES = 128 << 20
SATURATED_SHARE = 1e-3  # of the region's pixels; fewer at the ceiling are defective ones
MISSING_SHARE = 0.5  # of the good pixels; a frame that lacks more is incomplete
# A file does not state its ceiling. Noise thins out toward a frame's highest value, and clipping piles up
# on it: so many pixels, beyond so many times those on the next value. Chance does that once in a million.
PILE_PIXELS, PILE_FACTOR = 10, 2
CEILING_DRIFT_K = 0.1  # a ceiling in counts moves a little in kelvin, with the camera's own temperature


class Screen:
    def __init__(self, crop: Crop, kelvin_per_value: float, ceiling: float | None) -> None:
        """`ceiling` is the stored value at which the camera saturates, if that is known."""
        self.crop = crop
        self.bad: np.ndarray | None = None  # [y, x] of the region, once the opening frames are in
        self._kelvin_per_value = kelvin_per_value
        self._stated_ceiling = ceiling
        self._probes = probe_pixels(crop.picture_shape[0] * crop.picture_shape[1])
        self._noise = PixelNoise()
        self._held: list[tuple[np.ndarray, np.ndarray]] = []
        self._stand_ins: tuple[np.ndarray, ...] = ()  # y and x of the good pixel nearest to each bad one
        self._rewind()

    def rewound(self) -> Self:
        """A screen that gives the same frames the same verdicts again, from the first."""
        screen = copy.copy(self)
        screen._held = []
        screen._rewind()
        return screen

    def feed(self, time_s: np.ndarray, pictures: np.ndarray) -> list[ScreenedFrames]:
        """Takes the next frames, [frame, y, x] of the whole picture. Returns those that are now screened."""
        self._held.append((time_s, pictures))
        if self.bad is None and not self._study_opening(final=False):
            return []
        return self.flush()

    def flush(self) -> list[ScreenedFrames]:
        """The frames that are still held back."""
        if self.bad is None and self._held:
            self._study_opening(final=True)
        held = self._held
        self._held = []
        return [self._screen(*block) for block in held]

    def new_report(self) -> FrameReport:
        pixels = self.crop.width_px * self.crop.height_px
        bad = 0 if self.bad is None else int(self.bad.sum())
        return FrameReport(bad_pixels=bad, pixels=pixels, noise_k=self._noise.sd_k)

    def _rewind(self) -> None:
        self._rows = 0
        self._last_s = -np.inf
        self._last_probes = np.full((1, self._probes.size), np.nan)
        self._highest = -np.inf
        self._found_ceiling = np.nan

    def _probe(self, pictures: np.ndarray) -> np.ndarray:
        """[frame, value], with 0 for a missing value."""
        values = pictures.reshape(len(pictures), -1).take(self._probes.ravel(), axis=1)
        values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        values[~(np.abs(values) < HOTTEST_K / self._kelvin_per_value)] = 0
        return values

    def _study_opening(self, final: bool) -> bool:
        """Finds the noise and the bad pixels. False if that must wait for more frames."""
        most = int(np.clip(MOST_HELD_BYTES // self._held[0][1][0].nbytes, OPENING_FRAMES, MOST_HELD_FRAMES))
        probes = np.concatenate([self._probe(pictures[:most]) for _, pictures in self._held])[:most]
        differs = np.r_[True, (probes[1:] != probes[:-1]).any(axis=1)]
        rows = np.flatnonzero(differs & probes.any(axis=1))[:OPENING_FRAMES]
        if len(rows) < OPENING_FRAMES and len(probes) < most and not final:
            return False
        pictures = [picture for _, block in self._held for picture in block[:most]]
        rows = rows if len(rows) else np.zeros(1, int)
        probes_k = np.where(probes[rows] == 0, np.nan, probes[rows].astype(float) * self._kelvin_per_value)
        self._noise = pixel_noise(probes_k.reshape(len(rows), -1, 3))
        with np.errstate(over="ignore"):
            frames_k = np.array([self.crop.cut(pictures[row]) for row in rows], np.float32)
            frames_k *= self._kelvin_per_value
        frames_k[~(np.abs(frames_k) < HOTTEST_K)] = np.nan
        self.bad = bad_pixels(frames_k)
        if self.bad.any():
            self._stand_ins = nearest_outside(self.bad)
        return True

    def _screen(self, time_s: np.ndarray, pictures: np.ndarray) -> ScreenedFrames:
        assert self.bad is not None
        bad = self.bad if self._stand_ins else None
        values = self.crop.cut(pictures)
        if bad is not None:
            values = values.copy()
            y, x = self._stand_ins
            values[:, bad] = values[:, y, x]
        values, missing, peaks = self._without_missing(values)
        probes = self._probe(pictures)
        uniform = (probes == probes[:, :1]).all(axis=1)
        saturated = self._saturated(values, peaks, uniform)

        state = np.zeros(len(time_s), np.uint8)
        good_pixels = self.bad.size - np.count_nonzero(self.bad)
        if saturated is not None:
            saturated &= ~self.bad
            state[_count(saturated) > SATURATED_SHARE * good_pixels] = FrameState.SATURATED
        if self._noise.forbids_repeats:
            repeats = (probes == np.concatenate([self._last_probes, probes[:-1]])).all(axis=1)
            state[repeats & ~uniform] = FrameState.FROZEN  # a picture that is wholly saturated repeats too
            state[uniform & (probes[:, 0] == 0)] = FrameState.INCOMPLETE
        state[np.diff(time_s, prepend=self._last_s) <= 0] = FrameState.FROZEN
        if missing is not None:
            missing &= ~self.bad
            state[_count(missing) > MISSING_SHARE * good_pixels] = FrameState.INCOMPLETE

        frames = ScreenedFrames(
            self._rows, time_s, values, self._kelvin_per_value, state, bad, missing, saturated
        )
        self._rows += len(time_s)
        self._last_s = time_s[-1]
        self._last_probes = probes[-1:]
        return frames

    def _without_missing(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """The values with 0 for the missing ones, the mask of those, and each frame's highest value."""
        limit = HOTTEST_K / self._kelvin_per_value
        peaks = _peaks_if_positive(values) if values.itemsize <= np.uint64().itemsize else None
        if peaks is not None and float(peaks.max()) < limit:
            return values, None, peaks
        if -limit < float(values.min()) and float(values.max()) < limit:
            return values, None, values.max(axis=(1, 2))
        missing = ~(np.abs(values.astype(np.result_type(values.dtype, np.float32), copy=False)) < limit)
        values = np.where(missing, 0, values)
        return values, missing, values.max(axis=(1, 2))

    def _saturated(self, values: np.ndarray, peaks: np.ndarray, uniform: np.ndarray) -> np.ndarray | None:
        if self._stated_ceiling is not None:
            return values >= self._stated_ceiling if peaks.max() >= self._stated_ceiling else None
        if not self._noise.spreads_values:
            return None
        # A uniform frame may be garbage, and must not hide a lower, true ceiling.
        highest = np.maximum.accumulate(np.r_[self._highest, np.where(uniform, -np.inf, peaks)])
        self._highest = highest[-1]
        saturated = None
        for row in np.flatnonzero(peaks >= highest[1:] - CEILING_DRIFT_K / self._kelvin_per_value):
            at_peak = values[row] == peaks[row]
            if peaks[row] == self._found_ceiling or _piles_up(values[row], at_peak):
                saturated = np.zeros(values.shape, bool) if saturated is None else saturated
                saturated[row] = at_peak
                self._found_ceiling = peaks[row]
        return saturated


def _peaks_if_positive(values: np.ndarray) -> np.ndarray | None:
    """Each frame's highest value, or None if any value is negative or NaN.

    One pass over the frames tells both. Read as unsigned integers, the bits of positive numbers keep their
    order, and those of negative numbers and of NaN come above them.
    """
    bits = np.dtype(f"u{values.itemsize}").newbyteorder(values.dtype.byteorder)
    peaks = values.view(bits).max(axis=(1, 2)).view(values.dtype.newbyteorder("="))
    return None if (np.signbit(peaks) | np.isnan(peaks)).any() else peaks


def _piles_up(picture: np.ndarray, at_peak: np.ndarray) -> bool:
    pile = np.count_nonzero(at_peak)
    if pile < PILE_PIXELS:
        return False
    lower = picture[~at_peak]
    return bool(not lower.size or pile >= PILE_PIXELS + PILE_FACTOR * np.count_nonzero(lower == lower.max()))


def _count(mask: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(frame) for frame in mask])


def nearest_outside(mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each pixel in the mask, y and x of the nearest that is not."""
    nearest = scipy.ndimage.distance_transform_edt(mask, return_distances=False, return_indices=True)
    return tuple(nearest[:, mask])
