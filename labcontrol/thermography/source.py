"""A stream of frames in kelvin and seconds, in whatever form it was stored."""

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice
from labcontrol.core.recording import Recording, Stream
from labcontrol.core.settings import declarations
from labcontrol.formats.frames.scales import scale_of
from labcontrol.formats.kinds import require_kind
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.settings import CameraSettings, FrameSettings

LATEST_S = 1e12  # a larger time stamp stands for a missing one


class FrameSource:
    """Frames are [time, y, x], or [time, x] for a single row."""

    def __init__(self, stream: Stream, settings: FrameSettings) -> None:
        self._name = "counts" if "counts" in stream.columns else "temperature_k"
        shape = stream.columns[self._name].shape
        self.height_px = shape[1] if len(shape) == 3 else 1
        self.width_px = shape[-1]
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
        self.ceiling: float | None = stream.attrs.get("saturation_count")  # a file does not state it
        self.lag_s = float(stream.attrs.get("lag_s") or 0.0)  # the detector's time constant

    def values(self, block: dict[str, np.ndarray]) -> np.ndarray:
        """[time, y, x], still to be multiplied by `kelvin_per_value`."""
        values = block[self._name] if self._scale is None else self._scale.kelvin(block)
        return values.reshape(-1, self.height_px, self.width_px)

    def time_s(self, stream: Stream, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Of those rows. No picture is read."""
        stop = stream.rows if stop is None else min(stop, stream.rows)
        if "time_s" in stream.columns:
            return stream.columns["time_s"][start:stop].astype(float)
        return np.arange(start, stop) / self._rate_hz


def check_frames(settings: CameraSettings, recording: Recording) -> FrameSource:
    """A camera method's check. Raises InputError unless there are frames whose times rise, around `roi`."""
    require_kind(recording, ("frames",), "infrared frames")
    stream = recording.streams["frames"]
    source = FrameSource(stream, settings)
    check_times(source.time_s(stream))
    Crop.of(settings.roi, source.width_px, source.height_px)
    return source


def check_times(time_s: np.ndarray) -> None:
    """A stamp may repeat the one before. The screening leaves that frame out."""
    known = np.abs(time_s) < LATEST_S
    backward = np.diff(np.where(known, time_s, 0), prepend=-np.inf) < 0
    if len(faulty := np.flatnonzero(~known | backward)):
        raise InputError(f"time_s must rise, but is missing or goes back in row {faulty[0] + 1}.")
    if len(time_s) > 1 and time_s[-1] == time_s[0]:
        raise InputError("time_s must rise, but is the same in every row.")


def conversion_notices(stream: Stream, settings: FrameSettings) -> list[Notice]:
    """What to distrust in the frames' temperatures, and which settings could not act on them."""
    scale = scale_of(stream, dict(settings))
    notices = scale.notices() if scale else []
    if scale is None:
        idle = ["reflected_k", "calibration_table"]
        if not _emissivity_acted(stream, settings):
            idle.insert(0, "emissivity")
    else:
        idle = ["calibration_table"] if "radiometry" in stream.columns else []
        idle.append("kelvin_per_count")
        default = type(settings).model_fields["emissivity"].default
        own = scale.own_emissivity()
        if default is not None and settings.emissivity == default and abs(default - own) > 1e-3:
            text = f"The method's default emissivity, {default:g}, replaced the file's {own:.3g}."
            notices.append(Notice("emissivity-replaced", text))
    if idle := [name for name in idle if getattr(settings, name) is not None]:
        why = "have a calibration" if scale else "are not raw counts with a calibration"
        text = f"These frames {why}, so {' and '.join(idle)} did not change them."
        notices.append(Notice("setting-unused", text))
    return notices


def _emissivity_acted(stream: Stream, settings: FrameSettings) -> bool:
    """Whether the model uses it, or else the camera had it when it made these temperatures."""
    if settings.emissivity_in_model or stream.attrs.get("camera_emissivity") == settings.emissivity:
        return True
    fixed = {item.name for item in declarations(type(settings)) if item.acquisition}
    return filmed_by_us(stream) and "emissivity" in fixed


def filmed_by_us(stream: Stream) -> bool:
    """Whether these frames came from a live camera through `Film`, and not from a file."""
    return "frame_id" in stream.columns and "saturation_count" in stream.attrs
