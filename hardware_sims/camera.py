"""A simulated microbolometer camera, after the FLIR A655sc."""

import math
import threading
from typing import Any, Protocol

import numpy as np

from drivers.clock import Clock
from drivers.errors import DeviceError
from drivers.protocols import CameraSpec, Frames
from hardware_sims.faults import Faults, step
from hardware_sims.sample import CameraParameters

FRAME_RATES_HZ = (3.125, 6.25, 12.5, 25.0, 50.0)
KELVIN_PER_COUNT = 0.01
SATURATION_K = 423.15
SHUTTER_K = 295.15
CALIBRATION_S = 0.5
LAG_S = 8e-3
BUFFER_FRAMES = 200
READ_FRAMES = 10
NOISE_POOL = 1 << 22


class Scene(Protocol):
    def temperature_k(self, time_s: float) -> np.ndarray:
        """The picture, [y, x] in float32. Times never go back."""


class SimulatedCamera:
    def __init__(
        self, clock: Clock, faults: Faults, rng: np.random.Generator, scene: Scene, p: CameraParameters
    ) -> None:
        self.lock, self.faults = threading.RLock(), faults
        self._clock, self._rng, self._scene, self._p = clock, rng, scene, p
        shape = (p.height_px, p.width_px)
        # Every column has its own amplifier, so part of the pattern survives averaging along y.
        gain = 1 + p.gain_pattern * (rng.standard_normal(shape) + 0.3 * rng.standard_normal(p.width_px))
        offset_k = p.offset_pattern_k * rng.standard_normal(shape) + SHUTTER_K * (1 - gain)
        self._gain = (gain / KELVIN_PER_COUNT).astype(np.float32)
        self._offset = (offset_k / KELVIN_PER_COUNT + 0.5).astype(np.float32)
        # Fresh normal numbers would cost more than all else in a frame, so each takes a random stretch.
        self._noise = rng.standard_normal(NOISE_POOL + gain.size, dtype=np.float32)
        self._noise *= p.noise_k / KELVIN_PER_COUNT
        self._rate_hz = 0.0
        self._started_s = 0.0
        self._next_id = 0
        self._wander_k = 0.0

    def spec(self) -> CameraSpec:
        return CameraSpec(self._p.width_px, self._p.height_px, FRAME_RATES_HZ, KELVIN_PER_COUNT, SATURATION_K)

    @step("camera")
    def snapshot(self) -> dict[str, Any]:
        return {
            "model": "A655sc (simulated)",
            "size_px": [self._p.width_px, self._p.height_px],
            "kelvin_per_count": KELVIN_PER_COUNT,
            "frame_rate_hz": self._rate_hz,
            "shutter_calibration": "off" if self._rate_hz else "automatic",
        }

    @step("camera")
    def start(self, frame_rate_hz: float) -> float:
        self._rate_hz = min(FRAME_RATES_HZ, key=lambda rate: abs(math.log(rate / frame_rate_hz)))
        self._started_s = self._clock.now() + CALIBRATION_S
        self._next_id = 0
        self._wander_k = 0.0
        return self._rate_hz

    @step("camera")
    def read(self) -> Frames:
        if not self._rate_hz:
            raise DeviceError("The camera was read while it was not streaming.")
        due = math.floor((self._clock.now() - self._started_s) * self._rate_hz) + 1
        self._next_id = max(self._next_id, due - BUFFER_FRAMES)
        counts = np.empty((READ_FRAMES, *self._gain.shape), np.uint16)
        ids: list[int] = []
        while self._next_id < due and len(ids) < READ_FRAMES and "camera" not in self.faults.silent:
            if self._rng.random() >= self._p.lost_frames:
                counts[len(ids)] = self._expose(self._next_id / self._rate_hz)
                ids.append(self._next_id)
            self._next_id += 1
        if ids and "camera" in self.faults.glitches:  # the picture freezes, as it does behind the shutter
            self.faults.glitches.remove("camera")
            counts[1:] = counts[0]
        frame_id = np.array(ids, dtype=np.int64)
        return Frames(counts[: len(ids)], frame_id / self._rate_hz, frame_id)

    @step("camera")
    def stop(self) -> None:
        self._rate_hz = 0.0

    @step("camera")
    def make_safe(self) -> None:
        self._rate_hz = 0.0

    @step("camera")
    def is_safe(self) -> bool:
        return not self._rate_hz

    def _expose(self, time_s: float) -> np.ndarray:
        # With the shutter held off, the whole picture creeps and wanders.
        self._wander_k += self._p.drift_k_s * self._rng.normal() / math.sqrt(self._rate_hz)
        first = self._rng.integers(NOISE_POOL)
        counts = self._scene.temperature_k(self._started_s + time_s - LAG_S) * self._gain
        counts += self._offset
        counts += self._noise[first : first + counts.size].reshape(counts.shape)
        counts += np.float32((self._p.drift_k_s * time_s + self._wander_k) / KELVIN_PER_COUNT)
        return np.clip(counts, 0, round(SATURATION_K / KELVIN_PER_COUNT), out=counts)
