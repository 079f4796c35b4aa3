"""What the opening frames show of the camera itself: its noise, and its bad pixels."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from labcontrol.numerics.noise import robust_sd, roughness

HOTTEST_K = 1e6  # a larger value stands for a missing one
PROBES = 256  # runs of three neighbouring pixels, which stand for the picture in quick tests
FEWEST_FRAMES = 8  # different ones; fewer tell nothing of noise or of stuck pixels

# Noise is judged by third differences in time of second differences in space, which leave little of a sample.
TIME_ORDER = 3
ALTERNATING = 0.6  # white noise turns their sign in 77 % of the steps, and a smooth change hardly ever
LEAST_NOISE_K = 3e-4  # less is the rounding of computed data
FEWEST_PROBES = 16  # so few pixels could repeat by chance
# In steps of the stored values. Rounding alone gives 0.29.
NOISY_STEPS, DITHERING_STEPS = 0.4, 0.8

FEWEST_PIXELS = 64  # in a smaller region, neighbours need not be alike
OUTLIER_K, OUTLIER_FACTOR = 30.0, 15.0  # off the neighbours' median: at least, and over what is usual
PEAK_FACTOR = 3.0  # and over the next step outward, because a sharp peak of the sample has flanks
STUCK_VARIATION = 0.1  # of the neighbours' variation
FLICKERING = 0.5  # the neighbours of a stuck pixel change in more than this share of the steps


@dataclass(frozen=True)
class PixelNoise:
    sd_k: float = 0.0  # of one pixel in one frame
    step_k: float = 0.0  # between neighbouring stored values

    @property
    def forbids_repeats(self) -> bool:
        """A picture with noise never repeats unless it is frozen. A computed one may."""
        return self.sd_k > max(LEAST_NOISE_K, NOISY_STEPS * self.step_k)

    @property
    def spreads_values(self) -> bool:
        """Whether even a uniform sample shows several values, so that a pile of one value is a ceiling."""
        return self.sd_k > max(LEAST_NOISE_K, DITHERING_STEPS * self.step_k)


@lru_cache(maxsize=4)
def probe_pixels(pixels: int) -> np.ndarray:
    """Indices [probe, 3] into a flat picture. Golden-ratio steps spread them evenly, whatever its width."""
    golden = (5**0.5 - 1) / 2
    firsts = np.unique((np.arange(PROBES) * golden % 1 * max(pixels - 2, 1)).astype(int))
    return np.minimum(firsts[:, None] + np.arange(3), pixels - 1)


def pixel_noise(probes_k: np.ndarray) -> PixelNoise:
    """From [frame, probe, 3] of frames that all differ."""
    if len(probes_k) < FEWEST_FRAMES:
        return PixelNoise()
    changing = (np.abs(np.diff(probes_k, axis=0)) > 0).any(axis=(0, 2))
    probes_k = probes_k[:, changing]
    if changing.sum() < FEWEST_PROBES:
        return PixelNoise()
    rough_k = roughness(roughness(probes_k, axis=2)[..., 0], TIME_ORDER)
    turns = rough_k[1:] * rough_k[:-1]
    if np.sum(turns < 0) <= ALTERNATING * np.sum(np.abs(turns) > 0):
        return PixelNoise()
    levels_k = np.unique(probes_k[np.isfinite(probes_k)])
    return PixelNoise(float(np.median([robust_sd(row) for row in rough_k])), float(np.diff(levels_k).min()))


def bad_pixels(frames_k: np.ndarray) -> np.ndarray:
    """True, in [y, x], where a pixel has no value, lies far from its neighbours, or is stuck while they vary.

    `frames_k` is [frame, y, x] of frames that all differ, with NaN for missing values.
    """
    mean, std = (np.nanmean, np.nanstd) if np.isnan(frames_k).any() else (np.mean, np.std)  # for speed
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # for pixels that are all NaN
        mean_k = mean(frames_k, axis=0)
        variation_k = np.nan_to_num(std(frames_k - mean_k, axis=0))
    missing = np.isnan(mean_k)
    if missing.all():  # then the frames are at fault, and later ones may be whole
        return ~missing
    if mean_k.size < FEWEST_PIXELS:
        return missing
    mean_k[missing] = np.median(mean_k[~missing])
    bad = missing | _outliers(mean_k)
    if len(frames_k) >= FEWEST_FRAMES:
        changes = (np.abs(np.diff(frames_k, axis=0)) > 0).mean(axis=0)
        quiet = variation_k < STUCK_VARIATION * scipy.ndimage.median_filter(variation_k, 3)
        bad |= quiet & (scipy.ndimage.uniform_filter(changes, 5) > FLICKERING)
    return bad


def _outliers(picture_k: np.ndarray) -> np.ndarray:
    """Far from the median of their neighbours, and neither on a steep slope nor on the tip of a peak."""
    near_k = scipy.ndimage.median_filter(picture_k, 3)
    off_k = np.abs(picture_k - near_k)
    y, x = np.nonzero(off_k > max(OUTLIER_K, OUTLIER_FACTOR * float(np.median(off_k))))
    around_k = np.lib.stride_tricks.sliding_window_view(np.pad(picture_k, 2, "reflect"), (5, 5))[y, x]
    steps_k = around_k - around_k[:, 2:3, 2:3]
    turns = (steps_k[:, 2, 1] * steps_k[:, 2, 3] > 0) | (steps_k[:, 1, 2] * steps_k[:, 3, 2] > 0)
    flank_k = np.abs(near_k[y, x] - np.median(around_k.reshape(-1, 25), axis=1))
    outliers = np.zeros(picture_k.shape, bool)
    outliers[y, x] = turns & (off_k[y, x] > PEAK_FACTOR * flank_k)
    return outliers
