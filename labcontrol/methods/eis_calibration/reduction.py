"""One tone in a record. Unlike a spectrum's estimator, this needs no signal on either channel."""

from dataclasses import dataclass

import numpy as np

NOISE_BINS = np.r_[-55:-4, 5:120]


@dataclass(frozen=True)
class Phasors:
    """Each deviation is that of the real part, and of the imaginary part."""

    frequency_hz: float
    cell_v: complex
    current_a: complex
    cell_sd_v: float
    current_sd_a: float

    @property
    def size_ohm(self) -> float:
        return abs(self.cell_v) / max(abs(self.current_a), self.current_sd_a, 1e-30)


def phasors(
    cell_v: np.ndarray, current_a: np.ndarray, step_s: float, skew_s: float, frequency_hz: float
) -> Phasors:
    count = len(cell_v)
    signals = np.array([cell_v, current_a], float)
    window = np.hanning(count) ** 2  # its skirts fall fast enough to leave the noise beside the line clear
    carrier = np.exp(-2j * np.pi * frequency_hz * step_s * np.arange(count))
    bins = np.fft.fft((signals - signals.mean(axis=1, keepdims=True)) * window * carrier) * 2 / window.sum()
    sd = np.sqrt(np.median(np.abs(bins[:, NOISE_BINS]) ** 2, axis=1) / (2 * np.log(2)))
    return Phasors(frequency_hz, bins[0, 0], bins[1, 0] * np.exp(-2j * np.pi * frequency_hz * skew_s), *sd)
