"""What an open, short and known-resistor calibration says of the bench.

Through shunt k the bench reads (1 + iωτ_k) · (Z_lead + 1/(Y_stray + 1/Z)), once the shunt's own value is
right. Z_lead = R + iωL, and Y_stray = G + iωC. `eis-calibration` fits this model, and `eis` inverts it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drivers.protocols import Shunt
from labcontrol.core.results import Z_95
from labcontrol.core.views import Curve


class Leads(NamedTuple):
    """The model's R, L, G and C, under the names of their columns."""

    lead_ohm: float
    lead_h: float
    stray_s: float
    stray_f: float

    def impedance_ohm(self, s: Any) -> Any:
        return self.lead_ohm + s * self.lead_h

    def admittance_s(self, s: Any) -> Any:
        return self.stray_s + s * self.stray_f


# One row for each shunt. Each fitted column has a twin, with _sd, for its standard uncertainty.
FITTED = ("ohm", "delay_s", *Leads._fields)
COLUMNS = {"nominal_ohm", "assumed_ohm", *FITTED, *(f"{name}_sd" for name in FITTED)}
CONTOUR_ERRORS = (0.01, 0.1)


@dataclass(frozen=True)
class Calibration:
    columns: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> "Calibration | None":
        """None unless the table is whole."""
        table = {name: np.asarray(columns[name], float) for name in sorted(COLUMNS & set(columns))}
        shapes = {values.shape for values in table.values()}
        whole = len(table) == len(COLUMNS) and len(shapes) == 1 and table["ohm"].ndim == 1
        if not whole or not np.isfinite(list(table.values())).all():
            return None
        return cls(table) if len(table["ohm"]) and min(table["ohm"]) > 0 else None

    @property
    def leads(self) -> Leads:
        return Leads(*(self.columns[name][0] for name in Leads._fields))

    @property
    def leads_sd(self) -> Leads:
        return Leads(*(self.columns[f"{name}_sd"][0] for name in Leads._fields))

    def suits(self, shunts: tuple[Shunt, ...]) -> bool:
        assumed_ohm = self.columns["assumed_ohm"]
        return len(shunts) == len(assumed_ohm) and np.allclose([s.ohm for s in shunts], assumed_ohm, 1e-9, 0)

    def shunts(self) -> tuple[Shunt, ...]:
        rows = zip(*(self.columns[name].tolist() for name in ("nominal_ohm", "ohm", "ohm_sd")), strict=True)
        return tuple(Shunt(*row) for row in rows)

    def contours(self, low_hz: float, high_hz: float) -> tuple[Curve, ...]:
        """For each error, the least and the greatest |Z| that the leads leave that certain, at 95 %."""
        frequency_hz = np.geomspace(low_hz, high_hz, 60)
        omega = 2 * np.pi * frequency_hz
        sd = self.leads_sd
        floor_ohm = Z_95 * np.hypot(sd.lead_ohm, omega * sd.lead_h)
        ceiling_ohm = 1 / (Z_95 * np.hypot(sd.stray_s, omega * sd.stray_f))
        return tuple(
            Curve(
                f"{100 * error:g} % limit",
                np.r_[frequency_hz, high_hz, frequency_hz[::-1]],
                np.r_[floor_ohm / error, np.nan, ceiling_ohm[::-1] * error],
                colour=4 + k,
            )
            for k, error in enumerate(CONTOUR_ERRORS)
        )
