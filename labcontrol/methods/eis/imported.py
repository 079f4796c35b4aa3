"""A spectrum from another instrument's file. It states no errors, so they are judged from its own scatter."""

import math

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Stream
from labcontrol.formats.spectra.sweeps import one_sweep, sweep_count
from labcontrol.methods.eis.impedance import Point
from labcontrol.methods.eis.reduction import Spectrum
from labcontrol.methods.eis.settings import ESR_HZ, EisSettings
from labcontrol.numerics.kramers_kronig import kramers_kronig

POINT_LIMIT, SHOWN_SWEEPS = 10_000, 12
SAME_FREQUENCY = 1e-3  # instruments miss a round frequency by less
ASSUMED_SD, LEAST_SD = 0.01, 1e-6
WIDEST_GAP = 10.01  # the ratio of two frequencies between which the ESR is still interpolated


class ImportedSpectrum:
    """The chosen sweep within the band. Raises InputError if there is none."""

    def __init__(self, settings: EisSettings, stream: Stream) -> None:
        self._settings, self._stream, self._count = settings, stream, sweep_count(stream)
        self._number = settings.sweep or 1
        self.remarks: list[str] = []
        if self._count > 1 and settings.sweep is None:
            self.remarks.append(
                f"The file holds {self._count} sweeps. This is the first; set sweep for another."
            )
        self.frequency_hz, self.impedance_ohm, self._stated_sd = tidied(stream, self._number, self.remarks)
        low_hz, high_hz = self.frequency_hz[[0, -1]]
        if settings.frequencies_hz is not None:
            asked_hz = np.unique(settings.frequencies_hz)
            rows = np.array([np.argmin(np.abs(np.log(self.frequency_hz / f))) for f in asked_hz])
            held = np.abs(self.frequency_hz[rows] / asked_hz - 1) <= SAME_FREQUENCY
            if not held.all():
                raise InputError(
                    f"The spectrum has no point at {asked_hz[~held][0]:g} Hz; see frequencies_hz."
                )
            self._chosen = dict(zip(asked_hz.tolist(), rows.tolist(), strict=True))
            return
        low, high = (
            (settings.f_min_hz or 0) * (1 - SAME_FREQUENCY),
            (settings.f_max_hz or math.inf) * (1 + SAME_FREQUENCY),
        )
        self._chosen = {f: k for k, f in enumerate(self.frequency_hz.tolist()) if low <= f <= high}
        if not self._chosen:
            raise InputError(
                f"The spectrum runs from {low_hz:g} to {high_hz:g} Hz, outside f_min_hz and f_max_hz."
            )
        if outside := len(self.frequency_hz) - len(self._chosen):
            self.remarks.append(
                f"{outside} of the file's points lie outside f_min_hz and f_max_hz, and are left out."
            )

    def spectrum(self) -> Spectrum:
        frequency_hz, z = self.frequency_hz, self.impedance_ohm
        if self._stated_sd is not None:
            sd_ohm = self._stated_sd
        elif test := kramers_kronig(frequency_hz, z):
            sd_ohm = np.maximum(test.scatter, LEAST_SD) * np.abs(z)
        else:
            sd_ohm = ASSUMED_SD * np.abs(z)
            self.remarks.append(
                "So few points cannot show their own scatter. "
                f"The intervals take it to be {ASSUMED_SD:.0%} of |Z|."
            )
        points = {f: _point(f, z[k], sd_ohm[k]) for f, k in self._chosen.items()}
        nearest = int(np.argmin(np.abs(np.log(frequency_hz / ESR_HZ))))
        after = int(np.searchsorted(frequency_hz, ESR_HZ))
        if abs(frequency_hz[nearest] / ESR_HZ - 1) <= SAME_FREQUENCY:
            points[ESR_HZ] = _point(ESR_HZ, z[nearest], sd_ohm[nearest])
        elif 0 < after < len(z) and frequency_hz[after] / frequency_hz[after - 1] < WIDEST_GAP:
            (value,), (doubt,) = interpolated(frequency_hz, z, np.array([ESR_HZ]))
            points[ESR_HZ] = _point(ESR_HZ, value, math.hypot(sd_ohm[nearest], abs(doubt.real)))
        return Spectrum(np.array(list(self._chosen)), points, dict.fromkeys(points, math.nan))

    def sweeps(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """The chosen one and an even choice of the others, to be shown together."""
        numbers = {self._number, *np.linspace(1, self._count, SHOWN_SWEEPS - 1).round().astype(int).tolist()}
        columns = {number: one_sweep(self._stream, number).read(0, POINT_LIMIT) for number in sorted(numbers)}
        return {number: (c["frequency_hz"], c["impedance_ohm"]) for number, c in columns.items()}


def tidied(
    stream: Stream, sweep: int, remarks: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Rising frequencies, each once; their impedances; and their deviations, if the data state them."""
    columns = one_sweep(stream, sweep).read()
    frequency_hz, z = columns["frequency_hz"].astype(float), columns["impedance_ohm"].astype(complex)
    usable = (frequency_hz >= 1e-9) & (frequency_hz <= 1e13) & (np.abs(z) >= 1e-15) & (np.abs(z) <= 1e20)
    if not usable.any():
        raise InputError(
            "The spectrum has no point with a frequency and an impedance that could be measured."
        )
    if not usable.all():
        remarks.append(f"{np.sum(~usable)} points are 0 or beyond what can be measured, and were left out.")
    frequency_hz, place, repeats = np.unique(frequency_hz[usable], return_inverse=True, return_counts=True)
    if len(frequency_hz) > POINT_LIMIT:
        raise InputError(f"A sweep may have {POINT_LIMIT:,} frequencies, not {len(frequency_hz):,}.")
    if repeats.max() > 1:
        remarks.append(f"{np.sum(repeats > 1)} frequencies were measured more than once; their mean is used.")

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(place, values[usable]) / repeats

    z = mean(z.real) + 1j * mean(z.imag)
    if not np.all(np.abs(z) >= 1e-15):
        raise InputError("The spectrum's repeated points cancel each other.")
    sd_ohm = mean(columns["impedance_sd_ohm"].astype(float)) if "impedance_sd_ohm" in columns else np.zeros(1)
    return frequency_hz, z, sd_ohm if np.all((sd_ohm > 0) & (sd_ohm < 1e20)) else None


def interpolated(frequency_hz: np.ndarray, z: np.ndarray, at_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Z between its points, and how far a straight line would differ. ln Z is smooth in ln f."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    known, wanted = np.log(frequency_hz), np.log(np.clip(at_hz, frequency_hz[0], frequency_hz[-1]))
    parts = np.log(np.abs(z)), np.unwrap(np.angle(z))
    straight = np.exp(np.interp(wanted, known, parts[0] + 1j * parts[1]))
    if len(z) < 3 or not np.diff(known).all():
        return straight, 0 * straight
    # A spline would turn the noise between two close points into a wide swing.
    curve = CubicSpline if np.diff(known).max() < 4 * np.diff(known).min() else PchipInterpolator
    size, phase = (curve(known, part)(wanted) for part in parts)
    return (curved := np.exp(size + 1j * phase)), curved - straight


def _point(frequency_hz: float, impedance_ohm: complex, sd_ohm: float) -> Point:
    return Point(frequency_hz, complex(impedance_ohm), sd_ohm**2 * np.eye(2), 1.0)
