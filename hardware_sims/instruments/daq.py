"""A simulated NI USB-6351."""

from typing import Any

import numpy as np

from drivers.errors import DeviceError, OverrunError
from drivers.protocols import DaqSpec, DaqTiming
from hardware_sims.faults import Faults, step
from hardware_sims.instruments.wiring import Task, Wiring

RANGE_NOISE_V = {0.1: 16e-6, 0.2: 21e-6, 0.5: 26e-6, 1.0: 35e-6, 2.0: 56e-6, 5.0: 137e-6, 10.0: 281e-6}
SPEC = DaqSpec(
    input_ranges_v=tuple(RANGE_NOISE_V),
    aggregate_rate_hz=1e6,
    output_rate_hz=2.86e6,
    output_range_v=10.0,
    output_limit_a=5e-3,
    gain_sd=7e-5,
)
OVER_RANGE = 1.05
OUTPUT_STEP_V = 20.0 / 2**16
CONVERT_S = 11e-6
BUFFER_S = 10.0
GLITCH_V = 0.02


class SimulatedDaq:
    def __init__(
        self, wiring: Wiring, faults: Faults, rng: np.random.Generator, noise_v: float, timebase_hz: float
    ) -> None:
        self.lock, self.faults = wiring.lock, faults
        self._wiring = wiring
        self._noise_v = noise_v
        self._timebase_hz = timebase_hz
        self._gain = {span: 1 + rng.normal(0, SPEC.gain_sd / np.sqrt(2)) for span in RANGE_NOISE_V}
        self._offset_v = {span: rng.normal(0, 5e-6 + 1e-5 * span) for span in RANGE_NOISE_V}
        self._noise = rng.spawn(2)  # one per channel, so that the size of a read changes no sample
        self._timing: DaqTiming | None = None
        self._ranges_v = (10.0, 10.0)
        self.convert_s: float | None = None  # in place of the usual gap between the channels

    def spec(self) -> DaqSpec:
        return SPEC

    @step("daq")
    def snapshot(self) -> dict[str, Any]:
        return {"model": "USB-6351 (simulated)", "output_v": self._wiring.output_v}

    @step("daq")
    def hold(self, volts: float) -> None:
        level_v = float(_quantise(np.array(volts)))
        self._end_task()
        self._wiring.output_v = level_v

    @step("daq")
    def configure(
        self, input_rate_hz: float, output_rate_hz: float, cell_range_v: float, shunt_range_v: float
    ) -> DaqTiming:
        if not 0 < 2 * input_rate_hz <= SPEC.aggregate_rate_hz:
            raise DeviceError(f"The daq cannot read two channels at {input_rate_hz:g} Hz each (-200081).")
        if not 0 < output_rate_hz <= SPEC.output_rate_hz:
            raise DeviceError(f"The daq cannot update its output at {output_rate_hz:g} Hz (-200077).")
        if not {cell_range_v, shunt_range_v} <= set(RANGE_NOISE_V):
            raise DeviceError("The daq has no such input range (-200077).")
        real_hz = self.real_rate_hz(input_rate_hz)
        skew_s = self.convert_s or self.usual_skew_s(real_hz)
        self._timing = DaqTiming(real_hz, self.real_rate_hz(output_rate_hz), skew_s)
        self._ranges_v = (cell_range_v, shunt_range_v)
        return self._timing

    @step("daq")
    def start(self, samples: int, waveform_v: np.ndarray | None = None) -> None:
        if self._timing is None:
            raise DeviceError("The daq was started before it was configured.")
        self._end_task()
        levels_v = np.array([self._wiring.output_v]) if waveform_v is None else _quantise(waveform_v)
        self._wiring.task = Task(self._timing, self._wiring.clock.now(), samples, levels_v)

    @step("daq")
    def read(self) -> np.ndarray:
        task = self._wiring.task
        if task is None:
            raise DeviceError("The daq was read with no task running (-200088).")
        self._wiring.catch_up()
        ready = min(sum(map(len, blocks)) for blocks in task.volts)
        if ready > BUFFER_S * task.timing.input_rate_hz:
            raise OverrunError("The daq overwrote samples that had not been read (-200279).")
        if ready == 0 or "daq" in self.faults.silent:
            return np.empty((2, 0))
        read_v = np.empty((2, ready))
        for channel, blocks in enumerate(task.volts):
            true_v = np.concatenate(blocks)
            blocks[:] = [true_v[ready:]]
            read_v[channel] = self._digitise(true_v[:ready], channel)
        if "daq" in self.faults.glitches:
            self.faults.glitches.remove("daq")
            read_v[0] += GLITCH_V
        return read_v

    @step("daq")
    def stop(self) -> None:
        self._end_task()

    @step("daq")
    def make_safe(self) -> None:
        self._end_task()
        self._wiring.output_v = 0.0

    @step("daq")
    def is_safe(self) -> bool:
        return self._wiring.task is None and self._wiring.output_v == 0.0

    def real_rate_hz(self, rate_hz: float) -> float:
        return self._timebase_hz / max(1, round(self._timebase_hz / rate_hz))

    def usual_skew_s(self, rate_hz: float) -> float:
        return min(CONVERT_S, 0.5 / rate_hz)

    def output_v(self) -> float:
        with self.lock:
            self._wiring.catch_up()
            return self._wiring.output_v

    def glance_v(self) -> tuple[float, float]:
        """One conversion of the output, and one of the cell at rest."""
        self.snapshot()
        with self.lock:
            output_v, cell_v = self._digitise(np.array([self.output_v(), self._wiring.circuit.rest_v]), 0)
        return float(output_v), float(cell_v)

    def played(self) -> int:
        """How many of the waveform's samples have left."""
        with self.lock:
            self._wiring.catch_up()
            return self._wiring.task.steps_done if self._wiring.task else 0

    def refill(self, first: int, volts: np.ndarray) -> None:
        """Replace samples that are still to be played."""
        with self.lock:
            if self._wiring.task is not None:
                self._wiring.task.waveform_v[first : first + len(volts)] = _quantise(volts)

    def _end_task(self) -> None:
        self._wiring.catch_up()
        self._wiring.task = None

    def _digitise(self, true_v: np.ndarray, channel: int) -> np.ndarray:
        span = self._ranges_v[channel]
        step_v = 2 * OVER_RANGE * span / 2**16
        noise_v = np.hypot(self._noise_v, RANGE_NOISE_V[span])
        seen_v = true_v * self._gain[span] + self._offset_v[span]
        seen_v += noise_v * self._noise[channel].standard_normal(len(true_v))
        return np.clip(np.rint(seen_v / step_v), -(2**15), 2**15 - 1) * step_v


def _quantise(volts: np.ndarray) -> np.ndarray:
    if not np.all(np.abs(volts) <= SPEC.output_range_v):
        raise DeviceError(f"The daq's output cannot go beyond ±{SPEC.output_range_v:g} V (-200561).")
    return np.rint(volts / OUTPUT_STEP_V) * OUTPUT_STEP_V
