"""Watching the disk between recordings, and telling when it is steady or periodic."""

from collections import deque

import numpy as np

from drivers.protocols import Frames
from labcontrol.bench.interlock import hottest_counts
from labcontrol.core.context import Context
from labcontrol.thermography.filming import Film

STEADY_WINDOW_S = 60.0
PERIODIC_CHANGE = 3e-3  # of the amplitude, from one cycle to the next
HISTORY_S, PREVIEW_S, PREVIEW_PX = 2.0, 10.0, 128
WARM_SHARE = 0.1  # of the pixels; the mean of these hottest ones stands for the disk


class Monitor:
    """Of the frames that are not recorded it keeps little: the hottest point, and now and then a preview."""

    def __init__(self, ctx: Context, film: Film, longest_period_s: float) -> None:
        self._ctx, self._film = ctx, film
        self._kept_s = max(STEADY_WINDOW_S, 2 * longest_period_s) + 10
        self._trace: deque[tuple[float, float]] = deque()
        self._noted_s = self._shown_s = -np.inf
        self.time_s = 0.0  # of the latest frame

    @property
    def temperature_k(self) -> float:
        return self._trace[-1][1]

    def watch(self) -> None:
        frames = self._film.watch()
        self._note(frames)
        if self.time_s >= self._shown_s + PREVIEW_S:
            self._shown_s, stride = self.time_s, -(-max(frames.counts.shape[1:]) // PREVIEW_PX)
            kelvin = frames.counts[-1:, ::stride, ::stride] * np.float32(self._film.spec.kelvin_per_count)
            self._ctx.record(
                "previews", {"time_s": [self.time_s], "temperature_k": kelvin, "stride_px": [stride]}
            )

    def take(self) -> None:
        self._note(self._film.take())

    def drift_k_s(self, since_s: float) -> float:
        """Over the last minute; infinite until that lies wholly after `since_s`."""
        time_s, kelvin = self._between(self.time_s - STEADY_WINDOW_S, self.time_s)
        if self.time_s - since_s < STEADY_WINDOW_S or len(time_s) < 5:
            return np.inf
        # The steeper of the whole minute and its second half, so that a turning point does not pass.
        half = len(time_s) // 2
        return max(abs(np.polyfit(time_s[first:], kelvin[first:], 1)[0]) for first in (0, half))

    def cycles(self, frequency_hz: float, steady_k_s: float) -> tuple[bool, bool]:
        """Whether the last two cycles show an oscillation, and whether they are alike."""
        fits, period_s = [], 1 / frequency_hz
        for end_s in (self.time_s - period_s, self.time_s):
            time_s, kelvin = self._between(end_s - period_s, end_s)
            if len(time_s) < 6:
                return True, False
            harmonics = np.arange(1, 1 + min(3, (len(time_s) - 3) // 3))
            waves = np.exp(2j * np.pi * frequency_hz * np.outer(time_s, harmonics)).view(float)
            design = np.column_stack([np.ones(len(time_s)), waves])
            parts = np.linalg.lstsq(design, kelvin)[0]
            noise_k = np.sqrt(
                2 * np.sum((kelvin - design @ parts) ** 2) / (len(time_s) - len(parts)) / len(time_s)
            )
            fits.append((parts[0], complex(parts[1], parts[2]), noise_k))
        (before_k, earlier, _), (mean_k, amplitude, noise_k) = fits
        allowed_k = max(PERIODIC_CHANGE * abs(amplitude), 4 * noise_k)
        alike = (
            abs(amplitude - earlier) < allowed_k
            and abs(mean_k - before_k) < allowed_k + steady_k_s * period_s
        )
        # A drift, fitted over one cycle, passes for an amplitude of a third of its rise.
        return bool(abs(amplitude) > 5 * noise_k + abs(mean_k - before_k)), bool(alike)

    def _between(self, from_s: float, to_s: float) -> tuple[np.ndarray, np.ndarray]:
        time_s, kelvin = np.array(self._trace).T
        within = (time_s > from_s) & (time_s <= to_s)
        return time_s[within], kelvin[within]

    def _note(self, frames: Frames) -> None:
        scale_k, stride = self._film.spec.kelvin_per_count, 1 + min(frames.counts.shape[1:]) // 100
        some = frames.counts[:, ::stride, ::stride].reshape(len(frames.counts), -1)
        count = max(1, int(WARM_SHARE * some.shape[1]))
        warm_k = np.partition(some, -count, axis=1)[:, -count:].mean(axis=1) * scale_k
        self._trace.extend(zip(frames.time_s.tolist(), warm_k.tolist(), strict=True))
        self.time_s = float(frames.time_s[-1])
        while self._trace[0][0] < self.time_s - self._kept_s:
            self._trace.popleft()
        if self.time_s >= self._noted_s + HISTORY_S:
            self._noted_s = self.time_s
            hottest_k = hottest_counts(frames.counts[-1:]) * scale_k
            self._ctx.record("history", {"time_s": [self.time_s], "hottest_k": hottest_k})
