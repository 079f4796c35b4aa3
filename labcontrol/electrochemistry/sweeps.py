"""The shapes of excitation, and how large they may be."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from labcontrol.electrochemistry.impedance import Point

NODES = 4096
TAPER = 0.015  # of the duration, at each end: a Tukey window with α = 0.03
DWELL_S, DWELL_CYCLES = 1.2, 0.92  # a falling chirp spends both on each factor e of frequency
RESTLESS_DWELL_CYCLES = 1.6  # it takes more to tell the response from a cell's own slow drift
TONE_CYCLES, TONE_S = 3, 0.3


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
        rise = np.maximum(self.time_s / (TAPER * self.duration_s), self.cycles / 4)
        fall = np.maximum(
            (self.duration_s - self.time_s) / (TAPER * self.duration_s), (self.cycles[-1] - self.cycles) / 4
        )
        window = np.sin(np.pi / 2 * np.minimum(np.minimum(rise, fall), 1.0)) ** 2
        phase = 2 * np.pi * np.interp(time_s, self.time_s, self.cycles)
        return np.interp(time_s, self.time_s, envelope * window) * np.sin(phase)


def tone(frequency_hz: float) -> Sweep:
    time_s = np.linspace(0, max(TONE_CYCLES, math.ceil(TONE_S * frequency_hz)) / frequency_hz, NODES)
    return Sweep(
        "tone", frequency_hz, frequency_hz, time_s, np.full(NODES, frequency_hz), frequency_hz * time_s
    )


def rising_chirp(low_hz: float, high_hz: float) -> Sweep:
    """The exponential chirp of Hu (2021), eq. B.2, from half the band's bottom to 1.2 times its top."""
    time_s = np.linspace(0, max(1.5 / low_hz, 1.0), NODES)
    rate = math.log(2.4 * high_hz / low_hz) / time_s[-1]
    frequency_hz = 0.5 * low_hz * np.exp(rate * time_s)
    return Sweep("chirp", low_hz, high_hz, time_s, frequency_hz, (frequency_hz - frequency_hz[0]) / rate)


def falling_chirp(low_hz: float, high_hz: float, restless: bool = False) -> Sweep:
    """Exponential where noise sets the time needed, and linear in period where the cycles themselves do."""
    # A narrow, slow band starts higher, or the chirp would be shorter than its own lowest period.
    frequency_hz = np.geomspace(max(1.4 * high_hz, min(8 * low_hz, 20.0)), 0.75 * low_hz, NODES)
    folds = np.log(frequency_hz[0] / frequency_hz)
    dwell_cycles = RESTLESS_DWELL_CYCLES if restless else DWELL_CYCLES
    time_s = DWELL_S * folds + dwell_cycles * (1 / frequency_hz - 1 / frequency_hz[0])
    cycles = DWELL_S * (frequency_hz[0] - frequency_hz) + dwell_cycles * folds
    return Sweep("chirp", low_hz, high_hz, time_s, frequency_hz, cycles)


@dataclass(frozen=True)
class RoughCell:
    """A series resistance and capacitance, erring toward a large impedance."""

    resistance_ohm: float
    capacitance_f: float

    @classmethod
    def through(cls, point: Point) -> "RoughCell":
        margin_ohm = 3 * point.sd_ohm + 1e-9
        reactance_ohm = abs(point.impedance_ohm.imag) + margin_ohm
        return cls(
            abs(point.impedance_ohm.real) + margin_ohm, 1 / (2 * np.pi * point.frequency_hz * reactance_ohm)
        )

    def impedance_ohm(self, frequency_hz: np.ndarray | float) -> np.ndarray:
        return self.resistance_ohm + 1 / (2j * np.pi * np.asarray(frequency_hz) * self.capacitance_f)


def shaped_envelope(
    sweep: Sweep, cell: RoughCell, shunt_ohm: float, cell_v: float, drive_v: float
) -> np.ndarray:
    """The largest drive, up to `drive_v`, that keeps the cell's swing within `cell_v`."""
    impedance_ohm = cell.impedance_ohm(sweep.frequency_hz)
    envelope = np.minimum(cell_v * np.abs(1 + shunt_ohm / impedance_ohm), drive_v)
    # That holds for steady sines. A sweep also leaves charge behind, so try it on the rough cell.
    time_s, step_s = np.linspace(
        0, sweep.duration_s, int(20 * sweep.frequency_hz.max() * sweep.duration_s), retstep=True
    )
    trial_v = sweep.waveform(time_s, envelope)
    loop_ohm = shunt_ohm + cell.resistance_ohm
    decay = math.exp(-step_s / (loop_ohm * cell.capacitance_f))
    charge_v = scipy.signal.lfilter([1 - decay], [1, -decay], trial_v)
    peak_v = np.abs(charge_v + (trial_v - charge_v) * cell.resistance_ohm / loop_ohm).max()
    return envelope * min(1.0, cell_v / peak_v)
