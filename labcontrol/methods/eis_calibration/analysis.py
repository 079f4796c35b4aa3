"""Fitting the model of `labcontrol.electrochemistry.calibration` to the three standards."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from labcontrol.core.errors import NoResultError, WrongKindError
from labcontrol.core.recording import Recording
from labcontrol.core.results import Estimate, Outcome
from labcontrol.core.units import format_quantity
from labcontrol.core.views import Axis, Curve, Plot, View
from labcontrol.electrochemistry.calibration import Calibration, Leads
from labcontrol.formats.kinds import describe
from labcontrol.methods.eis_calibration.procedure import LOAD, OPEN, SHORT, TONES_HZ, CalibrationSettings
from labcontrol.methods.eis_calibration.reduction import Phasors, phasors

FREQUENCY, SIZE = Axis("Frequency", "Hz", log=True), Axis("|Z|", "Ω", log=True)
STREAMS = {"standards", "shunts", "segments", "verdicts", "record"}
LEAD_SCALES = np.array([1.0, 1e-5, 1e-6, 1e-8])  # also their priors, far wider than any sane bench
RANGE_SD = 1e-4  # what differs from one tone to the next: input ranges, and a contact's closing
OPEN_SD = 0.01  # a bare capacitance draws more from the output's steps than from the tone, and some aliases
LOOSE_SD = 0.2
RELAID = 0.1  # the share of the leads' own impedance that changes when they are moved to the cell
RECLOSED = 0.3  # likewise, of a shunt's stated uncertainty, when its relay closes again
WORST_MISFIT, WORST_SHUNT = 10.0, 0.05


@dataclass(frozen=True)
class Tone:
    standard: int
    shunt: int
    seen: Phasors
    relative_sd: float


def check(settings: CalibrationSettings, recording: Recording) -> None:
    if not set(recording.streams) >= STREAMS:
        raise WrongKindError(f"This holds {describe(recording)}, and is no run of eis-calibration.")


class CalibrationAnalysis:
    def __init__(self, settings: CalibrationSettings) -> None:
        self._settings = settings
        self._tones: list[Tone] = []
        self._shunts: dict[str, np.ndarray] = {}

    def advance(self, recording: Recording) -> None:
        streams = recording.streams
        if not set(streams) >= STREAMS:
            return
        self._shunts, segments, verdicts = (
            streams[name].read() for name in ("shunts", "segments", "verdicts")
        )
        fresh = streams["standards"].read(len(self._tones))
        for k, standard, shunt in zip(fresh["segment"], fresh["standard"], fresh["shunt"], strict=True):
            first, rows = segments["first_row"][k], verdicts["rows"][verdicts["segment"] == k]
            if not len(rows) or first + rows[0] > streams["record"].rows:
                return
            block = streams["record"].read(first, first + rows[0])
            timing = (segments[name][k] for name in ("step_s", "skew_s", "low_hz"))
            seen = phasors(block["cell_v"], block["current_a"], *timing)
            self._tones.append(
                Tone(
                    standard,
                    shunt,
                    seen,
                    math.hypot(OPEN_SD if standard == OPEN else RANGE_SD, segments["alias_sd"][k]),
                )
            )

    def estimate(self) -> Outcome:
        return Outcome(views=[self._standards()], problem="The result comes after the third standard.")

    def finish(self) -> Outcome:
        count = len(self._shunts.get("ohm", ()))
        if not count or sum(tone.standard == LOAD for tone in self._tones) < count * len(TONES_HZ):
            raise NoResultError("The calibration ended before all three standards were measured.")
        stated_sd = self._shunts["sd_ohm"] / self._shunts["ohm"]
        # The bench file's values count as evidence too, except where the resistor contradicts them.
        loose, loose_sd, misfit = fit(
            self._tones, self._settings, self._shunts["ohm"], np.full(count, LOOSE_SD)
        )
        errors = loose[4 : 4 + count]
        wrong = np.abs(errors) > 4 * np.hypot(max(1.0, misfit) * loose_sd[4 : 4 + count], stated_sd)
        values, sd, misfit = fit(
            self._tones, self._settings, self._shunts["ohm"], np.where(wrong, LOOSE_SD, stated_sd)
        )
        outcome = Outcome(diagnostics={"misfit": misfit}, views=[self._standards()])
        names = [format_quantity(ohm, "Ω", 4) for ohm in self._shunts["nominal_ohm"]]
        if (bad := wrong & (np.abs(errors) > WORST_SHUNT)).any():
            outcome.problem = (
                f"The shunt of {' and of '.join(np.array(names)[bad])} is "
                f"off by more than {WORST_SHUNT:.0%}. "
                "Check its relay, its line and value in the bench file, and resistor_ohm."
            )
        elif misfit > WORST_MISFIT:
            outcome.problem = (
                f"The standards miss the model by {misfit:.0f} times their noise. "
                "Check for a loose clip, and "
                "calibrate again."
            )
        else:
            self._report(outcome, values, sd * max(1.0, misfit), names)
            if wrong.any():
                outcome.warnings.append(
                    f"The shunt of {' and of '.join(np.array(names)[wrong])} "
                    "differs from the bench file by more "
                    "than its stated uncertainty, so it now rests on resistor_ohm alone."
                )
        return outcome

    def _report(self, outcome: Outcome, values: np.ndarray, sd: np.ndarray, names: list[str]) -> None:
        count, assumed_ohm = len(names), self._shunts["ohm"]
        # A shunt that is larger than assumed makes the current seem larger, and the impedance smaller.
        ohm = assumed_ohm / (1 + values[4 : 4 + count])
        ohm_sd = ohm * sd[4 : 4 + count]
        outcome.arrays = {
            "nominal_ohm": self._shunts["nominal_ohm"],
            "assumed_ohm": assumed_ohm,
            "ohm": ohm,
            "ohm_sd": np.hypot(ohm_sd, RECLOSED * self._shunts["sd_ohm"]),
            "delay_s": values[4 + count : 4 + 2 * count],
            "delay_s_sd": sd[4 + count : 4 + 2 * count],
        }
        labels = ("Leads' resistance", "Leads' inductance", "Stray conductance", "Stray capacitance")
        for k, (name, unit) in enumerate(zip(Leads._fields, ("Ω", "H", "S", "F"), strict=True)):
            outcome.arrays[name] = np.full(count, values[k])
            outcome.arrays[f"{name}_sd"] = np.full(count, np.hypot(sd[k], RELAID * values[k]))
            outcome.results[name] = Estimate.normal(values[k], sd[k], unit, labels[k])
        for k, name in enumerate(names):
            outcome.results[f"shunt_{k}_ohm"] = Estimate.normal(ohm[k], ohm_sd[k], "Ω", f"Shunt of {name}")
        contours = Calibration(outcome.arrays).contours(0.01, 1e5)
        outcome.views.insert(0, Plot("Accuracy", "What the leads allow", FREQUENCY, SIZE, contours))

    def _standards(self) -> View:
        curves = []
        for standard, label in ((OPEN, "open"), (SHORT, "short"), (LOAD, "resistor")):
            seen = [tone.seen for tone in self._tones if tone.standard == standard]
            x, y = np.array([s.frequency_hz for s in seen]), np.array([s.size_ohm for s in seen])
            curves.append(Curve(label, x, y, "points", standard))
        return Plot("Standards", "As the bench reads them", FREQUENCY, SIZE, tuple(curves))


def fit(
    tones: list[Tone], settings: CalibrationSettings, shunts_ohm: np.ndarray, gain_sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Values, their deviations, and the rms of the weighted residuals.

    The values are the four of the leads, each shunt's gain error, each one's delay, and the resistor's error.
    """
    count = len(shunts_ohm)
    standard, shunt, relative_sd = (
        np.array([getattr(t, n) for t in tones]) for n in ("standard", "shunt", "relative_sd")
    )
    frequency_hz, cell_v, current_a, cell_sd_v, current_sd_a = (
        np.array([getattr(tone.seen, name) for tone in tones]) for name in Phasors.__dataclass_fields__
    )
    s, shorted = 2j * np.pi * frequency_hz, standard == SHORT
    scales = np.r_[LEAD_SCALES, gain_sd, 1e-6 + 1e-9 * shunts_ohm, settings.resistor_sd]
    # Open and resistor are compared as currents, the short as a voltage: neither then divides by noise.
    load_s = (standard == LOAD) / settings.resistor_ohm
    sd_a = np.sqrt(current_sd_a**2 + (load_s * cell_sd_v) ** 2 + np.abs(relative_sd * current_a) ** 2)
    sd = np.where(shorted, np.hypot(cell_sd_v, relative_sd * np.abs(cell_v)), sd_a)

    def residuals(x: np.ndarray) -> np.ndarray:
        values = x * scales
        lead_ohm, lead_h, stray_s, stray_f = values[:4]
        gain = (1 + values[4 + shunt]) * (1 + s * values[4 + count + shunt])
        inner_v = cell_v / gain - (lead_ohm + s * lead_h) * current_a
        admittance_s = stray_s + s * stray_f + load_s / (1 + values[-1])
        errors = np.where(shorted, inner_v, admittance_s * inner_v - current_a) / sd
        return np.r_[errors.real, errors.imag, x]

    best = scipy.optimize.least_squares(residuals, np.zeros(len(scales)), jac="3-point", x_scale="jac")
    deviations = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    misfit = np.sqrt(2 * best.cost / max(1, 2 * len(tones) - len(scales) / 2))
    return best.x * scales, deviations * scales, float(misfit)
