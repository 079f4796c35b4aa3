"""Bode and Nyquist plots, what is drawn over them, and the voltages behind them."""

from dataclasses import replace
from typing import Literal

import numpy as np

from labcontrol.core.recording import Recording
from labcontrol.core.results import Z_95, Estimate
from labcontrol.core.units import format_quantity
from labcontrol.core.views import Axis, Curve, Plot, View, thin
from labcontrol.electrochemistry.calibration import Calibration
from labcontrol.methods.eis.impedance import Point
from labcontrol.methods.eis.reduction import as_arrays

FREQUENCY, TIME = Axis("Frequency", "Hz", log=True), Axis("Bench time", "s")
PLANE = Axis("Re Z", "Ω"), Axis("−Im Z", "Ω")
MAGNITUDE, PHASE = Axis("|Z|", "Ω", log=True), Axis("Phase", "°")
BODE, ANGLE, NYQUIST, KNEE = "Bode: magnitude", "Bode: phase", "Nyquist", "Nyquist, at high frequencies"
NEAR_CONTOUR = 30
SHOWN_ROWS = 200_000


def views(points: list[Point], shunts_ohm: dict[float, float], recording: Recording) -> list[View]:
    groups: dict[float, list[Point]] = {}
    for point in reversed(points):
        groups.setdefault(float(np.nan_to_num(shunts_ohm[point.frequency_hz])), []).append(point)
    magnitude: list[Curve] = []
    phase, nyquist, widths, angles = [], [], [], []
    for shunt_ohm, group in groups.items():
        colour = round(np.log10(shunt_ohm)) - 2 if shunt_ohm else 0  # a shunt keeps its colour as others come
        label = f"{'' if magnitude else 'shunt '}{format_quantity(shunt_ohm, 'Ω')}" if shunt_ohm else ""
        frequency_hz = np.array([p.frequency_hz for p in group])
        z = np.array([p.impedance_ohm for p in group])
        radial, angular, real, imag = (
            Z_95
            * np.array(
                [
                    [p.sd_along(along) for along in (p.impedance_ohm, 1j * p.impedance_ohm, 1, 1j)]
                    for p in group
                ]
            ).T
        )
        magnitude.append(Curve(label, frequency_hz, np.abs(z), "points", colour, radial))
        phase.append(
            Curve("", frequency_hz, np.angle(z, deg=True), "points", colour, np.degrees(angular / np.abs(z)))
        )
        widths.append(Curve(label, frequency_hz, 100 * radial / np.abs(z), "points", colour))
        angles.append(Curve("", frequency_hz, np.degrees(angular / np.abs(z)), "points", colour))
        nyquist.append(Curve("", z.real, -z.imag, "points", colour, imag, real))
    shown: list[View] = [
        Plot("Spectrum", BODE, FREQUENCY, MAGNITUDE, tuple(magnitude)),
        Plot("Spectrum", NYQUIST, *PLANE, tuple(nyquist), equal_axes=True),
        Plot("Spectrum", ANGLE, FREQUENCY, PHASE, tuple(phase)),
        Plot(
            "Spectrum" if "spectrum" in recording.streams else "Knee",
            KNEE,
            *PLANE,
            tuple(map(_knee, nyquist)),
            equal_axes=True,
        ),
    ]
    if "spectrum" in recording.streams:  # a file has no voltages, and its errors are the test's residuals
        return shown
    cell_v, current_a = _latest(recording)
    return [
        *shown[:3],
        Plot("Spectrum", "Cell voltage", TIME, Axis("Voltage", "V"), _whole_run(recording, cell_v)),
        shown[3],
        Plot("Signals", "Latest sweep: voltage", TIME, Axis("Cell", "V"), cell_v),
        Plot("Signals", "Latest sweep: current", TIME, Axis("Current", "A"), current_a),
        Plot("Uncertainty", "Half-width of the band on |Z|", FREQUENCY, Axis("Of |Z|", "%"), tuple(widths)),
        Plot(
            "Uncertainty", "Half-width of the band on the phase", FREQUENCY, Axis("Phase", "°"), tuple(angles)
        ),
    ]


def spectrum_curves(frequency_hz: np.ndarray, z: np.ndarray, like: Curve) -> dict[str, Curve]:
    """By the title of each one's plot, styled as `like`. The phase has the legend: |Z| has the shunts'."""
    nyquist = replace(like, label="", x=z.real, y=-z.imag)
    return {
        BODE: replace(like, label="", x=frequency_hz, y=np.abs(z)),
        ANGLE: replace(like, x=frequency_hz, y=np.angle(z, deg=True)),
        NYQUIST: nyquist,
        KNEE: _knee(nyquist),
    }


def look(label: str, style: Literal["line", "points"], colour: int) -> Curve:
    return Curve(label, np.empty(0), np.empty(0), style, colour)


def drawn_over(shown: list[View], curves: dict[str, Curve]) -> list[View]:
    return [
        replace(view, curves=(*view.curves, curves[view.title]))
        if isinstance(view, Plot) and view.page in ("Spectrum", "Knee") and view.title in curves
        else view
        for view in shown
    ]


def together(page: str, spectra: list[dict[str, Curve]], titles: tuple[str, ...]) -> list[View]:
    axes = {BODE: (FREQUENCY, MAGNITUDE), ANGLE: (FREQUENCY, PHASE), NYQUIST: PLANE, KNEE: PLANE}
    return [
        Plot(page, title, *axes[title], tuple(curves[title] for curves in spectra), axes[title] is PLANE)
        for title in titles
    ]


def with_contours(shown: list[View], points: list[Point], calibration: Calibration) -> list[View]:
    """On the Bode plot as far as they come near the spectrum, and whole on a page of their own."""
    contours = calibration.contours(points[0].frequency_hz / 1.5, points[-1].frequency_hz * 1.5)
    sizes_ohm = [abs(point.impedance_ohm) for point in points]
    low_ohm, high_ohm = min(sizes_ohm) / NEAR_CONTOUR, max(sizes_ohm) * NEAR_CONTOUR
    near = (replace(c, y=np.where((c.y > low_ohm) & (c.y < high_ohm), c.y, np.nan)) for c in contours)
    bode = next(view for view in shown if isinstance(view, Plot) and view.title == BODE)
    marked = replace(bode, curves=(*bode.curves, *(curve for curve in near if np.isfinite(curve.y).any())))
    whole = replace(bode, page="Accuracy", title="What the calibration allows", curves=bode.curves + contours)
    return [*(marked if view is bode else view for view in shown), whole]


def sweep_views(sweeps: dict[int, tuple[np.ndarray, np.ndarray]]) -> list[View]:
    spectra = [
        spectrum_curves(*sweep, look(f"{'sweep ' * (not k)}{number}", "points", k))
        for k, (number, sweep) in enumerate(sweeps.items())
    ]
    return together("Sweeps", spectra, (BODE, NYQUIST, ANGLE, KNEE)) if len(spectra) > 1 else []


def residual_plot(page: str, title: str, frequency_hz: np.ndarray, residuals: np.ndarray) -> Plot:
    parts = (("real", residuals.real), ("imaginary", residuals.imag))
    curves = [Curve(label, frequency_hz, 100 * y, "points", k) for k, (label, y) in enumerate(parts)]
    lines = [replace(curve, label="", style="line") for curve in curves]
    return Plot(page, title, FREQUENCY, Axis("Of |Z|", "%"), (*curves, *lines))


def capacitor_views(points: list[Point], capacitive: list[Point], capacitance_f: np.ndarray) -> list[View]:
    error_f = Z_95 * capacitance_f * [p.sd_along(1j) / -p.impedance_ohm.imag for p in capacitive]
    capacitance = Curve("", as_arrays(capacitive)[0], capacitance_f, "points", 0, error_f)
    frequency_hz, z = as_arrays(clear := [p for p in points if p.impedance_ohm.real > 3 * p.sd_along(1)])
    resistance = Curve("", frequency_hz, z.real, "points", 1, Z_95 * np.array([p.sd_along(1) for p in clear]))
    return [
        Plot("Capacitor", "Capacitance, −1/(ω Im Z)", FREQUENCY, Axis("C", "F", log=True), (capacitance,)),
        Plot("Capacitor", "Series resistance, Re Z", FREQUENCY, Axis("R", "Ω", log=True), (resistance,)),
    ]


def ragone(basis: str, power: np.ndarray, energy: np.ndarray, *rated: Estimate | None) -> Plot:
    """Densities come in SI, by "kg" or "m3", and show in the field's watt-hours and litres."""
    per, size, noun = {"kg": ("kg", 1.0, "mass"), "m3": ("L", 1e-3, "volume")}[basis]
    curves = [Curve("at each frequency", size * power, size * energy / 3600, "points")]
    if all(rated):
        x, y = (size * np.array([estimate.value]) for estimate in rated if estimate)
        curves.append(Curve("rating", x, y / 3600, "points", 1))
    axes = Axis("Power", f"W/{per}", log=True), Axis("Energy", f"Wh/{per}", log=True)
    return Plot("Capacitor", f"Ragone plot, by {noun}", *axes, tuple(curves))


def _knee(curve: Curve) -> Curve:
    """Without the capacitor's tall line, beside which all else shrinks to a dot."""
    low = curve.y < 2 * curve.x
    x_error, y_error = (None if error is None else error[low] for error in (curve.x_error, curve.y_error))
    if curve.style == "line":  # which must not leap over what is left out
        return replace(curve, x=np.where(low, curve.x, np.nan), y=np.where(low, curve.y, np.nan))
    return replace(curve, x=curve.x[low], y=curve.y[low], x_error=x_error, y_error=y_error)


def _latest(recording: Recording) -> tuple[tuple[Curve, ...], tuple[Curve, ...]]:
    if "record" not in recording.streams:
        return (), ()
    record, segments = recording.streams["record"], recording.streams.get("segments")
    first = (
        int(segments.read(segments.rows - 1)["first_row"][0])
        if segments and "first_row" in segments.columns
        else 0
    )
    block = record.read(max(first, record.rows - SHOWN_ROWS))
    current = (
        (Curve("", *thin(block["time_s"], block["current_a"]), colour=1),) if "current_a" in block else ()
    )
    return (Curve("", *thin(block["time_s"], block["cell_v"])),), current


def _whole_run(recording: Recording, sweep: tuple[Curve, ...]) -> tuple[Curve, ...]:
    """Every reading while charging, and the latest sweep."""
    streams = recording.streams
    if "charging" not in streams or not {"time_s", "cell_v"} <= set(streams["charging"].columns):
        return sweep
    block = streams["charging"].read()
    time_s, cell_v = block["time_s"], block["cell_v"]
    for latest in sweep:
        time_s, cell_v = np.r_[time_s, latest.x], np.r_[cell_v, latest.y]
    order = np.argsort(time_s)
    return (Curve("", *thin(time_s[order], cell_v[order])),)
