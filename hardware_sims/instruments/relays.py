"""A simulated bank of shunts behind signal relays."""

from typing import Any

import numpy as np

from drivers.errors import DeviceError
from drivers.protocols import Shunt
from hardware_sims.faults import Faults, step
from hardware_sims.instruments.wiring import Wiring

NOMINAL_OHM = (2.73, 10.10, 99.9, 998.5, 10e3, 100e3)
CONTACT_OHM, CONTACT_SD_OHM = 0.05, 0.015
RESISTOR_SD = 1e-4
RELEASE_S, OPERATE_S, BOUNCE_S = 0.4e-3, 1.1e-3, 8e-3


class SimulatedRelays:
    """Callers learn what a data sheet would tell them; each contact's own resistance stays hidden."""

    def __init__(self, wiring: Wiring, faults: Faults, rng: np.random.Generator) -> None:
        self.lock, self.faults = wiring.lock, faults
        self._wiring = wiring
        self._true_ohm = [
            ohm * (1 + rng.normal(0, RESISTOR_SD)) + abs(rng.normal(CONTACT_OHM, CONTACT_SD_OHM))
            for ohm in NOMINAL_OHM
        ]
        self.closed: int | None = None

    def shunts(self) -> tuple[Shunt, ...]:
        return tuple(
            Shunt(ohm, ohm + CONTACT_OHM, float(np.hypot(CONTACT_SD_OHM, RESISTOR_SD * ohm)))
            for ohm in NOMINAL_OHM
        )

    def settling_s(self) -> float:
        return 0.02

    @step("relays")
    def snapshot(self) -> dict[str, Any]:
        return {"model": "G6L-1P bank (simulated)", "shunts_ohm": list(NOMINAL_OHM), "closed": self.closed}

    @step("relays")
    def select(self, index: int | None) -> None:
        if index is not None and not 0 <= index < len(NOMINAL_OHM):
            raise DeviceError(f"The relays have no shunt number {index}.")
        self._switch(index)

    @step("relays")
    def make_safe(self) -> None:
        self._switch(None)
        self._wiring.clock.sleep(5e-3)  # the output may drop only once the contact has parted

    @step("relays")
    def is_safe(self) -> bool:
        return self.closed is None

    def _switch(self, index: int | None) -> None:
        changes: list[tuple[float, float | None]] = [(RELEASE_S, None)]
        if index is not None:
            ohm = self._true_ohm[index]
            changes += [(OPERATE_S, ohm + 1.0), (BOUNCE_S, ohm)]
        self._wiring.schedule(changes)
        self.closed = index
