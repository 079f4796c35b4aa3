"""The protocol: look at the cold sample, drive the heater, and film until the time or the precision
is reached.
"""

import math

import numpy as np

from drivers.bench import Bench
from drivers.protocols import CameraSpec, Frames
from labcontrol.engine.context import Context
from labcontrol.errors import InputError, MeasurementError
from labcontrol.methods import Plan
from labcontrol.methods.angstrom_strip.settings import StripSettings
from labcontrol.methods.angstrom_strip.sources import check_geometry, wave_frequency_hz
from labcontrol.methods.frames import CELSIUS_K
from labcontrol.results import Z_95, Outcome

USUAL_S, USUAL_CYCLES, FEWEST_CYCLES = 300.0, (6, 15), 4
GOOD_FRAMES_PER_CYCLE, FEWEST_FRAMES_PER_CYCLE = 50, 5
HOT_PIXELS = 5  # so many of those looked at must pass the limit; a few are always defective


def plan(settings: StripSettings, bench: Bench) -> Plan:
    camera, frequency_hz = bench.camera.spec(), wave_frequency_hz(settings)
    check_geometry(settings, camera.width_px, camera.height_px)
    duration_s, rate_hz = _duration_s(settings), _frame_rate_hz(settings, camera)
    if duration_s * frequency_hz < FEWEST_CYCLES - 1e-9:
        raise InputError(
            f"duration_s must hold {FEWEST_CYCLES} cycles at least: {FEWEST_CYCLES / frequency_hz:g} s."
        )
    if rate_hz < FEWEST_FRAMES_PER_CYCLE * frequency_hz:
        raise InputError(
            f"At {rate_hz:g} frames a second, "
            f"frequency_hz can be {rate_hz / FEWEST_FRAMES_PER_CYCLE:g} at most."
        )
    if settings.amplitude_v > bench.limits.generator_v:
        raise InputError(f"amplitude_v is above the bench's limit of {bench.limits.generator_v:g} V.")
    if settings.max_temperature_k >= camera.saturation_k:
        raise InputError(
            f"max_temperature_k must be below {camera.saturation_k:g} K, where the camera saturates."
        )
    if settings.precision is not None and settings.precision <= (floor := 2 * Z_95 * settings.scale_sd):
        raise InputError(
            f"precision must be above {floor:.3g}, which the uncertainty of the scale (scale_sd) sets."
        )
    return Plan(duration_s + 1.0, 2.0 * camera.width_px * camera.height_px * rate_hz * (duration_s + 1.0))


def measure(ctx: Context, settings: StripSettings) -> None:
    camera, generator = ctx.bench.camera, ctx.bench.generator
    spec, frequency_hz, duration_s = camera.spec(), wave_frequency_hz(settings), _duration_s(settings)
    attrs = {
        "kelvin_per_count": spec.kelvin_per_count,
        "saturation_count": round(spec.saturation_k / spec.kelvin_per_count),
    }
    ctx.checkpoint()
    ctx.step("Calibrating the camera")
    rate_hz = camera.start(_frame_rate_hz(settings, spec))
    ctx.read_back("camera")
    blocks = ctx.blocks("camera", camera.read, lambda frames: len(frames.time_s))
    heating, periodic, cycle = False, False, 0
    next_id, paused, kept = 0, 0, 0

    def watch_while_paused() -> None:
        # The heater stays on, or the periodic state would be lost. So the limit is still watched.
        nonlocal next_id, paused
        frames = next(blocks)
        _hold_limit(frames, spec, settings)
        paused, next_id = paused + int(frames.frame_id[-1]) + 1 - next_id, int(frames.frame_id[-1]) + 1

    while (filmed_s := (next_id - paused) / rate_hz) < duration_s:
        ctx.expect(duration_s - filmed_s)
        frames = next(blocks)
        ctx.record(
            "frames", {"counts": frames.counts, "time_s": frames.time_s, "frame_id": frames.frame_id}, attrs
        )
        _hold_limit(frames, spec, settings)
        next_id, kept = int(frames.frame_id[-1]) + 1, kept + len(frames.time_s)
        if not heating:
            generator.set_sine(
                frequency_hz / 2 if settings.heater == "wire" else frequency_hz, settings.amplitude_v, 0.0
            )
            generator.set_output(True)
            ctx.read_back("generator")
            ctx.step("Heating, and waiting for the periodic state")
            heating = True
        if cycle != (cycle := math.floor(frames.time_s[-1] * frequency_hz)):
            outcome = ctx.estimate(exact=settings.precision is not None)
            if outcome and outcome.diagnostics.get("periodic_cycles", 0) >= 3:
                if not periodic:
                    ctx.step("Recording the periodic state")
                    periodic = True
                if settings.precision is not None and _precision(outcome) <= settings.precision:
                    ctx.step("The requested precision is reached")
                    break
        ctx.checkpoint(watch_while_paused)
    else:
        if settings.precision is not None:
            ctx.warn("The time ran out before the live estimate reached the requested precision.")
    generator.set_output(False)
    camera.stop()
    if lost := next_id - paused - kept:
        ctx.warn(
            f"The camera lost {lost} of {next_id - paused} frames. The analysis uses the times of the others."
        )


def _precision(outcome: Outcome) -> float:
    estimate = outcome.results.get("diffusivity_m2_s")
    # A tenth in hand, because the full posterior is a little wider than the live estimate.
    return 1.1 * (estimate.high - estimate.low) / 2 / estimate.value if estimate else math.inf


def _hold_limit(frames: Frames, spec: CameraSpec, settings: StripSettings) -> None:
    looked_at = frames.counts[:, ::2, ::2].max(axis=0).ravel()
    hottest_k = float(np.partition(looked_at, -HOT_PIXELS)[-HOT_PIXELS]) * spec.kelvin_per_count
    if hottest_k > settings.max_temperature_k:
        raise MeasurementError(
            f"The sample is at {hottest_k:.1f} K ({hottest_k - CELSIUS_K:.1f} °C), above max_temperature_k "
            f"({settings.max_temperature_k:g} K). Let it cool, and lower amplitude_v."
        )


def _duration_s(settings: StripSettings) -> float:
    frequency_hz = wave_frequency_hz(settings)
    return settings.duration_s or float(np.clip(USUAL_S * frequency_hz, *USUAL_CYCLES)) / frequency_hz


def _frame_rate_hz(settings: StripSettings, camera: CameraSpec) -> float:
    """One of the camera's own rates."""
    if (asked_hz := settings.frame_rate_hz) is not None:
        return min(camera.frame_rates_hz, key=lambda rate_hz: abs(math.log(rate_hz / asked_hz)))
    wanted_hz = GOOD_FRAMES_PER_CYCLE * wave_frequency_hz(settings)
    return next(
        (rate_hz for rate_hz in camera.frame_rates_hz if rate_hz >= wanted_hz), camera.frame_rates_hz[-1]
    )
