"""From records to tones. Unlike a spectrum's estimator, this needs no signal on either channel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from labcontrol.core.recording import Recording

STREAMS = ("standards", "shunts", "segments", "verdicts", "record")
NOISE_BINS = np.r_[-55:-4, 5:120]  # counted from the tone, and clear of its window's main lobe
RANGE_SD = 1e-4  # what differs from one tone to the next: input ranges, and a contact's closing
OPEN_SD = 0.01  # a bare capacitance draws more from the output's steps than from the tone, and some aliases


class Standard(IntEnum):
    """In the order of measuring. The stream `standards` holds these numbers."""

    OPEN = 0
    SHORT = 1
    RESISTOR = 2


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


@dataclass(frozen=True)
class Tone:
    standard: Standard
    shunt: int
    phasors: Phasors
    relative_sd: float  # of the errors that its record cannot show


def read_tones(recording: Recording, skipped: int) -> Iterator[Tone]:
    """Those after the first `skipped`, as far as their records are complete."""
    streams = recording.streams
    segments, verdicts = streams["segments"].read(), streams["verdicts"].read()
    fresh = streams["standards"].read(skipped)
    for k, standard, shunt in zip(fresh["segment"], fresh["standard"], fresh["shunt"], strict=True):
        first = segments["first_row"][k]
        rows = verdicts["rows"][verdicts["segment"] == k]
        if not len(rows) or first + rows[0] > streams["record"].rows:
            return
        block = streams["record"].read(first, first + rows[0])
        timing = (segments[name][k] for name in ("step_s", "skew_s", "low_hz"))
        relative_sd = math.hypot(OPEN_SD if standard == Standard.OPEN else RANGE_SD, segments["alias_sd"][k])
        yield Tone(
            Standard(standard), shunt, phasors(block["cell_v"], block["current_a"], *timing), relative_sd
        )


def phasors(
    cell_v: np.ndarray, current_a: np.ndarray, step_s: float, skew_s: float, frequency_hz: float
) -> Phasors:
    count = len(cell_v)
    signals = np.array([cell_v, current_a], float)
    window = np.hanning(count) ** 2  # its skirts fall fast enough to leave the noise beside the line clear
    carrier = np.exp(-2j * np.pi * frequency_hz * step_s * np.arange(count))
    bins = np.fft.fft((signals - signals.mean(axis=1, keepdims=True)) * window * carrier) * 2 / window.sum()
    sd = np.sqrt(np.median(np.abs(bins[:, NOISE_BINS]) ** 2, axis=1) / (2 * np.log(2)))
    volts, amps = bins[:, 0]
    return Phasors(frequency_hz, volts, amps * np.exp(-2j * np.pi * frequency_hz * skew_s), *sd)
