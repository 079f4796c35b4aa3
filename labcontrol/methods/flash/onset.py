"""Finding the first frame that shows the flash, from the pictures' mean level alone."""

import numpy as np

from labcontrol.numerics.noise import robust_sd, roughness
from labcontrol.thermography.camera_faults import PROBES, probe_pixels

CLEAR = 3 * PROBES**0.5  # a flash stands this far above the level's noise: three times a pixel's
RECENT, JUMP_K = 5, 0.1
SHORT_FRAMES = 10  # a longer pulse is filmed while it lasts


def probed(frames: np.ndarray) -> np.ndarray:
    """From [frame, y, x] to [frame, probe]."""
    y, x = np.divmod(probe_pixels(frames[0].size)[:, 0], frames.shape[2])
    return frames[:, y, x]


def jumps(level_k: np.ndarray, count: int) -> np.ndarray:
    """Which of the last frames leap from the level of those before them, as a garbled frame does."""
    padded = np.r_[np.full(RECENT, np.nan), level_k[-count - RECENT :]][-count - RECENT :]
    recent = np.sort(np.lib.stride_tricks.sliding_window_view(padded[:-1], RECENT), axis=1)
    leap = np.abs(padded[RECENT:] - recent[:, RECENT // 2]) > JUMP_K + 10 * (recent[:, -2] - recent[:, 1])
    return leap & np.isfinite(recent[:, -1])


def find_onset(
    time_s: np.ndarray, level_k: np.ndarray, lit_s: float, near_s: float | None = None
) -> int | None:
    """The row; 0 if the recording begins after the flash; None if there is no flash (near that time)."""
    if len(level_k) < 6:
        return None
    period_s = float(np.median(np.diff(time_s[:200])))
    bends = roughness(level_k)
    # Frozen frames have no noise. Nor have some simulations, so there is a floor.
    noise_k = max(robust_sd(bends[bends != 0], clean_share=0.5), 1e-5)
    if lit_s > SHORT_FRAMES * period_s:
        return _slow_onset(time_s, level_k, noise_k, near_s)

    # Three frames must stay above the two before, so that one bright or black frame is no flash.
    after = np.minimum(np.minimum(level_k[1:-2], level_k[2:-1]), level_k[3:])
    jumps = after - np.maximum(level_k[:-3], np.r_[level_k[0], level_k[:-4]])
    middle_k, last_k = level_k[len(level_k) // 2], level_k[-1]
    fall_k = level_k[:2].min() - middle_k
    if fall_k < 2 * abs(middle_k - last_k) and len(level_k) > 50:  # a drift, which does not slow down
        fall_k = 0.0
    if near_s is not None:
        slack_s = 3 * period_s + lit_s
        jumps[np.abs(time_s[1:-2] - near_s) > slack_s] = 0
        fall_k = fall_k if near_s < time_s[0] + slack_s else 0.0
    row = int(np.argmax(jumps)) + 1
    if max(jumps[row - 1], fall_k) < CLEAR * noise_k:
        return None
    if fall_k > jumps[row - 1]:
        return 0
    earliest = max(row - 2 - int(lit_s / period_s), 1)
    cold_k = np.median(level_k[max(earliest - 20, 0) : earliest])
    warm_k = cold_k + 6 * noise_k + 0.01 * jumps[row - 1]
    while row > earliest and level_k[row - 1] > warm_k:
        row -= 1
    return row


def _slow_onset(time_s: np.ndarray, level_k: np.ndarray, noise_k: float, near_s: float | None) -> int | None:
    peak = int(np.argmax(level_k))
    rise_k = level_k[: peak + 1] - np.median(level_k[: max(1, min(peak // 20, 5))])
    if rise_k[-1] < CLEAR * noise_k:
        return None
    if near_s is not None:
        row = int(np.searchsorted(time_s, near_s, side="right"))
        return row if row < peak else None
    # The rise goes as the root of time, so it doubles when the time since the onset has quadrupled.
    mark_k = max(8 * noise_k, 0.02 * rise_k[-1])
    first, second = (int(np.flatnonzero(np.r_[True, rise_k < k])[-1]) for k in (mark_k, 2 * mark_k))
    row = int(np.searchsorted(time_s, time_s[first] - (time_s[min(second, peak)] - time_s[first]) / 3))
    while row > 1 and rise_k[row - 1] > max(4 * noise_k, mark_k / 4):
        row -= 1
    # The frames before it must lie level, which one alone cannot show.
    return row if row > 1 and level_k[row - 2] - level_k[0] < max(6 * noise_k, mark_k / 4) else 0
