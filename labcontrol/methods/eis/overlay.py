"""Another spectrum laid over this one, such as a commercial instrument's, and their difference."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.recording import Stream
from labcontrol.core.results import Z_95, Outcome
from labcontrol.core.views import Axis, Curve, Plot
from labcontrol.formats.contents import AmbiguousColumnsError
from labcontrol.formats.kinds import describe
from labcontrol.formats.spectra.sweeps import sweep_count
from labcontrol.methods.eis import views
from labcontrol.methods.eis.impedance import Point
from labcontrol.methods.eis.imported import SAME_FREQUENCY, interpolated, tidied
from labcontrol.methods.eis.reduction import as_arrays

COLOUR = 4


@dataclass(frozen=True)
class Overlay:
    name: str
    frequency_hz: np.ndarray
    impedance_ohm: np.ndarray
    remarks: list[str]


def check_overlay(location: str | None) -> None:
    """Refuse one that cannot be read. One that is not there is a run's id still being typed, or has moved."""
    if location and os.path.lexists(location):
        read_overlay(location)


def read_overlay(location: str) -> Overlay:
    """A file's spectrum, or a run's latest result. Raises InputError."""
    from labcontrol.storage.references import open_reference  # it loads the catalogue's libraries

    try:
        reference = open_reference(location)
    except AmbiguousColumnsError as error:
        raise InputError(
            f"The overlay {Path(location).name} is unclear: {error.why}. Analyse it by itself with its "
            "columns mapped, and then give that run's id."
        ) from error
    recording, remarks = reference.recording, list(reference.recording.warnings)
    if reference.run is not None:
        arrays = reference.run.arrays
        if "impedance_ohm" not in arrays:
            raise InputError(f"The overlay must be a spectrum, but the run {reference.run.run_id} has none.")
        columns = {
            name: arrays[name][np.isfinite(arrays["impedance_ohm"])]
            for name in ("frequency_hz", "impedance_ohm")
        }
        stream = Stream(columns, len(columns["frequency_hz"]))
    elif "spectrum" not in recording.streams:
        raise InputError(f"The overlay must be a spectrum, but {reference.name} holds {describe(recording)}.")
    elif (count := sweep_count(stream := recording.streams["spectrum"])) > 1:
        remarks.append(f"It holds {count} sweeps, and the first is shown.")
    name = reference.name if len(reference.name) <= 32 else f"{reference.name[:12]}…{reference.name[-19:]}"
    name += " (simulated)" * recording.simulated
    return Overlay(name, *tidied(stream, 1, remarks)[:2], remarks)


def add_overlay(outcome: Outcome, points: list[Point], overlay: Overlay) -> None:
    """The difference is this spectrum's from the overlay, at this spectrum's frequencies."""
    frequency_hz, z = as_arrays(points)
    outcome.warnings += [f"Of the overlay {overlay.name}: {remark}" for remark in overlay.remarks]

    def within(at_hz: np.ndarray, band_hz: np.ndarray, slack: float = SAME_FREQUENCY) -> np.ndarray:
        return (at_hz >= band_hz[0] / (1 + slack)) & (at_hz <= band_hz[-1] * (1 + slack))

    def theirs(at_hz: np.ndarray) -> np.ndarray:
        values = interpolated(overlay.frequency_hz, overlay.impedance_ohm, at_hz)[0]
        return np.where(within(at_hz, overlay.frequency_hz), values, complex(np.nan, np.nan))

    whole = views.spectrum_curves(
        overlay.frequency_hz, overlay.impedance_ohm, views.look(overlay.name, "line", COLOUR)
    )
    outcome.views = views.drawn_over(outcome.views, whole)
    outcome.arrays["overlay_impedance_ohm"] = theirs(outcome.arrays["frequency_hz"])
    if not (shared := within(frequency_hz, overlay.frequency_hz)).any():
        outcome.warnings.append(f"The overlay {overlay.name} shares no frequencies with this spectrum.")
        return
    at_hz, other = frequency_hz[shared], theirs(frequency_hz[shared])
    ratio, kept = z[shared] / other, [p for p, inside in zip(points, shared, strict=True) if inside]
    radial, angular = (
        Z_95 * np.array([p.sd_along(turn * p.impedance_ohm) for p in kept]) for turn in (1, 1j)
    )
    percent, degrees = 100 * (np.abs(ratio) - 1), np.angle(ratio, deg=True)
    outcome.diagnostics |= {
        "overlay_percent": float(np.abs(percent).max()),
        "overlay_degrees": float(np.abs(degrees).max()),
    }
    near = within(overlay.frequency_hz, frequency_hz, 0.3)
    both = [
        views.spectrum_curves(frequency_hz, z, views.look("this spectrum", "points", 0)),
        views.spectrum_curves(
            overlay.frequency_hz[near], overlay.impedance_ohm[near], views.look(overlay.name, "line", COLOUR)
        ),
    ]
    zero = Curve("", at_hz[[0, -1]], np.zeros(2), "line", COLOUR)
    size = Curve("", at_hz, percent, "points", 0, 100 * radial / np.abs(other))
    phase = Curve("", at_hz, degrees, "points", 0, np.degrees(angular / np.abs(z[shared])))
    outcome.views += [
        *views.together("Comparison", both, (views.BODE, views.ANGLE)),
        Plot(
            "Comparison",
            "|Z|, less the overlay's",
            views.FREQUENCY,
            Axis("Of the overlay's", "%"),
            (size, zero),
        ),
        Plot(
            "Comparison", "Phase, less the overlay's", views.FREQUENCY, Axis("Difference", "°"), (phase, zero)
        ),
    ]
