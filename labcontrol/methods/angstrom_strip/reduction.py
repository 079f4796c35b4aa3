"""Frames, sensor tables and tables of amplitude and phase, each turned into a wave along the strip."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Recording, Stream
from labcontrol.core.units import format_quantity
from labcontrol.formats.kinds import describe
from labcontrol.methods.angstrom_strip.settings import StripSettings
from labcontrol.numerics.lockin import LockIn
from labcontrol.thermography.source import FrameSource, Repeats, roi_slices
from labcontrol.thermography.waves import check_times, clear_wave

MANY_LINES = 8  # with fewer, the noise terms rest on their priors
TABLE_SD = 0.01
TABLE_LIMIT, GROUP_LIMIT, LINE_LIMIT = 5000, 50, 20_000


@dataclass(frozen=True)
class Profile:
    """The complex amplitude at each position, which counts from the first line."""

    kind: Literal["frames", "sensors", "table"]
    position_m: np.ndarray
    amplitude: np.ndarray
    sd: np.ndarray  # of either part; for a table only a rough size
    group: np.ndarray  # the amplitudes of one group share an unknown complex factor
    shared_sd: float = 0.0  # of an offset that all share
    frequency_sd: float = 0.0  # relative
    diagnostics: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def wave_frequency_hz(settings: StripSettings) -> float:
    if settings.frequency_hz is None:
        raise InputError("The setting frequency_hz is needed: the frequency of the thermal wave.")
    return settings.frequency_hz


def check(settings: StripSettings, recording: Recording) -> None:
    wave_frequency_hz(settings)
    streams = recording.streams
    if "wave" in streams:
        _check_tip(settings, table_profile(streams["wave"]).position_m)
        return
    if not {"frames", "sensors"} & set(streams):
        raise InputError(
            f"This holds {describe(recording)}. angstrom-strip needs frames, "
            "sensor readings, or amplitudes and phases."
        )
    stream = streams.get("frames") or streams["sensors"]
    Lines(settings, stream)
    check_times(stream)


def check_geometry(settings: StripSettings, width_px: int, height_px: int) -> tuple[slice, slice, np.ndarray]:
    """Returns the region's rows, its columns, and their positions."""
    if settings.pixel_m is None:
        raise InputError("The setting pixel_m is needed: the size of a pixel on the sample.")
    rows, columns = roi_slices(settings.roi or (0, 0, width_px, height_px), width_px, height_px)
    position_m = settings.pixel_m * np.arange(len(range(width_px)[columns]))
    if not 3 <= len(position_m) <= LINE_LIMIT:
        raise InputError(f"The region must be 3 to {LINE_LIMIT} pixels long from x0 to x1.")
    _check_tip(settings, position_m)
    return rows, columns, position_m


def _check_tip(settings: StripSettings, position_m: np.ndarray) -> None:
    if settings.length_m is not None and position_m.max() > 1.001 * settings.length_m:
        raise InputError(
            f"The last line lies {format_quantity(position_m.max(), 'm', 4)} from the first, "
            "beyond the tip at "
            f"length_m = {format_quantity(settings.length_m, 'm', 4)}. Check both, and their units."
        )


def table_profile(stream: Stream) -> Profile:
    columns = stream.read()
    position_m, ratio, lag = (
        columns[name].astype(float) for name in ("position_m", "amplitude_ratio", "phase_lag_rad")
    )
    if not 2 <= stream.rows <= TABLE_LIMIT:
        raise InputError(
            f"A table of amplitude and phase must have 2 to {TABLE_LIMIT} rows, not {stream.rows}."
        )
    if len(
        bad := np.flatnonzero(
            ~((ratio > 0) & (position_m >= 0) & (np.abs([position_m, ratio, lag]).max(0) < 1e6))
        )
    ):
        raise InputError(
            f"Row {bad[0] + 1} of the table lacks a value, or has a negative position or amplitude."
        )
    if position_m.max() == 0:
        raise InputError("Every position in the table is 0.")
    warnings: tuple[str, ...] = ()
    if np.median(lag[position_m <= np.quantile(position_m[position_m > 0], 0.25)]) < 0:
        lag, warnings = (
            -lag,
            ("The table's phases are negative, so they were taken as lags with the sign turned.",),
        )
    # Positions that start over mark another set of ratios, with a first line and that line's noise
    # of its own.
    group = np.cumsum(np.diff(position_m, prepend=position_m[0]) < 0)
    if group[-1] >= min(GROUP_LIMIT, len(group) / 3):
        group = np.zeros_like(group)
    unstated = np.setdiff1d(group, group[position_m == 0])
    amplitude = np.r_[ratio * np.exp(-1j * lag), np.ones(len(unstated))]
    position_m, group = np.r_[position_m, np.zeros(len(unstated))], np.r_[group, unstated]
    if len(group) < MANY_LINES:
        warnings += (
            f"So few rows cannot show their own scatter. The intervals take it to be {TABLE_SD:g} in ratio.",
        )
    return Profile("table", position_m, amplitude, np.full(len(group), TABLE_SD), group, warnings=warnings)


class Lines:
    """Frames or sensor readings as they arrive, reduced to one temperature per position and locked in."""

    def __init__(self, settings: StripSettings, stream: Stream) -> None:
        self.frames = None if "sensor_values" in stream.columns else FrameSource(stream, settings)
        self.kind: Literal["frames", "sensors"] = "frames"
        if self.frames is None or (
            settings.positions_m and self.frames.height_px == 1 and not settings.pixel_m
        ):
            count = self.frames.width_px if self.frames else stream.columns["sensor_values"].shape[1]
            if (
                settings.positions_m is None
                or len(settings.positions_m) != count
                or np.ptp(settings.positions_m) == 0
            ):
                raise InputError(
                    f"The table has {count} sensors, so the setting positions_m needs {count} positions."
                )
            self.kind, self._rows, self._columns = "sensors", slice(None), slice(None)
            self.position_m = np.array(settings.positions_m) - min(settings.positions_m)
            _check_tip(settings, self.position_m)
        else:
            self._rows, self._columns, self.position_m = check_geometry(
                settings, self.frames.width_px, self.frames.height_px
            )
        self.lockin = LockIn(wave_frequency_hz(settings), len(self.position_m))
        self.picture_k: np.ndarray | None = None
        self._read = 0
        self._repeats = Repeats()
        self._left_out = dict.fromkeys(("frozen", "incomplete", "saturated"), 0)

    def advance(self, stream: Stream) -> None:
        for block in stream.blocks(self._read):
            if self.frames is None:
                time_s, lines = block["time_s"].astype(float), block["sensor_values"].astype(float)
                faults: dict[str, np.ndarray] = {}
            else:
                time_s = self.frames.time_s(block, self._read)
                lines, faults = self._reduce(self.frames, self.frames.values(block))
            faults["incomplete"] = ~(np.abs(lines) < 1e30).all(axis=1)
            good = np.ones(len(time_s), bool)
            for name, faulty in faults.items():
                self._left_out[name] += int(np.sum(faulty & good))
                good &= ~faulty
            self.lockin.add(time_s[good], lines[good])
            self._read += len(time_s)

    def profile(self) -> Profile:
        wave, error, warnings = clear_wave(
            self.lockin,
            "frames" if self.kind == "frames" else "rows",
            self._read,
            self._left_out,
            "Check that the heater works, and that the region lies on the strip.",
        )
        diagnostics = {
            "periodic_from_s": wave.from_s,
            "periodic_cycles": wave.cycles if wave.settled else 0.0,
            "swing_k": 2 * float(np.abs(wave.amplitude).max()),
            "frames": self._read - sum(self._left_out.values()),
        }
        sd = np.maximum(wave.sd, 1e-6 * np.abs(wave.amplitude).max())
        shared_sd = wave.shared_sd if self.kind == "frames" else 0.0
        group = np.zeros(len(sd), int)
        return Profile(
            self.kind,
            self.position_m,
            wave.amplitude,
            sd,
            group,
            shared_sd,
            error,
            diagnostics,
            tuple(warnings),
        )

    def _reduce(self, frames: FrameSource, values: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        self.picture_k = values[-1] * np.float32(frames.kelvin_per_value)
        region = values[:, self._rows, self._columns]
        with np.errstate(all="ignore"):
            # Sums of counts are exact in 32 bits, and much quicker there.
            lines = (
                region.sum(axis=1, dtype=np.uint32 if region.dtype == np.uint16 else float) / region.shape[1]
            )
            if not np.isfinite(lines).all():  # dead pixels are often stored as NaN
                known = np.isfinite(region)
                lines = np.where(known, region, 0).sum(axis=1, dtype=float) / known.sum(axis=1)
        faults = {}
        if region[0].size >= 256:  # fewer pixels could repeat by chance
            faults["frozen"] = self._repeats(lines)
        if frames.saturation is not None:
            faults["saturated"] = (region >= frames.saturation).mean(axis=(1, 2)) > 1e-3
        return lines * frames.kelvin_per_value, faults
