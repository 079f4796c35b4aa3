"""From a FLIR camera's counts to the object's temperature."""

import math
from typing import NamedTuple

import numpy as np

from labcontrol.core.units import CELSIUS_K


class Radiometry(NamedTuple):
    """A frame's constants, in the order in which the file and the column `radiometry` hold them."""

    emissivity: float
    distance_m: float
    reflected_k: float
    air_k: float
    window_k: float
    window_transmission: float
    humidity: float  # relative, from 0 to 1
    r1: float
    b: float
    f: float
    alpha1: float
    alpha2: float
    beta1: float
    beta2: float
    x: float
    o: float
    r2: float

    def is_physical(self) -> bool:
        try:
            gain, offset = self._path()
        except (ArithmeticError, ValueError):
            return False
        positive = min(self.r1, self.r2, self.b, gain) > 0
        return positive and self.emissivity <= 1 and all(map(math.isfinite, (*self, gain, offset)))

    def kelvin(self, counts: np.ndarray) -> np.ndarray:
        """NaN where the surroundings alone would give more counts than there are."""
        gain, offset = self._path()
        with np.errstate(all="ignore"):
            signal = (counts.astype(float) - offset) / gain + self.o
            kelvin = self.b / np.log(self.r1 / (self.r2 * signal) + self.f)
            return np.where((signal > 0) & (kelvin > 0), kelvin, np.nan).astype(np.float32)

    def _path(self) -> tuple[float, float]:
        """counts = gain · (a blackbody's at the object's temperature) + offset.

        The object emits and reflects. Then half the air, the window and the other half each pass a share
        and emit the rest. That is how flirpy and Thermimage divide the path, so their temperatures agree.
        """
        gain = self.emissivity
        offset = self._glow(1 - self.emissivity, self.reflected_k)
        air = (self._air_transmission(), self.air_k)
        for share, temperature_k in (air, (self.window_transmission or 1.0, self.window_k), air):
            gain, offset = share * gain, share * offset + self._glow(1 - share, temperature_k)
        return gain, offset

    def _glow(self, share: float, temperature_k: float) -> float:
        if abs(share) < 1e-9:  # a temperature that plays no part may be 0 in the file
            return 0.0
        return share * (self.r1 / (self.r2 * (math.exp(self.b / temperature_k) - self.f)) - self.o)

    def _air_transmission(self) -> float:
        """Over half the distance."""
        t = self.air_k - CELSIUS_K
        water = math.sqrt(self.humidity * math.exp(1.5587 + t * (0.06939 + t * (-2.7816e-4 + t * 6.8455e-7))))
        depth = math.sqrt(self.distance_m / 2)
        return self.x * math.exp(-depth * (self.alpha1 + self.beta1 * water)) + (1 - self.x) * math.exp(
            -depth * (self.alpha2 + self.beta2 * water)
        )
