"""What the methods that use a camera share: settings for bare cubes, regions, and frames in kelvin."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Stream
from labcontrol.core.settings import Settings, setting
from labcontrol.formats.frames.scales import EMISSIVITY_HELP, scale_of
from labcontrol.formats.settings import Columns, columns_setting

Pixel = Annotated[int, Field(ge=0, le=100_000)]
Roi = tuple[Pixel, Pixel, Pixel, Pixel]
CELSIUS_K = 273.15


class CubeSettings(Settings):
    frame_rate_hz: float | None = setting(
        None, "Frame rate", "Hz", ge=1e-6, le=1e6,
        help="In a run, what the camera is asked for; chosen if absent. For a file without times, its rate.",
    )  # fmt: skip
    kelvin_per_count: float | None = setting(
        None, "Scale of a file", "K", gt=0, le=1e3, help="Kelvin per count, for a file that holds integers."
    )
    emissivity: float | None = setting(None, "Emissivity", gt=0, le=1, help=EMISSIVITY_HELP)
    reflected_k: float | None = setting(
        None, "Reflected temperature", "K", ge=50, le=1e4,
        help="Of the surroundings, for such a file. If absent, the one that the file states.",
    )  # fmt: skip
    calibration_table: str | None = setting(
        None, "Calibration table", reference=True, max_length=4000,
        help="For a file of counts, such as .ptw: a table of counts and temperature_c, or pyradi's XML.",
    )  # fmt: skip
    columns: Columns | None = columns_setting("temperature_c=frames, time_ms=clock")


class FrameSource:
    """A stream of frames, [time, y, x] or [time, x], in whatever form it was stored."""

    def __init__(self, stream: Stream, settings: CubeSettings) -> None:
        self._name = "counts" if "counts" in stream.columns else "temperature_k"
        shape = stream.columns[self._name].shape
        self.height_px, self.width_px = (shape[1] if len(shape) == 3 else 1), shape[-1]
        self.kelvin_per_value = 1.0
        self._scale = scale_of(stream, dict(settings))
        if self._name == "counts" and self._scale is None:
            scale = stream.attrs.get("kelvin_per_count") or settings.kelvin_per_count
            if scale is None:
                raise InputError(
                    "The frames hold counts, so the setting kelvin_per_count or calibration_table is needed."
                )
            self.kelvin_per_value = scale
        rate_hz = settings.frame_rate_hz or stream.attrs.get("frame_rate_hz")
        if "time_s" not in stream.columns and rate_hz is None:
            raise InputError("The frames carry no times, so the setting frame_rate_hz is needed.")
        self._rate_hz = rate_hz or np.nan
        self.saturation: float | None = stream.attrs.get("saturation_count")

    def values(self, block: dict[str, np.ndarray]) -> np.ndarray:
        """[time, y, x], still to be multiplied by `kelvin_per_value`."""
        values = block[self._name] if self._scale is None else self._scale.kelvin(block)
        return values.reshape(-1, self.height_px, self.width_px)

    def time_s(self, block: dict[str, np.ndarray], first_row: int) -> np.ndarray:
        if "time_s" in block:
            return block["time_s"].astype(float)
        return (first_row + np.arange(len(block[self._name]))) / self._rate_hz


class Repeats:
    """Finds frames that repeat the one before, as a picture does while the shutter is closed."""

    def __init__(self) -> None:
        self._last: np.ndarray | None = None

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """[frame, value] to [frame]. Call it with each block in turn."""
        first = self._last is not None and np.array_equal(samples[0], self._last)
        self._last = samples[-1].copy()
        return np.r_[first, (samples[1:] == samples[:-1]).all(axis=1)]


def limit_setting(default_k: float | None, help: str) -> Any:
    """For `max_temperature_k`, which also chooses the camera's range."""
    return setting(default_k, "Temperature limit", "K", acquisition=True, gt=0, help=help)


def roi_slices(roi: Roi, width_px: int, height_px: int) -> tuple[slice, slice]:
    """Rows and columns. The columns run from x0 toward x1, also where that is right to left."""
    x0, y0, x1, y1 = roi
    if max(x0, x1) > width_px or y1 > height_px or y0 >= y1 or x0 == x1:
        raise InputError(
            f"The region {list(roi)} is empty or lies outside the picture of {width_px} × {height_px} pixels."
        )
    return slice(y0, y1), slice(x0, x1) if x0 < x1 else slice(x0 - 1, x1 - 1 if x1 else None, -1)
