"""From raw data to points: a run's segments as they grow, or a user's record at once."""

import math
from dataclasses import dataclass, replace

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Recording, Stream
from labcontrol.methods.eis.impedance import MIN_SAMPLES, Point, Record
from labcontrol.methods.eis.settings import ESR_HZ, EisSettings

REACH = 1.15  # how far beyond its band a chirp is still used
PASSED = 1.3  # how far beyond a frequency the sweep must be before that point shows
USABLE_SD = 0.1
SEGMENT_COLUMNS = {
    "first_row",
    "step_s",
    "skew_s",
    "shunt_ohm",
    "scale_sd",
    "alias_sd",
    "low_hz",
    "high_hz",
    "direction",
}


@dataclass(frozen=True)
class Spectrum:
    wanted_hz: np.ndarray
    points: dict[float, Point]  # may hold 1 kHz beside the wanted frequencies; lacks those with no signal
    shunts_ohm: dict[float, float]

    @property
    def found(self) -> list[Point]:
        """The wanted points that have a value, by rising frequency."""
        return [self.points[f] for f in self.wanted_hz.tolist() if f in self.points]


def as_arrays(points: list[Point]) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and impedances."""
    return np.array([p.frequency_hz for p in points]), np.array([p.impedance_ohm for p in points], complex)


class SegmentedSpectrum:
    """A run's recording: `segments` announces each sweep, and `verdicts` says what of it is kept."""

    def __init__(self, settings: EisSettings) -> None:
        self._settings = settings
        self._points: dict[
            tuple[int, float], tuple[bool, Point | None]
        ] = {}  # with: is it from the whole sweep?

    def spectrum(self, recording: Recording, final: bool) -> Spectrum:
        segments = _table(recording, "segments")
        verdicts = {int(row["segment"]): row for row in _table(recording, "verdicts")}
        # A tone shows only once it is kept; a chirp shows as it goes.
        shown = {
            k: verdicts.get(k, row) for k, row in enumerate(segments) if k in verdicts or row["direction"]
        }
        bands = {k: (row["low_hz"], row["high_hz"]) for k, row in shown.items() if row["high_hz"] > 0}
        if not bands or "record" not in recording.streams:
            return Spectrum(np.empty(0), {}, {})
        wanted_hz, owners = self._assign(segments, bands)
        points, shunts_ohm = {}, {}
        for k, frequencies_hz in owners.items():
            segment, first = segments[k], int(segments[k]["first_row"])
            last = first + int(verdicts[k]["rows"]) if k in verdicts else recording.streams["record"].rows
            self._update(
                k,
                segment,
                recording.streams["record"],
                slice(first, last),
                frequencies_hz,
                k in verdicts,
                final,
            )
            for frequency_hz in frequencies_hz:
                if point := self._points.get((k, frequency_hz), (False, None))[1]:
                    points[frequency_hz], shunts_ohm[frequency_hz] = point, segment["shunt_ohm"]
        return Spectrum(wanted_hz, points, shunts_ohm)

    def _assign(
        self, segments: list[dict[str, float]], bands: dict[int, tuple[float, float]]
    ) -> tuple[np.ndarray, dict[int, list[float]]]:
        settings = self._settings
        grid_hz = settings.grid_hz(
            (min(low for low, _ in bands.values()), max(high for _, high in bands.values()))
        )
        tones = {k: low for k, (low, _) in bands.items() if not segments[k]["direction"]}
        chirps = {k: band for k, band in bands.items() if k not in tones}
        owners = {k: [frequency_hz] for k, frequency_hz in tones.items()}
        wanted_hz = [
            f for f in tones.values() if len(grid_hz) and grid_hz[0] / 1.001 <= f <= grid_hz[-1] * 1.001
        ]
        for frequency_hz in np.union1d(grid_hz, [ESR_HZ]).tolist():
            beyond = {
                k: max(low / frequency_hz, frequency_hz / high, 1.0) for k, (low, high) in chirps.items()
            }
            nearest = min(beyond, key=lambda k: beyond[k], default=None)
            if nearest is not None and beyond[nearest] <= REACH and frequency_hz not in tones.values():
                owners.setdefault(nearest, []).append(frequency_hz)
                wanted_hz += [frequency_hz] if frequency_hz in grid_hz else []
        return (np.unique(wanted_hz) if settings.frequencies_hz is None else grid_hz), owners

    def _update(
        self,
        k: int,
        segment: dict[str, float],
        stream: Stream,
        rows: slice,
        frequencies_hz: list[float],
        whole: bool,
        final: bool,
    ) -> None:
        if rows.stop > stream.rows or rows.stop - rows.start < MIN_SAMPLES:
            return
        if whole:
            due = [f for f in frequencies_hz if not self._points.get((k, f), (False, None))[0]]
        else:
            sweep_hz = float(stream.columns["sweep_hz"][rows.stop - 1 : rows.stop][0])
            passed = [f for f in frequencies_hz if (sweep_hz / f) ** segment["direction"] > PASSED]
            due = [f for f in passed if final or (k, f) not in self._points]
        if not due:
            return
        record = Record(
            stream.columns["cell_v"][rows],
            stream.columns["current_a"][rows],
            segment["step_s"],
            segment["skew_s"],
        )
        for frequency_hz in due:
            # Rising chirps are classic's, which propagates noise by Monte Carlo.
            monte_carlo = np.random.default_rng(0) if segment["direction"] > 0 else None
            point = _usable(record.impedance(frequency_hz, monte_carlo))
            if point is not None:
                scale_ohm = segment["scale_sd"] * np.array(
                    [point.impedance_ohm.real, point.impedance_ohm.imag]
                )
                alias_ohm = segment["alias_sd"] * abs(point.impedance_ohm) * frequency_hz / segment["high_hz"]
                systematic = np.outer(scale_ohm, scale_ohm) + alias_ohm**2 * np.eye(2)
                point = replace(point, covariance=point.covariance + systematic)
            if point is not None or whole or final:
                self._points[k, frequency_hz] = (whole, point)


def record_spectrum(settings: EisSettings, stream: Stream) -> Spectrum:
    """One evenly sampled record with any excitation."""
    columns = stream.read()
    by_shunt = settings.shunt_ohm is not None and "shunt_v" in columns
    current_a = (
        columns["shunt_v"].astype(float) / (settings.shunt_ohm or 1.0) if by_shunt else columns["current_a"]
    )
    record = Record(columns["cell_v"], current_a, sample_step_s(columns["time_s"]), settings.skew_s)
    density = settings.points_per_decade
    lowest_hz = 10 ** (math.ceil(density * math.log10(record.frequency_hz[0])) / density)
    highest_hz = 10 ** (math.floor(density * math.log10(0.8 * record.frequency_hz[-1])) / density)
    wanted_hz = settings.grid_hz((lowest_hz, highest_hz)).tolist()
    points = {f: point for f in {*wanted_hz, ESR_HZ} if (point := _usable(record.impedance(f)))}
    if settings.frequencies_hz is None:
        # Where the excitation is a line beside the grid's frequency, the line is what was measured.
        half_step = 10 ** (0.5 / density)
        for k, frequency_hz in enumerate(wanted_hz):
            on_grid = points.get(frequency_hz)
            line_hz = record.strongest_hz(frequency_hz / half_step, frequency_hz * half_step)
            if line_hz is None or (on_grid and on_grid.relative_sd < 2e-3):
                continue
            on_line = _usable(record.impedance(line_hz))
            if on_line and (on_grid is None or on_line.relative_sd < on_grid.relative_sd / 3):
                wanted_hz[k], points[line_hz] = line_hz, on_line
        if (
            settings.f_min_hz is None or settings.f_max_hz is None
        ):  # then nothing was asked for that could be missed
            wanted_hz = [f for f in wanted_hz if f in points]
    shunts_ohm = dict.fromkeys(points, settings.shunt_ohm or math.nan)
    return Spectrum(np.array(wanted_hz), points, shunts_ohm)


def sample_step_s(time_s: np.ndarray) -> float:
    """Times may be rounded, as they are in text files, but no sample may be missing."""
    rows = np.arange(len(time_s)) - (len(time_s) - 1) / 2
    centred_s = time_s.astype(float) - time_s.mean(dtype=float)
    step_s = float(rows @ centred_s / (rows @ rows))
    if not step_s > 0:
        raise InputError("time_s must increase.")
    off = centred_s / step_s - rows
    if np.ptp(off) > 0.75:
        row = int(np.argmax(np.abs(np.diff(off)))) + 2
        raise InputError(
            f"The record must be evenly sampled, but time_s is uneven near row {row}. "
            "Analyse each stretch by itself; for a run of this program, export it as .npz."
        )
    return step_s


def _usable(point: Point | None) -> Point | None:
    return point if point is not None and point.impedance_ohm != 0 and point.relative_sd < USABLE_SD else None


def _table(recording: Recording, name: str) -> list[dict[str, float]]:
    columns = recording.streams[name].read() if name in recording.streams else {}
    return [dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True)]
