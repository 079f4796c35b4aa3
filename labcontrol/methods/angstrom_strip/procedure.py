"""The protocol: look at the cold sample, drive the heater, and film until the time or the precision
is reached.
"""

import math

import numpy as np

from drivers.bench import Bench
from drivers.protocols import CameraSpec
from labcontrol.bench.interlock import sine_objection
from labcontrol.core.context import Context
from labcontrol.core.errors import InputError
from labcontrol.core.method import Plan
from labcontrol.core.results import Z_95
from labcontrol.methods.angstrom_strip.reduction import line_positions_m, wave_frequency_hz
from labcontrol.methods.angstrom_strip.settings import StripSettings
from labcontrol.thermography.filming import Film, check_camera, frame_bytes, frame_rate_hz, slowest_rate_hz

USUAL_S, USUAL_CYCLES, FEWEST_CYCLES = 300.0, (6, 15), 4
GOOD_FRAMES_PER_CYCLE, FEWEST_FRAMES_PER_CYCLE = 50, 5


def plan(settings: StripSettings, bench: Bench) -> Plan:
    camera, frequency_hz = bench.camera.spec(), wave_frequency_hz(settings)
    line_positions_m(settings, camera.width_px, camera.height_px)
    duration_s = _duration_s(settings)
    rate_hz = frame_rate_hz(settings, camera, _usual_rate_hz(settings, camera))
    if duration_s * frequency_hz < FEWEST_CYCLES - 1e-9:
        raise InputError(
            f"duration_s must hold {FEWEST_CYCLES} cycles at least: {FEWEST_CYCLES / frequency_hz:g} s."
        )
    if rate_hz < FEWEST_FRAMES_PER_CYCLE * frequency_hz:
        raise InputError(
            f"At {rate_hz:g} frames a second, "
            f"frequency_hz can be {rate_hz / FEWEST_FRAMES_PER_CYCLE:g} at most."
        )
    if objection := sine_objection(bench.limits, _drive_hz(settings), settings.amplitude_v, 0.0):
        raise InputError(f"The heater cannot be driven with this amplitude_v and frequency_hz: {objection}.")
    check_camera(settings, camera)
    if settings.precision is not None and settings.precision <= (floor := 2 * Z_95 * settings.scale_sd):
        raise InputError(
            f"precision must be above {floor:.3g}, which the uncertainty of the scale (scale_sd) sets."
        )
    return Plan(duration_s + 1.0, frame_bytes(camera) * rate_hz * (duration_s + 1.0))


def measure(ctx: Context, settings: StripSettings) -> None:
    generator, frequency_hz, duration_s = (
        ctx.bench.generator,
        wave_frequency_hz(settings),
        _duration_s(settings),
    )
    ctx.checkpoint()
    film = Film.start(ctx, settings, _usual_rate_hz(settings, ctx.bench.camera.spec()))
    heating, periodic, cycle = False, False, 0
    while film.recorded_s < duration_s:
        ctx.expect(duration_s - film.recorded_s)
        frames = film.take()
        if not heating:
            generator.set_sine(_drive_hz(settings), settings.amplitude_v, 0.0)
            generator.set_output(True)
            ctx.read_back("generator")
            ctx.step("Heating, and waiting for the periodic state")
            heating = True
        if cycle != (cycle := math.floor(frames.time_s[-1] * frequency_hz)):
            outcome = ctx.estimate(exact=settings.precision is not None)
            if outcome and outcome.progress.periodic:
                if not periodic:
                    ctx.step("Recording the periodic state")
                    periodic = True
                if settings.precision is not None and outcome.progress.reaches(settings.precision):
                    ctx.step("The requested precision is reached")
                    break
        # The heater stays on in a pause, or the periodic state would be lost. So the limit is still watched.
        ctx.checkpoint(film.watch)
    else:
        if settings.precision is not None:
            ctx.warn("The time ran out before the live estimate reached the requested precision.")
    generator.set_output(False)
    film.stop()


def _drive_hz(settings: StripSettings) -> float:
    """A wire heats on both half waves."""
    return wave_frequency_hz(settings) / (2 if settings.heater == "wire" else 1)


def _duration_s(settings: StripSettings) -> float:
    frequency_hz = wave_frequency_hz(settings)
    return settings.duration_s or float(np.clip(USUAL_S * frequency_hz, *USUAL_CYCLES)) / frequency_hz


def _usual_rate_hz(settings: StripSettings, camera: CameraSpec) -> float:
    return slowest_rate_hz(camera, GOOD_FRAMES_PER_CYCLE * wave_frequency_hz(settings))
