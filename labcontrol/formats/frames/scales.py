"""Counts to kelvin, where that takes more than a factor.

The counts are what is stored, and the conversion is made whenever they are read, so a new analysis can use
another emissivity or another table.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Recording, Stream
from labcontrol.formats.cubes import CELSIUS_K
from labcontrol.formats.frames.calibration import read_calibration
from labcontrol.formats.frames.radiometry import Radiometry

if TYPE_CHECKING:
    from pydantic import BaseModel

ROOM_K = 293.15
LEVELS = 65_536
EMISSIVITY_HELP = "For a file of raw counts with a calibration. If absent, the one that the file states."
Conversion = Callable[[np.ndarray], np.ndarray]


class Scale:
    """By the frames' own radiometric constants, or else by a calibration table."""

    def __init__(self, stream: Stream, settings: Mapping[str, Any]) -> None:
        self._stream, self._table = stream, None
        self._changes = {key: settings[key] for key in ("emissivity", "reflected_k") if settings.get(key)}
        self._conversion = lru_cache(8)(self._prepare)
        if "radiometry" not in stream.columns:
            camera = (stream.attrs.get(name) for name in ("housing_k", "integration_s"))
            self._table = read_calibration(Path(settings["calibration_table"]), *camera)
        elif stream.columns["radiometry"].shape[1] != len(Radiometry._fields):
            raise InputError(f"radiometry must have {len(Radiometry._fields)} constants for each frame.")

    def kelvin(self, block: Mapping[str, np.ndarray]) -> np.ndarray:
        counts = block["counts"]
        if self._table is not None:
            return self._conversion(())(counts)
        kelvin = np.empty(counts.shape, np.float32)
        for k, constants in enumerate(block["radiometry"].tolist()):
            kelvin[k] = self._conversion(tuple(constants))(counts[k])
        return kelvin

    def constants(self) -> dict[str, np.ndarray]:
        """What the conversion uses: for each frame, or the points of the table."""
        if self._table is not None:
            used = {"counts": self._table.counts, "temperature_k": self._table.temperature_k}
            changes = self._scene()
        else:
            rows = self._stream.columns["radiometry"][0 : self._stream.rows]
            used, changes = dict(zip(Radiometry._fields, rows.T, strict=True)), self._changes
        return used | {key: np.full(len(next(iter(used.values()))), value) for key, value in changes.items()}

    def remarks(self) -> list[str]:
        """Judged by the first, the middle and the last frame."""
        blocks = [self._stream.read(k, k + 1) for k in {0, self._stream.rows // 2, self._stream.rows - 1}]
        remarks = list(self._table.remarks) if self._table else []
        if lost := max(np.isnan(self.kelvin(block)).mean() for block in blocks):
            remarks.append(
                f"Up to {_share(lost)} of the pixels have too few counts for any temperature, and are NaN. "
                "Check emissivity and reflected_k."
            )
        if self._table is not None:
            low, high = self._table.counts[[0, -1]]
            if beyond := max(((b["counts"] < low) | (b["counts"] > high)).mean() for b in blocks):
                low_c, high_c = self._table.temperature_k[[0, -1]] - CELSIUS_K
                remarks.append(
                    f"Up to {_share(beyond)} of the pixels lie beyond the calibration table's {low_c:.4g} to "
                    f"{high_c:.4g} °C. Their temperatures are extrapolated."
                )
        return remarks

    def own_emissivity(self) -> float:
        if self._table is None:
            return float(self._stream.columns["radiometry"][0:1][0, 0])
        return min(self._stream.attrs.get("emissivity", 1.0), 1.0)

    def _scene(self) -> dict[str, float]:
        reflected_k = self._stream.attrs.get("reflected_k", ROOM_K)
        return {"emissivity": self.own_emissivity(), "reflected_k": reflected_k} | self._changes

    def _prepare(self, constants: tuple[float, ...]) -> Conversion:
        if self._table is not None:
            scene: dict[str, Any] = self._scene()
            convert: Conversion = partial(self._table.kelvin, **scene)
        elif (radiometry := Radiometry(*constants)._replace(**self._changes)).is_sound():
            convert = radiometry.kelvin
        else:
            raise InputError("The frames' radiometric constants give no temperature with these settings.")
        if self._stream.columns["counts"].dtype != np.uint16:
            return convert
        return partial(convert(np.arange(LEVELS)).take, mode="wrap")


def scale_of(stream: Stream, settings: Mapping[str, Any]) -> Scale | None:
    """None for frames that are in kelvin, have a plain factor, or have no calibration at all."""
    calibrated = "radiometry" in stream.columns or settings.get("calibration_table")
    counts = "counts" in stream.columns and "kelvin_per_count" not in stream.attrs
    return Scale(stream, settings) if counts and calibrated else None


def _share(fraction: float) -> str:
    return f"{100 * fraction:.2g} %" if fraction < 0.995 else "100 %"


def scale_remarks(recording: Recording, settings: "BaseModel") -> list[str]:
    """What to distrust in the frames' temperatures, and which of these settings could not act on them."""
    if (stream := recording.streams.get("frames")) is None:
        return []
    scale, field = scale_of(stream, dict(settings)), type(settings).model_fields.get("emissivity")
    remarks = scale.remarks() if scale else []
    if scale:
        idle = ["calibration_table"] * ("radiometry" in stream.columns) + ["kelvin_per_count"]
        used, own = getattr(settings, "emissivity", None), scale.own_emissivity()
        if field and used is not None and used == field.default and abs(used - own) > 1e-3:
            remarks.append(f"The method's default emissivity, {used:g}, replaced the file's {own:.3g}.")
    else:
        # A method that declares an emissivity of its own has another use for it.
        inherited = field is not None and field.description == EMISSIVITY_HELP
        idle = ["emissivity"] * inherited + ["reflected_k", "calibration_table"]
    if idle := [name for name in idle if getattr(settings, name, None) is not None]:
        why = "have a calibration" if scale else "are not raw counts with a calibration"
        remarks.append(f"These frames {why}, so {' and '.join(idle)} did not change them.")
    return remarks
