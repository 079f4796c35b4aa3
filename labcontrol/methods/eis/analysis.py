"""From a run, a record or a file to a spectrum, and from there to what it says."""

from dataclasses import replace

import numpy as np

from labcontrol.core.errors import InputError, WrongKindError
from labcontrol.core.recording import Recording
from labcontrol.core.results import Outcome
from labcontrol.core.units import format_quantity
from labcontrol.formats.kinds import describe
from labcontrol.methods.eis import views
from labcontrol.methods.eis.capacitor import add_capacitor
from labcontrol.methods.eis.correction import corrected, recorded_calibration
from labcontrol.methods.eis.impedance import MIN_SAMPLES, Point
from labcontrol.methods.eis.imported import ImportedSpectrum
from labcontrol.methods.eis.interpretation import add_circuit, add_kramers_kronig
from labcontrol.methods.eis.overlay import Overlay, add_overlay, check_overlay, read_overlay
from labcontrol.methods.eis.reduction import (
    SegmentedSpectrum,
    Spectrum,
    is_run,
    record_spectrum,
    sample_step_s,
)
from labcontrol.methods.eis.settings import EisSettings

RECORD_LIMIT = 20_000_000
NOISY_MISFIT = 10.0


def check(settings: EisSettings, recording: Recording) -> None:
    check_overlay(settings.overlay)
    if "spectrum" in recording.streams:
        ImportedSpectrum(settings, recording.streams["spectrum"])
        return
    if "record" not in recording.streams:
        raise WrongKindError(
            f"This holds {describe(recording)}. eis needs a spectrum, or a voltage record: "
            "time_s, cell_v, and shunt_v or current_a."
        )
    stream = recording.streams["record"]
    if not MIN_SAMPLES <= stream.rows <= RECORD_LIMIT and not is_run(recording):
        raise InputError(
            f"A record must have {MIN_SAMPLES} to {RECORD_LIMIT:,} samples, not {stream.rows:,}."
        )
    if "current_a" not in stream.columns and settings.shunt_ohm is None:
        raise InputError("The record has shunt_v but no current_a, so the setting shunt_ohm is needed.")
    columns = stream.read()
    for name, values in columns.items():
        if len(bad := np.flatnonzero(~(np.abs(values) < 1e30))):
            raise InputError(f"{name} is missing or not finite in row {bad[0] + 1} of the record.")
    if not is_run(recording):
        sample_step_s(columns["time_s"])


class EisAnalysis:
    def __init__(self, settings: EisSettings) -> None:
        self._settings = settings
        self._segmented = SegmentedSpectrum(settings)
        self._recording = Recording({})
        self._overlay: Overlay | None = None
        self._remarks: list[str] = []
        try:
            self._overlay = read_overlay(settings.overlay) if settings.overlay else None
        except InputError as error:  # it has moved since it was chosen, which must not cost the result
            self._remarks.append(f"There is no overlay. {error}")

    def advance(self, recording: Recording) -> None:
        self._recording = recording

    def estimate(self) -> Outcome:
        spectrum = self._segmented.spectrum(self._recording, final=False)
        return self._interpret(spectrum, final=False)

    def finish(self) -> Outcome:
        streams = self._recording.streams
        if "spectrum" in streams:
            imported = ImportedSpectrum(self._settings, streams["spectrum"])
            outcome = self._interpret(imported.spectrum(), final=True)
            outcome.warnings[:0] = imported.remarks
            outcome.views += views.sweep_views(imported.sweeps())
            return outcome
        if is_run(self._recording):
            return self._interpret(self._segmented.spectrum(self._recording, final=True), final=True)
        return self._interpret(record_spectrum(self._settings, streams["record"]), final=True)

    def _interpret(self, spectrum: Spectrum, final: bool) -> Outcome:
        if calibration := recorded_calibration(self._recording):
            shunts_ohm = spectrum.shunts_ohm
            fixed = {f: corrected(point, calibration, shunts_ohm[f]) for f, point in spectrum.points.items()}
            spectrum = replace(spectrum, points=fixed)
        settings, points, wanted_hz = self._settings, spectrum.found, spectrum.wanted_hz.tolist()
        imported = "spectrum" in self._recording.streams
        outcome = Outcome(views=views.views(points, spectrum.shunts_ohm, self._recording))
        if not points:
            if final and not wanted_hz and is_run(self._recording):
                outcome.problem = "The run has no sweep in this band, or ended before one had got far enough."
            elif final:
                outcome.problem = (
                    "At no frequency do both the current and the cell's voltage stand clear of the noise. "
                    "The cell is open or shorted, or the record has no excitation in the band."
                )
            return outcome
        outcome.arrays = _arrays(spectrum, settings.frequencies_hz or [p.frequency_hz for p in points])
        outcome.diagnostics = {"points": len(points), "worst_relative_sd": max(p.relative_sd for p in points)}
        outcome.warnings = self._remarks + _remarks(
            points, [f for f in wanted_hz if f not in spectrum.points]
        )
        add_capacitor(outcome, spectrum, settings, imported)
        if calibration:
            outcome.views = views.with_contours(outcome.views, points, calibration)
        if final:
            add_kramers_kronig(outcome, points, imported)
        if final and settings.circuit:
            add_circuit(outcome, spectrum, settings.circuit, imported)
        if self._overlay:
            add_overlay(outcome, points, self._overlay)
        outcome.warnings = outcome.warnings if final else []
        return outcome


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
    if noisy_hz := [
        p.frequency_hz for p in points if p.variance_ratio > NOISY_MISFIT and p.relative_sd > 5e-3
    ]:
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
