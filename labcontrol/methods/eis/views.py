"""Bode and Nyquist plots, and the voltages behind them."""

from dataclasses import replace

import numpy as np

from labcontrol.numerics.impedance import Point
from labcontrol.recording import Recording
from labcontrol.results import Z_95
from labcontrol.units import format_quantity
from labcontrol.views import Axis, Curve, Plot, View, thin

FREQUENCY, TIME = Axis("Frequency", "Hz", log=True), Axis("Bench time", "s")
PLANE = Axis("Re Z", "Ω"), Axis("−Im Z", "Ω")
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
    cell_v, current_a = _latest(recording)
    return [
        Plot("Spectrum", "Bode: magnitude", FREQUENCY, Axis("|Z|", "Ω", log=True), tuple(magnitude)),
        Plot("Spectrum", "Nyquist", *PLANE, tuple(nyquist), equal_axes=True),
        Plot("Spectrum", "Bode: phase", FREQUENCY, Axis("Phase", "°"), tuple(phase)),
        Plot("Spectrum", "Cell voltage", TIME, Axis("Voltage", "V"), _whole_run(recording, cell_v)),
        Plot("Knee", "Nyquist, at high frequencies", *PLANE, tuple(map(_knee, nyquist)), equal_axes=True),
        Plot("Signals", "Latest sweep: voltage", TIME, Axis("Cell", "V"), cell_v),
        Plot("Signals", "Latest sweep: current", TIME, Axis("Current", "A"), current_a),
        Plot("Uncertainty", "Half-width of the band on |Z|", FREQUENCY, Axis("Of |Z|", "%"), tuple(widths)),
        Plot(
            "Uncertainty", "Half-width of the band on the phase", FREQUENCY, Axis("Phase", "°"), tuple(angles)
        ),
    ]


def _knee(curve: Curve) -> Curve:
    """Without the capacitor's tall line, beside which all else shrinks to a dot."""
    assert curve.x_error is not None and curve.y_error is not None
    low = curve.y < 2 * curve.x
    return replace(
        curve, x=curve.x[low], y=curve.y[low], x_error=curve.x_error[low], y_error=curve.y_error[low]
    )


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
