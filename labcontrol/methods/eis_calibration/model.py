"""The bench between the converters and a standard: `labcontrol.electrochemistry.calibration`, with gains.

With s = iω, a voltage V and a current I that are read through shunt k obey

    U = V/((1 + g_k)(1 + sτ_k)) − Z_lead I,    I = (Y_stray + Y) U,

where U is the voltage across the standard, and Y is its admittance. All are in SI units.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labcontrol.electrochemistry.calibration import Leads


@dataclass(frozen=True)
class BenchModel:
    leads: Leads
    gain_error: np.ndarray  # g [shunt]; it is negative where a shunt is larger than assumed
    delay_s: np.ndarray  # τ [shunt]
    resistor_error: float  # relative, of the known resistor's stated value

    @classmethod
    def from_vector(cls, vector: np.ndarray) -> Self:
        leads, per_shunt, (resistor_error,) = np.split(vector, [len(Leads._fields), -1])
        gain_error, delay_s = np.split(per_shunt, 2)
        return cls(Leads(*leads), gain_error, delay_s, resistor_error)

    def vector(self) -> np.ndarray:
        return np.r_[self.leads, self.gain_error, self.delay_s, self.resistor_error]

    def standard_v(
        self, s: np.ndarray, shunt: np.ndarray, cell_v: np.ndarray, current_a: np.ndarray
    ) -> np.ndarray:
        """U. Every array is [tone]."""
        gain = (1 + self.gain_error[shunt]) * (1 + s * self.delay_s[shunt])
        return cell_v / gain - self.leads.impedance_ohm(s) * current_a

    def admittance_s(self, s: np.ndarray, stated_s: np.ndarray) -> np.ndarray:
        """Y_stray + Y, of standards whose conductance is said to be `stated_s`."""
        return self.leads.admittance_s(s) + stated_s / (1 + self.resistor_error)
