"""The protocol: ask for each standard, make sure that it is there, and play three tones through it."""

import math

import numpy as np

from drivers.bench import Bench
from labcontrol.core.context import Context
from labcontrol.core.errors import InputError, MeasurementError
from labcontrol.core.method import Plan
from labcontrol.core.settings import Settings, setting
from labcontrol.core.units import format_quantity
from labcontrol.electrochemistry.rig import Rig
from labcontrol.electrochemistry.sweeps import tone
from labcontrol.methods.eis_calibration.reduction import Phasors, phasors

OPEN, SHORT, LOAD = range(3)
TONES_HZ = (210.0, 2.1e3, 21e3)  # clear of the mains' harmonics
DRIVE_V, PROBE_V, CHARGED_V = 0.45, 0.025, 0.05
HANDS_OFF_S = 2.0
PER_TONE_S = 0.6
ATTEMPTS = 3


class CalibrationSettings(Settings):
    resistor_ohm: float = setting(
        100.0,
        "Known resistor",
        "Ω",
        main=True,
        ge=10,
        le=1e4,
        help="Its true value. A metal film near 100 Ω suits.",
    )
    resistor_sd: float = setting(
        5e-4, "Its uncertainty", main=True, ge=1e-6, le=0.02,
        help="Relative standard uncertainty: about half the tolerance, so 0.0005 for 0.1 %.",
    )  # fmt: skip


def plan(settings: CalibrationSettings, bench: Bench) -> Plan:
    if bench.daq.spec().aggregate_rate_hz < 10 * TONES_HZ[-1]:
        raise InputError(f"The daq is too slow for the calibration's tone of {TONES_HZ[-1]:g} Hz.")
    tones = len(TONES_HZ) * (len(bench.relays.shunts()) + 2) + 3
    return Plan(3 * HANDS_OFF_S + PER_TONE_S * tones, 1e6 * tones)


def measure(ctx: Context, settings: CalibrationSettings) -> None:
    rig, known_ohm = Rig(ctx), settings.resistor_ohm
    ohms, sds_ohm = (np.array([getattr(shunt, name) for shunt in rig.shunts]) for name in ("ohm", "sd_ohm"))
    ctx.record("shunts", {"nominal_ohm": [s.nominal_ohm for s in rig.shunts], "ohm": ohms, "sd_ohm": sds_ohm})
    every = list(range(len(ohms)))
    strongest = int(np.argmin(np.abs(np.log(ohms * rig.current_a / DRIVE_V))))  # most current at full drive
    shunts = {OPEN: every[-1:], SHORT: [strongest], LOAD: every}
    spans_ohm = {OPEN: (1e5, math.inf), SHORT: (0.0, 5.0), LOAD: (0.9 * known_ohm, 1.1 * known_ohm + 5)}
    requests = {
        OPEN: "Take the cell off, and lay the leads where they lie in use, not touching.",
        SHORT: "Clip the leads firmly together.",
        LOAD: f"Put the {format_quantity(known_ohm, 'Ω')} resistor between the leads.",
    }
    for standard, request in requests.items():
        _obtain(rig, request, spans_ohm[standard])
        ctx.step(f"Measuring the {('open', 'short', 'resistor')[standard]}")
        for shunt in shunts[standard]:
            drive_v = min(DRIVE_V, ctx.bench.limits.cell_v, rig.current_a * ohms[shunt])
            for frequency_hz in TONES_HZ:
                index = _play(rig, frequency_hz, shunt, drive_v, keep=True)[0]
                ctx.record("standards", {"segment": index, "standard": standard, "shunt": shunt})
    rig.disconnect()


def _obtain(rig: Rig, request: str, span_ohm: tuple[float, float]) -> None:
    """Nothing larger than an ordinary measurement's signal reaches whatever is there, until it is known."""
    ctx, found = rig.ctx, ""
    for _ in range(ATTEMPTS):
        rig.disconnect()
        ctx.checkpoint()
        ctx.ask(found + request)
        ctx.wait(HANDS_OFF_S)
        # Open leads float, so only a voltage that survives a load counts; a charged cell's does.
        rest_v = rig.rest_voltage()
        rig.connect(len(rig.shunts) - 1, 0.0 if rig.shunts[-1].ohm * rig.current_a > abs(rest_v) else rest_v)
        if abs(held_v := rig.read_steady(abs(rest_v), abs(rest_v))[0]) > CHARGED_V:
            found = f"There are {held_v:.2f} V between the leads. "
            continue
        size_ohm = _play(rig, TONES_HZ[0], rig.gentle_shunt, PROBE_V, keep=False)[1].size_ohm
        if span_ohm[0] <= size_ohm <= span_ohm[1]:
            return
        found = f"There are {format_quantity(size_ohm, 'Ω', 3)} between the leads. "
    raise MeasurementError(f"{found}That is not what was asked for: {request} Check the relay bank too.")


def _play(rig: Rig, frequency_hz: float, shunt: int, drive_v: float, keep: bool) -> tuple[int, Phasors]:
    sweep = tone(frequency_hz)
    segment = rig.excite(sweep, np.full(len(sweep.time_s), drive_v), shunt, 0.0, 0.0)
    rig.keep(segment, frequency_hz * keep, frequency_hz * keep)
    return segment.index, phasors(
        segment.cell_v, segment.current_a, segment.step_s, segment.skew_s, frequency_hz
    )
