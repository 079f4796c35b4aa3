"""A simulated function generator."""

import bisect
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drivers.clock import Clock
from drivers.errors import DeviceError
from hardware_sims.faults import Faults, step

PEAK_V = 10.0


@dataclass(frozen=True)
class _State:
    since_s: float = -np.inf
    on: bool = False
    frequency_hz: float = 1e3
    amplitude_v: float = 0.05
    offset_v: float = 0.0
    phase_rad: float = 0.0

    def phase_at(self, time_s: Any) -> Any:
        return 2 * np.pi * self.frequency_hz * (time_s - self.since_s) + self.phase_rad


class SimulatedGenerator:
    def __init__(self, clock: Clock, faults: Faults, rng: np.random.Generator) -> None:
        self.lock = threading.RLock()
        self.faults = faults
        self._clock = clock
        self._rng = rng
        self._history = [_State()]

    @property
    def on(self) -> bool:
        return self._history[-1].on

    @property
    def peak_v(self) -> float:
        state = self._history[-1]
        return state.on * (abs(state.offset_v) + state.amplitude_v)

    def volts(self, time_s: np.ndarray) -> np.ndarray:
        """What the load saw at those times."""
        volts = np.zeros(len(time_s))
        # The state in force at the earliest time, and all later ones.
        first = bisect.bisect_right(self._history, time_s.min(), key=lambda state: state.since_s) - 1
        for state in self._history[max(first, 1) :]:
            sine = np.sin(state.phase_at(time_s))
            volts = np.where(
                time_s >= state.since_s, state.on * (state.offset_v + state.amplitude_v * sine), volts
            )
        return volts

    @step("generator")
    def snapshot(self) -> dict[str, Any]:
        state = self._history[-1]
        return {
            "model": "function generator (simulated)",
            "load": "high-Z",
            "output_on": state.on,
            "frequency_hz": state.frequency_hz,
            "amplitude_v": state.amplitude_v,
            "offset_v": state.offset_v,
        }

    @step("generator")
    def set_sine(self, frequency_hz: float, amplitude_v: float, offset_v: float) -> None:
        if abs(offset_v) + amplitude_v > PEAK_V:
            raise DeviceError(f"The generator cannot go beyond ±{PEAK_V:g} V.")
        self._change(frequency_hz=frequency_hz, amplitude_v=amplitude_v, offset_v=offset_v)

    @step("generator")
    def set_output(self, on: bool) -> None:
        self._change(on=on)

    @step("generator")
    def make_safe(self) -> None:
        self._change(on=False)

    @step("generator")
    def is_safe(self) -> bool:
        return not self.on

    def _change(self, **changes: Any) -> None:
        before = self._history[-1]
        now_s = self._clock.now()
        after = replace(before, since_s=now_s, phase_rad=self._rng.uniform(0, 2 * np.pi), **changes)
        # A running sine keeps its phase when only its levels change. Otherwise none is promised.
        if before.on and before.amplitude_v and before.frequency_hz == after.frequency_hz:
            after = replace(after, phase_rad=before.phase_at(now_s))
        self._history.append(after)
