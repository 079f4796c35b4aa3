"""Finding the first frame that shows the flash, from the pictures' mean level alone."""

import numpy as np

from labcontrol.numerics.noise import robust_sd, roughness
from labcontrol.thermography.camera_faults import PROBES, probe_pixels
from labcontrol.thermography.screened import ScreenedFrames

SHORT_FRAMES = 10  # a longer pulse is filmed while it lasts
FEWEST_ROWS = 6  # a step is told by two frames before it and three after
PERIOD_ROWS = 200  # the first so many give the frame period
LEAST_NOISE_K = 1e-5  # some simulations have none
FLASH_SDS = 3 * PROBES**0.5  # a flash stands this far above the level's noise: three times a pixel's
WARM_SDS = 6  # a frame this far above the cold level has been lit
# A garbled frame leaps from the median of the recent ones, by so many kelvin plus so many times their spread.
RECENT_FRAMES, LEAP_K, LEAP_SPREADS = 5, 0.1, 10

# After a short pulse:
GIVEN_SLACK_FRAMES = 3  # a given flash time may be wrong by so many
COLD_FRAMES = 20  # before the step, give the cold level
WARM_SHARE = 0.01  # of the step; a frame that has risen by less is still cold
DRIFT_ROWS = 50  # fewer frames cannot tell cooling, which slows down, from a drift

# During a slow rise:
COLD_ONE_IN, MOST_COLD_FRAMES = 20, 5  # one in so many frames before the peak gives the cold level
MARK_SDS, MARK_SHARE = 8, 0.02  # the rise is timed where it clears the noise, and this share of the peak
RISEN_SDS = 4  # the onset moves back over frames that are this far above the cold level


def probed(frames: np.ndarray) -> np.ndarray:
    """From [frame, y, x] to [frame, probe]."""
    y, x = np.divmod(probe_pixels(frames[0].size)[:, 0], frames.shape[2])
    return frames[:, y, x]


class LevelTrace:
    """The mean rise of a few hundred probe pixels, in every frame so far. Arrays are [frame]."""

    def __init__(self) -> None:
        self.time_s = np.empty(0)
        self.level_k = np.empty(0)
        self.readable = np.empty(0, bool)
        self.leaps = np.empty(0, bool)  # as the level of a garbled frame does, and that of the flash
        self._origins = np.empty(0)  # [probe]

    def add(self, frames: ScreenedFrames) -> None:
        values = probed(frames.values).astype(float)
        present = np.broadcast_to(frames.readable[:, None], values.shape)
        if frames.missing is not None:
            present = present & ~probed(frames.missing)
        readable = np.asarray(present.any(axis=1))
        level_k = self._mean_rise(values, present) * frames.kelvin_per_value
        # A frame that cannot be read keeps the level of the one before.
        previous_k = self.level_k[-1] if len(self.level_k) else 0.0
        latest_readable = np.maximum.accumulate(readable * np.arange(1, len(readable) + 1))
        self.level_k = np.r_[self.level_k, np.r_[previous_k, level_k][latest_readable]]
        self.time_s = np.r_[self.time_s, frames.time_s]
        self.readable = np.r_[self.readable, readable]
        self.leaps = np.r_[self.leaps, _leaps(self.level_k, len(readable))]

    def _mean_rise(self, values: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Each probe counts from its own first value, so that a missing one leaves no step in the level."""
        if not len(self._origins):
            self._origins = np.full(values.shape[1], np.nan)
        new = np.flatnonzero(present.any(axis=0) & np.isnan(self._origins))
        self._origins[new] = values[present.argmax(axis=0)[new], new]
        return np.where(present, values - self._origins, 0).sum(axis=1) / np.maximum(present.sum(axis=1), 1)


def _leaps(level_k: np.ndarray, count: int) -> np.ndarray:
    """Which of the last `count` frames leap from the level of those before them."""
    needed = count + RECENT_FRAMES
    padded_k = np.r_[np.full(RECENT_FRAMES, np.nan), level_k[-needed:]][-needed:]
    windows_k = np.lib.stride_tricks.sliding_window_view(padded_k[:-1], RECENT_FRAMES)
    _, low_k, median_k, high_k, highest_k = np.sort(windows_k, axis=1).T
    leaps = np.abs(padded_k[RECENT_FRAMES:] - median_k) > LEAP_K + LEAP_SPREADS * (high_k - low_k)
    return leaps & np.isfinite(highest_k)  # the first frames have too few before them


def find_onset(
    time_s: np.ndarray, level_k: np.ndarray, lit_s: float, near_s: float | None = None
) -> int | None:
    """The row; 0 if the recording begins after the flash; None if there is no flash (near that time)."""
    if len(level_k) < FEWEST_ROWS:
        return None
    period_s = float(np.median(np.diff(time_s[:PERIOD_ROWS])))
    differences_k = roughness(level_k)
    # A level that was carried over an unreadable frame has no noise.
    noise_k = max(robust_sd(differences_k[differences_k != 0], clean_share=0.5), LEAST_NOISE_K)
    if lit_s > SHORT_FRAMES * period_s:
        return _slow_onset(time_s, level_k, noise_k, near_s)

    steps_k = _lasting_steps_k(level_k)
    cooling_k = _cooling_from_start_k(level_k)
    if near_s is not None:
        slack_s = GIVEN_SLACK_FRAMES * period_s + lit_s
        steps_k[np.abs(time_s[1:-2] - near_s) > slack_s] = 0
        if near_s >= time_s[0] + slack_s:
            cooling_k = 0.0
    step_k = steps_k.max()
    if max(step_k, cooling_k) < FLASH_SDS * noise_k:
        return None
    if cooling_k > step_k:
        return 0

    # The largest step may be at the pulse's end, so go back to the first frame that is warm.
    row = int(np.argmax(steps_k)) + 1
    earliest = max(row - 2 - int(lit_s / period_s), 1)
    cold_k = np.median(level_k[max(earliest - COLD_FRAMES, 0) : earliest])
    return _first_above(level_k, cold_k + WARM_SDS * noise_k + WARM_SHARE * step_k, row, earliest)


def _lasting_steps_k(level_k: np.ndarray) -> np.ndarray:
    """For rows 1 to n − 3: how far that frame and the next two all stay above the two before.

    So one bright or black frame is no flash.
    """
    after_k = np.minimum(np.minimum(level_k[1:-2], level_k[2:-1]), level_k[3:])
    before_k = np.maximum(level_k[:-3], np.r_[level_k[0], level_k[:-4]])
    return after_k - before_k


def _cooling_from_start_k(level_k: np.ndarray) -> float:
    """The drop over the first half, as after a flash that came before the first frame. 0 for a drift."""
    middle_k = level_k[len(level_k) // 2]
    first_half_k = level_k[:2].min() - middle_k
    second_half_k = abs(middle_k - level_k[-1])
    drifts = first_half_k < 2 * second_half_k and len(level_k) > DRIFT_ROWS
    return 0.0 if drifts else first_half_k


def _slow_onset(time_s: np.ndarray, level_k: np.ndarray, noise_k: float, near_s: float | None) -> int | None:
    """For a long pulse or a step, whose rise begins in the noise."""
    peak = int(np.argmax(level_k))
    cold_frames = max(1, min(peak // COLD_ONE_IN, MOST_COLD_FRAMES))
    rise_k = level_k[: peak + 1] - np.median(level_k[:cold_frames])
    if rise_k[peak] < FLASH_SDS * noise_k:
        return None
    if near_s is not None:
        row = int(np.searchsorted(time_s, near_s, side="right"))
        return row if row < peak else None

    # The rise goes as the root of time, so it doubles when the time since the onset has quadrupled.
    mark_k = max(MARK_SDS * noise_k, MARK_SHARE * rise_k[peak])
    marked_s = time_s[_lastingly_above(rise_k, mark_k)]
    doubled_s = time_s[min(_lastingly_above(rise_k, 2 * mark_k), peak)]
    row = int(np.searchsorted(time_s, marked_s - (doubled_s - marked_s) / 3))
    row = _first_above(rise_k, max(RISEN_SDS * noise_k, mark_k / 4), row, earliest=1)
    # The frames before it must lie level, which one alone cannot show.
    has_baseline = row > 1 and level_k[row - 2] - level_k[0] < max(WARM_SDS * noise_k, mark_k / 4)
    return row if has_baseline else 0


def _lastingly_above(level_k: np.ndarray, threshold_k: float) -> int:
    """The row after the last one below the threshold."""
    return int(np.flatnonzero(np.r_[True, level_k < threshold_k])[-1])


def _first_above(level_k: np.ndarray, threshold_k: float, row: int, earliest: int) -> int:
    """Goes back from `row` for as long as the level stays above the threshold."""
    while row > earliest and level_k[row - 1] > threshold_k:
        row -= 1
    return row
