"""A simulated trigger line, and the flash lamp behind it."""

import threading
from typing import Any

from drivers.clock import Clock
from drivers.errors import DeviceError
from hardware_sims.faults import Faults, step
from hardware_sims.instruments.camera import SimulatedCamera


class SimulatedFlash:
    def __init__(self, clock: Clock, faults: Faults, camera: SimulatedCamera | None = None) -> None:
        self.lock = threading.RLock()
        self.faults = faults
        self._clock = clock
        self.camera = camera  # whose trigger input hangs on the same line
        self.armed = False
        self.pulses_s: list[float] = []  # bench times; what a pulse does is the scene's affair

    @step("flash")
    def snapshot(self) -> dict[str, Any]:
        return {"model": "TTL trigger (simulated)", "armed": self.armed}

    @step("flash")
    def arm(self) -> None:
        self.armed = True

    @step("flash")
    def fire(self) -> None:
        if not self.armed:
            raise DeviceError("The flash is not armed.")
        self.armed = False
        self.pulses_s.append(self._clock.now())
        if self.camera is not None:
            self.camera.mark(self.pulses_s[-1])

    @step("flash")
    def make_safe(self) -> None:
        self.armed = False

    @step("flash")
    def is_safe(self) -> bool:
        return not self.armed
