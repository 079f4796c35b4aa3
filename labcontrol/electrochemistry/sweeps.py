"""An excitation whose frequency may change with time, and the simplest one: a tone."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

NODES = 4096
TAPER = 0.015  # of the duration, at each end: a Tukey window with α = 0.03
TAPER_CYCLES = 4  # a taper ends sooner, once so many cycles have passed
TONE_CYCLES, TONE_S = 3, 0.3  # a tone lasts for whichever is longer


@dataclass(frozen=True)
class Sweep:
    """Frequency and phase at a few thousand instants, which are joined by straight lines."""

    kind: Literal["chirp", "tone"]
    low_hz: float  # the band that it is meant to measure
    high_hz: float
    time_s: np.ndarray
    frequency_hz: np.ndarray
    cycles: np.ndarray

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def waveform(self, time_s: np.ndarray, envelope: np.ndarray) -> np.ndarray:
        """`envelope` is the amplitude at the sweep's own instants."""
        # In a falling chirp the first instants hold most of the cycles, so the rise is counted in those.
        rise = np.maximum(self.time_s / (TAPER * self.duration_s), self.cycles / TAPER_CYCLES)
        fall = np.maximum(
            (self.duration_s - self.time_s) / (TAPER * self.duration_s),
            (self.cycles[-1] - self.cycles) / TAPER_CYCLES,
        )
        window = np.sin(np.pi / 2 * np.minimum(np.minimum(rise, fall), 1.0)) ** 2
        phase = 2 * np.pi * np.interp(time_s, self.time_s, self.cycles)
        return np.interp(time_s, self.time_s, envelope * window) * np.sin(phase)


def tone(frequency_hz: float) -> Sweep:
    time_s = np.linspace(0, max(TONE_CYCLES, math.ceil(TONE_S * frequency_hz)) / frequency_hz, NODES)
    return Sweep(
        "tone", frequency_hz, frequency_hz, time_s, np.full(NODES, frequency_hz), frequency_hz * time_s
    )
