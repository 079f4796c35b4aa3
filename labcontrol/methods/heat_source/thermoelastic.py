"""The swing of temperature that cyclic loading causes, apart from the slow rise of the dissipation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.methods.heat_source.local_fits import apply, fitted_source, local_fit
from labcontrol.methods.heat_source.model import Line
from labcontrol.methods.heat_source.settings import WIDEST_WINDOW

WINDOW_BEATS, LEAST_BEATS = 4.0, 1.5  # in the amplitude's window; fewer cannot tell a swing from a rise
LEAST_HALF, LEAST_QUICK_HALF = 7, 3  # frames to either side: for the amplitude, and for what is taken away
SMOOTHING_PARTS = 16  # the swing is smoothed over one such part of the picture, to either side


@dataclass(frozen=True)
class Swing:
    loading_hz: float
    amplitude_k: np.ndarray  # complex, shaped like the field
    whole_k: np.ndarray  # the field with the swing
    remainder_k: np.ndarray  # and without it
    least_half: int  # frames; a narrower window could not tell the swing from the rise

    def source_k_s(self, lines: Sequence[Line], window_px: int | None) -> np.ndarray:
        """The thermoelastic source's amplitude."""
        window_px = window_px or _half_px(lines[-1].size)
        warming_k_s = 2j * np.pi * self.loading_hz * self.amplitude_k
        return np.abs(fitted_source(lines, self.amplitude_k, warming_k_s, window_px))


def separate(time_s: np.ndarray, rise_k: np.ndarray, loading_hz: float) -> Swing:
    """The loading may be faster than the camera: its alias serves, unless that is 0 or half the rate."""
    age_s = time_s - time_s[0]
    steps_s = np.diff(age_s)
    step_s = age_s[-1] / np.maximum(np.round(steps_s / np.median(steps_s)), 1).sum()  # as if none were lost
    turns = loading_hz * step_s % 0.5
    beat = min(turns, 0.5 - turns)  # turns per frame
    widest = min(WIDEST_WINDOW, (len(time_s) - 1) // 2)
    if 2 * widest * beat < LEAST_BEATS:
        raise NoResultError(
            f"At {1 / step_s:.4g} frames a second, {len(time_s)} frames cannot tell a loading at "
            f"{loading_hz:g} Hz from a slow rise. Record for longer, or at a rate whose half does not "
            "divide it."
        )
    half = min(max(round(WINDOW_BEATS / beat / 2), LEAST_HALF), widest)
    amplitude_k = _amplitude_k(age_s, rise_k, half, loading_hz)
    # What is taken away must follow a load that starts abruptly, so its window is as short as can be. It is
    # smoothed over the picture instead, which also leaves the noise between pixels as it was.
    alias = min(loading_hz * step_s % 1, -loading_hz * step_s % 1)
    swing_k = _amplitude_k(age_s, rise_k, min(max(round(1 / alias), LEAST_QUICK_HALF), half), loading_hz)
    swing_k = (swing_k.T * np.exp(2j * np.pi * loading_hz * age_s)).T.real
    for axis, count in enumerate(rise_k.shape[1:], 1):
        value, *_ = local_fit(np.arange(float(count)), _half_px(count), 2)
        swing_k = apply(value, swing_k, axis)
    return Swing(loading_hz, amplitude_k, rise_k, rise_k - swing_k, max(2, int(np.ceil(0.5 / alias))))


def _half_px(count: int) -> int:
    return max(2, count // SMOOTHING_PARTS)


def _amplitude_k(age_s: np.ndarray, rise_k: np.ndarray, half: int, loading_hz: float) -> np.ndarray:
    *_, cosine, sine = local_fit(age_s, half, 2, loading_hz)
    return apply(cosine, rise_k, 0) - 1j * apply(sine, rise_k, 0)
