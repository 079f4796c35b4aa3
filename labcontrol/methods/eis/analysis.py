"""What a spectrum says: series resistance, capacitance, and what to distrust."""

import numpy as np
from scipy.optimize import least_squares

from labcontrol.errors import InputError
from labcontrol.formats.kinds import describe
from labcontrol.methods.eis import views
from labcontrol.methods.eis.settings import ESR_HZ, EisSettings
from labcontrol.methods.eis.spectrum import (
    SEGMENT_COLUMNS,
    SegmentedSpectrum,
    Spectrum,
    record_spectrum,
    sample_step_s,
)
from labcontrol.numerics.impedance import MIN_SAMPLES, Point
from labcontrol.recording import Recording
from labcontrol.results import Estimate, Outcome
from labcontrol.units import format_quantity

RECORD_LIMIT = 20_000_000
NOISY_MISFIT = 10.0


def check(settings: EisSettings, recording: Recording) -> None:
    if "record" not in recording.streams:
        raise InputError(
            f"This holds {describe(recording)}. eis needs a voltage record: "
            "time_s, cell_v, and shunt_v or current_a."
        )
    stream = recording.streams["record"]
    if not MIN_SAMPLES <= stream.rows <= RECORD_LIMIT and not _is_run(recording):
        raise InputError(
            f"A record must have {MIN_SAMPLES} to {RECORD_LIMIT:,} samples, not {stream.rows:,}."
        )
    if "current_a" not in stream.columns and settings.shunt_ohm is None:
        raise InputError("The record has shunt_v but no current_a, so the setting shunt_ohm is needed.")
    columns = stream.read()
    for name, values in columns.items():
        if len(bad := np.flatnonzero(~(np.abs(values) < 1e30))):
            raise InputError(f"{name} is missing or not finite in row {bad[0] + 1} of the record.")
    if not _is_run(recording):
        sample_step_s(columns["time_s"])


class EisAnalysis:
    def __init__(self, settings: EisSettings) -> None:
        self._settings = settings
        self._segmented = SegmentedSpectrum(settings)
        self._recording = Recording({})

    def advance(self, recording: Recording) -> None:
        self._recording = recording

    def estimate(self) -> Outcome:
        spectrum = self._segmented.spectrum(self._recording, final=False)
        return self._outcome(spectrum, final=False)

    def finish(self) -> Outcome:
        if _is_run(self._recording):
            return self._outcome(self._segmented.spectrum(self._recording, final=True), final=True)
        return self._outcome(record_spectrum(self._settings, self._recording.streams["record"]), final=True)

    def _outcome(self, spectrum: Spectrum, final: bool) -> Outcome:
        wanted_hz = spectrum.wanted_hz.tolist()
        points = [spectrum.points[f] for f in wanted_hz if f in spectrum.points]
        outcome = Outcome(views=views.views(points, spectrum.shunts_ohm, self._recording))
        if not points:
            if final and not wanted_hz and _is_run(self._recording):
                outcome.problem = "The run has no sweep in this band, or ended before one had got far enough."
            elif final:
                outcome.problem = (
                    "At no frequency do both the current and the cell's voltage stand clear of the noise. "
                    "The cell is open or shorted, or the record has no excitation in the band."
                )
            return outcome
        outcome.arrays = _arrays(spectrum, self._settings.frequencies_hz or [p.frequency_hz for p in points])
        outcome.diagnostics = {"points": len(points), "worst_relative_sd": max(p.relative_sd for p in points)}
        remarks = _remarks(points, [f for f in wanted_hz if f not in spectrum.points])
        if (esr := spectrum.points.get(ESR_HZ)) is None:
            remarks.append("There is no ESR, because 1 kHz was not measured.")
        elif abs(esr.impedance_ohm.real) < 3 * esr.sd_along(1):
            bound = format_quantity(abs(esr.impedance_ohm.real) + 2 * esr.sd_along(1), "Ω", 2)
            remarks.append(
                f"The ESR is too small beside the reactance to be measured; it is below about {bound}."
            )
        else:
            label = "ESR (real part at 1 kHz)"
            outcome.results["esr_ohm"] = Estimate.normal(esr.impedance_ohm.real, esr.sd_along(1), "Ω", label)
        if capacitance := _capacitance(points, remarks):
            outcome.results["capacitance_f"] = capacitance
        outcome.warnings = remarks if final else []
        return outcome


def _is_run(recording: Recording) -> bool:
    streams = recording.streams
    return (
        "segments" in streams
        and set(streams["segments"].columns) >= SEGMENT_COLUMNS
        and {"sweep_hz", "current_a"} <= set(streams["record"].columns)
    )


def _arrays(spectrum: Spectrum, frequencies_hz: list[float]) -> dict[str, np.ndarray]:
    """A frequency that was asked for by name keeps its row, with NaN, if it has no signal."""
    nothing = Point(np.nan, complex(np.nan, np.nan), np.full((2, 2), np.nan), np.nan)
    points = [spectrum.points.get(f, nothing) for f in frequencies_hz]
    with np.errstate(invalid="ignore"):
        return {
            "frequency_hz": np.array(frequencies_hz),
            "impedance_ohm": np.array([p.impedance_ohm for p in points]),
            "impedance_sd_ohm": np.array([p.sd_ohm for p in points]),
            "magnitude_sd_ohm": np.array([p.sd_along(p.impedance_ohm) for p in points]),
            "phase_sd_rad": np.array(
                [p.sd_along(1j * p.impedance_ohm) / abs(p.impedance_ohm) for p in points]
            ),
            "shunt_ohm": np.array([spectrum.shunts_ohm.get(f, np.nan) for f in frequencies_hz]),
        }


def _remarks(points: list[Point], missing_hz: list[float]) -> list[str]:
    remarks = []
    if missing_hz:
        remarks.append(f"There is too little signal for {_where(missing_hz)}.")
    if noisy_hz := [p.frequency_hz for p in points if p.misfit > NOISY_MISFIT and p.relative_sd > 5e-3]:
        remarks.append(
            "Interference, or a cell that is not linear and steady, "
            f"has widened the intervals of {_where(noisy_hz)}."
        )
    if sum(p.impedance_ohm.real < -4 * p.sd_ohm for p in points) > len(points) / 4:
        remarks.append("The real part is negative. The leads of one channel are probably swapped.")
    return remarks


def _where(frequencies_hz: list[float]) -> str:
    low, high = (format_quantity(f, "Hz", 3) for f in (min(frequencies_hz), max(frequencies_hz)))
    return (
        f"the point at {low}"
        if len(frequencies_hz) == 1
        else f"{len(frequencies_hz)} points from {low} to {high}"
    )


def _capacitance(points: list[Point], remarks: list[str]) -> Estimate | None:
    """-1/(ω Im Z) at the lowest frequency; or, where a plain leak spoils that, the capacitance
    beside the leak.
    """
    lowest = points[0]
    where, omega = format_quantity(lowest.frequency_hz, "Hz", 3), 2 * np.pi * lowest.frequency_hz
    decade = [p for p in points if p.frequency_hz <= 10.01 * lowest.frequency_hz]
    if leaky := _leaky_capacitor(points) or _leaky_capacitor(decade):
        return Estimate.normal(*leaky, "F", "Capacitance, beside its leak")
    reactance_ohm, sd_ohm = -lowest.impedance_ohm.imag, lowest.sd_along(1j)
    falling = len(decade) == 1 or -decade[-1].impedance_ohm.imag < reactance_ohm
    if reactance_ohm < 10 * sd_ohm or not falling:
        remarks.append(f"There is no capacitance, because the cell is not clearly capacitive at {where}.")
        return None
    if reactance_ohm < lowest.impedance_ohm.real:
        remarks.append(
            f"At {where} the cell is more resistor than capacitor, so its capacitance is an apparent one."
        )
    capacitance_f = 1 / (omega * reactance_ohm)
    return Estimate.normal(
        capacitance_f, capacitance_f * sd_ohm / reactance_ohm, "F", f"Capacitance at {where}"
    )


def _leaky_capacitor(points: list[Point]) -> tuple[float, float] | None:
    """C and its deviation from R + 1/(G + iωC), if that fits and G changes the answer."""
    if len(points) < 4:
        return None
    omega = np.array([p.frequency_hz for p in points]) / points[0].frequency_hz
    size_ohm = abs(points[0].impedance_ohm)
    measured = np.array([p.impedance_ohm for p in points]) / size_ohm
    sd = np.array([p.sd_ohm for p in points]) / size_ohm + 1e-7 * np.abs(measured)

    def residual(x: np.ndarray) -> np.ndarray:
        error = (x[0] + 1 / (x[1] + 1j * omega * x[2]) - measured) / sd
        return np.r_[error.real, error.imag]

    series = 0.9 * measured.real.min()
    start = 1 / (measured[0] - series)
    fit = least_squares(residual, [series, start.real, start.imag], x_scale="jac", max_nfev=40)
    _, conductance, capacitance = fit.x
    if 2 * fit.cost > 3 * (2 * len(points) - 3) or min(conductance, capacitance) <= 0:
        return None
    # The points share records and shunts, so together they are not taken for better than one.
    relative_sd = np.sqrt(np.linalg.pinv(fit.jac.T @ fit.jac)[2, 2] * len(points)) / capacitance
    if (conductance / capacitance) ** 2 < 0.2 * points[0].relative_sd or not 0 < relative_sd < 0.1:
        return None
    capacitance_f = capacitance / (2 * np.pi * points[0].frequency_hz * size_ohm)
    return capacitance_f, capacitance_f * relative_sd
