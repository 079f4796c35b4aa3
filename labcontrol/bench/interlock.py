"""The bench's limits, held between a procedure and its instruments.

A command that would cross a limit never reaches the instrument. A reading that crosses one is handed
over, so that it can be stored, and the procedure's next call ends the run.
"""

import math
from typing import Any

import numpy as np

from drivers.bench import Bench, Limits
from drivers.protocols import Device, Frames
from labcontrol.core.errors import MeasurementError

HOT_PIXELS = 5  # so many of those looked at must pass a limit; a few are always defective
GLARE_S = 0.5  # a flash blinds the camera, and warms a thin skin, for less than this
SLEW_SPAN_S = 1.0  # waiting for longer than this earns no larger step
SLACK = 1 + 1e-9


class LimitError(MeasurementError):
    """A limit of the bench was crossed, or would have been."""


def hottest_counts(counts: np.ndarray) -> np.ndarray:
    """For each frame of [n, y, x], the level that its few hottest pixels reach."""
    looked_at = counts[:, ::2, ::2].reshape(len(counts), -1)
    rank = min(HOT_PIXELS, looked_at.shape[1])
    return np.partition(looked_at, -rank, axis=1)[:, -rank]


def sine_objection(limits: Limits, frequency_hz: float, amplitude_v: float, offset_v: float) -> str | None:
    """Why the generator must not put this out, if it must not."""
    if not (0 <= amplitude_v < math.inf and 0 < frequency_hz < math.inf and math.isfinite(offset_v)):
        return f"{amplitude_v:g} V at {frequency_hz:g} Hz on {offset_v:g} V is no sine"
    if (peak_v := abs(offset_v) + amplitude_v) > limits.generator_v * SLACK:
        return f"a peak of {peak_v:g} V is above the bench's limit of {limits.generator_v:g} V"
    if limits.lamp and offset_v * SLACK < amplitude_v:
        return f"the lamp takes no negative voltage, and this reaches {offset_v - amplitude_v:g} V"
    if amplitude_v and frequency_hz > limits.modulation_hz * SLACK:
        return f"{frequency_hz:g} Hz is above the bench's modulation limit of {limits.modulation_hz:g} Hz"
    if (slope_v_s := 2 * math.pi * frequency_hz * amplitude_v) > limits.slew_v_s * SLACK:
        return (
            f"this sine moves at {slope_v_s:.3g} V/s, above the bench's slew limit of {limits.slew_v_s:g} V/s"
        )
    return None


class Interlock:
    def __init__(self, bench: Bench) -> None:
        self.bench, self.limits = bench, bench.limits
        self.crossed: str | None = None
        self.too_hot: str | None = None  # of the latest frame, before it has lasted
        self.flashed_s = -math.inf
        self.shunt_ohm: float | None = None
        self.output_v = 0.0

    def around(self, role: str, device: Device) -> Any:
        kinds = {"generator": _Generator, "flash": _Flash, "relays": _Relays, "daq": _Daq, "camera": _Camera}
        return kinds[role](self, device)

    def hold(self) -> None:
        if self.crossed:
            raise LimitError(self.crossed)

    def check_output(self, peak_v: float, shunt_ohm: float | None) -> None:
        """The daq's output may stand above the cell's limit by what the shunt drops at the greatest
        current.
        """
        if shunt_ohm is None or not peak_v:
            return
        most_a = min(self.limits.cell_a, self.bench.daq.spec().output_limit_a)
        if not peak_v <= (self.limits.cell_v + most_a * shunt_ohm) * SLACK:
            raise LimitError(
                f"The daq's {peak_v:.3g} V would take the cell past the "
                f"bench's limit of {self.limits.cell_v:g} V."
            )

    def before_heating(self) -> None:
        if self.too_hot:
            raise LimitError(self.too_hot)


class _Watched:
    def __init__(self, interlock: Interlock, device: Any) -> None:
        self._interlock, self._device, self._limits = interlock, device, interlock.limits
        self._now = interlock.bench.clock.now

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device, name)


class _Generator(_Watched):
    _sine: tuple[float, float, float] | None = None
    _on = False
    _allowance_v, _moved_s = 0.0, -math.inf

    def set_sine(self, frequency_hz: float, amplitude_v: float, offset_v: float) -> None:
        if objection := sine_objection(self._limits, frequency_hz, amplitude_v, offset_v):
            raise LimitError(f"The generator was not set: {objection}.")
        if self._on and self._sine is not None:
            was_hz, was_amplitude_v, was_offset_v = self._sine
            # A new frequency may begin at any phase.
            swing_v = amplitude_v + (-was_amplitude_v if frequency_hz == was_hz else was_amplitude_v)
            self._step(abs(offset_v - was_offset_v) + abs(swing_v))
        self._device.set_sine(frequency_hz, amplitude_v, offset_v)
        self._sine = (frequency_hz, amplitude_v, offset_v)

    def set_output(self, on: bool) -> None:
        if on and not self._on:
            if self._sine is None and (self._limits.lamp or not self._interlock.bench.simulated):
                raise LimitError("The generator was not switched on: its voltage had not been set.")
            self._interlock.before_heating()
            self._step(sum(map(abs, self._sine[1:])) if self._sine else 0.0)
        self._device.set_output(on)
        self._on = on

    def make_safe(self) -> None:
        self._device.make_safe()
        self._on = False

    def _step(self, step_v: float) -> None:
        """The allowance for steps grows at the slew limit, so a ramp's uneven timing does not trip it."""
        slew_v_s, now_s = self._limits.slew_v_s, self._now()
        if math.isinf(slew_v_s):
            return
        allowed_v = min(slew_v_s * SLEW_SPAN_S, self._allowance_v + slew_v_s * (now_s - self._moved_s))
        if step_v > allowed_v + 1e-9:
            raise LimitError(
                f"The generator was not set: a step of {step_v:.3g} V is too fast for the bench's slew limit "
                f"of {slew_v_s:g} V/s."
            )
        self._allowance_v, self._moved_s = allowed_v - step_v, now_s


class _Flash(_Watched):
    def fire(self) -> None:
        self._interlock.before_heating()
        if (since_s := self._now() - self._interlock.flashed_s) < self._limits.flash_interval_s:
            raise LimitError(
                f"The flash was not fired: it last fired {since_s:.1f} s ago, and the bench's limit is one "
                f"flash in {self._limits.flash_interval_s:g} s."
            )
        self._interlock.flashed_s = self._now()  # first, because a call that fails may have fired it
        self._device.fire()


class _Relays(_Watched):
    def select(self, index: int | None) -> None:
        shunts = self._device.shunts()
        shunt_ohm = shunts[index].ohm if index in range(len(shunts)) else None
        self._interlock.check_output(self._interlock.output_v, shunt_ohm)
        self._device.select(index)
        self._interlock.shunt_ohm = shunt_ohm


class _Daq(_Watched):
    def hold(self, volts: float) -> None:
        self._set_output(np.array([volts]))
        self._device.hold(volts)

    def start(self, samples: int, waveform_v: np.ndarray | None = None) -> None:
        if waveform_v is not None:
            self._set_output(waveform_v)
        self._device.start(samples, waveform_v)

    def read(self) -> np.ndarray:
        block, shunt_ohm = self._device.read(), self._interlock.shunt_ohm
        if block.shape[1] and shunt_ohm is not None:
            # Means of a few samples, so that one noisy sample ends no run.
            size = min(8, block.shape[1])
            means = block[:, : block.shape[1] // size * size].reshape(2, -1, size).mean(axis=2)
            cell_v, shunt_v = np.abs(means).max(axis=1)
            if cell_v > 1.02 * self._limits.cell_v:
                self._interlock.crossed = (
                    f"The cell is at {cell_v:.3g} V, above the bench's limit of {self._limits.cell_v:g} V."
                )
            elif shunt_v / shunt_ohm > self._limits.cell_a:
                self._interlock.crossed = (
                    f"The cell's current is {1e3 * shunt_v / shunt_ohm:.3g} mA, above the bench's limit of "
                    f"{1e3 * self._limits.cell_a:g} mA."
                )
        return block

    def _set_output(self, volts: np.ndarray) -> None:
        self._interlock.check_output(float(np.abs(volts).max()), self._interlock.shunt_ohm)
        self._interlock.output_v = abs(float(volts[-1]))


class _Camera(_Watched):
    def read(self) -> Frames:
        frames, limit_k = self._device.read(), self._limits.temperature_k
        if frames.counts.size and math.isfinite(limit_k):
            spec = self._device.spec()
            hottest_k = float(hottest_counts(frames.counts[-1:])[0]) * spec.kelvin_per_count
            message = None
            if hottest_k > limit_k:
                message = f"The sample is at {hottest_k:.1f} K, above the bench's limit of {limit_k:g} K."
            elif hottest_k >= spec.saturation_k - spec.kelvin_per_count:
                message = (
                    f"The sample is beyond the camera's range, which ends at {spec.saturation_k:g} K, so the "
                    f"bench's limit of {limit_k:g} K cannot be watched."
                )
            self._interlock.too_hot = message
            if message and self._now() - self._interlock.flashed_s > GLARE_S:
                self._interlock.crossed = message
        return frames
