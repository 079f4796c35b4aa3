"""What an open, short and known-resistor calibration says of the bench, and taking that out of a spectrum.

Through shunt k the bench reads (1 + iωτ_k) · (Z_lead + 1/(Y_stray + 1/Z)), once the shunt's own value is
right. Z_lead = R + iωL, and Y_stray = G + iωC.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drivers.protocols import Shunt
from labcontrol.core.recording import Recording
from labcontrol.core.results import Z_95
from labcontrol.core.views import Curve
from labcontrol.electrochemistry.impedance import Point

STREAM = "calibration"
# One row for each shunt. Every name but the first two has a twin, with _sd, for its standard uncertainty.
SHUNT_COLUMNS = ("nominal_ohm", "assumed_ohm", "ohm", "delay_s")
LEAD_COLUMNS = ("lead_ohm", "lead_h", "stray_s", "stray_f")
COLUMNS = {*SHUNT_COLUMNS, *LEAD_COLUMNS, *(f"{name}_sd" for name in (*SHUNT_COLUMNS[2:], *LEAD_COLUMNS))}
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
        usable = (
            whole and np.isfinite(list(table.values())).all() and len(table["ohm"]) and min(table["ohm"]) > 0
        )
        return cls(table) if usable else None

    @classmethod
    def recorded(cls, recording: Recording) -> "Calibration | None":
        return cls.of(recording.streams[STREAM].read()) if STREAM in recording.streams else None

    def suits(self, shunts: tuple[Shunt, ...]) -> bool:
        assumed_ohm = self.columns["assumed_ohm"]
        return len(shunts) == len(assumed_ohm) and np.allclose([s.ohm for s in shunts], assumed_ohm, 1e-9, 0)

    def shunts(self) -> tuple[Shunt, ...]:
        rows = zip(*(self.columns[name].tolist() for name in ("nominal_ohm", "ohm", "ohm_sd")), strict=True)
        return tuple(Shunt(*row) for row in rows)

    def correct(self, point: Point, nominal_ohm: float) -> Point:
        k, omega = (
            np.argmin(np.abs(self.columns["nominal_ohm"] - nominal_ohm)),
            2 * np.pi * point.frequency_hz,
        )
        lead_ohm, lead_h, stray_s, stray_f = (self.columns[name][0] for name in LEAD_COLUMNS)
        lag = 1 + 1j * omega * self.columns["delay_s"][k]
        loaded_ohm = point.impedance_ohm / lag - (lead_ohm + 1j * omega * lead_h)
        relief = 1 / (1 - (stray_s + 1j * omega * stray_f) * loaded_ohm)
        impedance_ohm, slope = loaded_ohm * relief, relief**2 / lag
        turn = np.array([[slope.real, -slope.imag], [slope.imag, slope.real]])
        covariance = turn @ point.covariance @ turn.T
        slopes = {
            "delay_s": 1j * omega * point.impedance_ohm * slope / lag,
            "lead_ohm": relief**2,
            "lead_h": 1j * omega * relief**2,
            "stray_s": impedance_ohm**2,
            "stray_f": 1j * omega * impedance_ohm**2,
        }
        for name, per_unit in slopes.items():
            error_ohm = per_unit * self.columns[f"{name}_sd"][k]
            parts = np.array([error_ohm.real, error_ohm.imag])
            covariance = covariance + np.outer(parts, parts)
        return replace(point, impedance_ohm=complex(impedance_ohm), covariance=covariance)

    def contours(self, low_hz: float, high_hz: float) -> tuple[Curve, ...]:
        """For each error, the least and the greatest |Z| that the leads leave that certain, at 95 %."""
        frequency_hz = np.geomspace(low_hz, high_hz, 60)
        omega = 2 * np.pi * frequency_hz
        sd_ohm, sd_h, sd_s, sd_f = (self.columns[f"{name}_sd"][0] for name in LEAD_COLUMNS)
        floor_ohm, ceiling_ohm = (
            Z_95 * np.hypot(sd_ohm, omega * sd_h),
            1 / (Z_95 * np.hypot(sd_s, omega * sd_f)),
        )
        return tuple(
            Curve(
                f"{100 * error:g} % limit",
                np.r_[frequency_hz, high_hz, frequency_hz[::-1]],
                np.r_[floor_ohm / error, np.nan, ceiling_ohm[::-1] * error],
                colour=4 + k,
            )
            for k, error in enumerate(CONTOUR_ERRORS)
        )
