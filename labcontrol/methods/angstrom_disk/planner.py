"""Planning a disk's measurement from a rough guess of its material (Hu 2021, §3.3)."""

import math

import numpy as np

from drivers.bench import LAMP_LIMITS
from labcontrol.core.errors import InputError, NoResultError
from labcontrol.core.method import Advice
from labcontrol.core.results import Z_95
from labcontrol.core.units import format_quantity
from labcontrol.methods.angstrom_disk.drive import check_step
from labcontrol.methods.angstrom_disk.inference import Fit
from labcontrol.methods.angstrom_disk.materials import biot_number, shift_k
from labcontrol.methods.angstrom_disk.model import MOST_NODES, MeasuredBoundary, Profile, log_wave
from labcontrol.methods.angstrom_disk.region import LEAST_CLARITY, LIT_MARGIN, RIM_MARGIN_PX, USUAL_LAG_RAD
from labcontrol.methods.angstrom_disk.rig import WINDOW, Rig
from labcontrol.methods.angstrom_disk.rings import MOST_RINGS
from labcontrol.methods.angstrom_disk.settings import DiskSettings
from labcontrol.methods.angstrom_disk.solver import NODES, periodic_state
from labcontrol.methods.angstrom_disk.steps import Step
from labcontrol.thermography import wave_planning

USUAL_AIM, USUAL_FRAME_RATE_HZ = 0.02, 3.125
FREQUENCIES_HZ = (0.01, 0.02, 0.03, 0.05, 0.08, 0.1, 0.12)  # clear of the lamp's limit
CYCLES, BRIEF_S = (5, 10, 20, 50, 100), 30.0
FACTORS = ("α ±5 %", "σ ±30 %", "blocker ±5 %", "emissivity ±5 %")


def advise(settings: DiskSettings) -> Advice:
    aim = settings.precision or USUAL_AIM
    disk = _Disk(settings)
    try:
        options = [disk.option(frequency_hz, aim) for frequency_hz in FREQUENCIES_HZ]
        best = wave_planning.best_option(options, aim, BRIEF_S)
        disk.option(best.frequency_hz, aim)  # so that the region's temperature is that of the best
        effects = np.array([disk.effects(option.frequency_hz, best.region_px) for option in options])
        state = disk.state(best.frequency_hz)
    except (NoResultError, np.linalg.LinAlgError):
        raise InputError(
            "The lamp model has no solution for this disk. Check its sizes and their units."
        ) from None
    inner_px, outer_px = best.region_px
    inner_k, outer_k = np.interp(np.array(best.region_px) * disk.pixel_m, disk.radius_m, state[0].real)
    swing_k = 2 * np.interp(inner_px * disk.pixel_m, disk.radius_m, np.abs(state[1]))
    peak_k = float(np.abs(state[:, 0]).sum())
    depth_m = wave_planning.penetration_depth_m(disk.region_m2_s, best.frequency_hz)
    note, warnings = wave_planning.verdict(
        best, aim, disk.floor, "the emissivity (emissivity_sd) and the pixel size (scale_sd)"
    )
    ratio, lag = (", ".join(f"{effect:.2g} %" for effect in row) for row in effects[options.index(best)])
    lamp = "the calibrated lamp" if settings.lamp_calibration else "a lamp like Hu's"
    notes = [
        f"With {lamp} at {settings.bias_v:g} V, the region from {inner_px} to "
        f"{outer_px} pixels should be at {inner_k:.0f} to {outer_k:.0f} K and swing by {swing_k:.0f} K at "
        f"its inner radius. The centre reaches {peak_k:.0f} K.",
        note,
        f"The penetration depth is then {format_quantity(depth_m, 'm', 3)}, "
        f"or {depth_m / disk.pixel_m:.0f} pixels.",
        f"The main effects of {', '.join(FACTORS)} are {ratio} on the amplitude ratio, and {lag} on the lag.",
    ]
    warnings += disk.faults(best.frequency_hz) + disk.objections(peak_k)
    if settings.frequency_hz not in (None, best.frequency_hz):
        warnings += disk.faults(settings.frequency_hz)
    changes: dict[str, object] = {
        "frequency_hz": best.frequency_hz,
        "duration_s": best.duration_s,
        "inner_radius_px": inner_px,
        "outer_radius_px": outer_px,
    }
    if (amplitude_v := disk.step(best.frequency_hz).amplitude_v) < settings.amplitude_v:
        changes["amplitude_v"] = amplitude_v
    return Advice(notes, warnings, changes, wave_planning.plan_views(options, effects, FACTORS, aim))


class _Disk:
    def __init__(self, settings: DiskSettings) -> None:
        self._settings, self.pixel_m, self._rig = settings, settings.pixel_size_m(), Rig(settings)
        rig, guess_m2_s = self._rig, settings.diffusivity_estimate_m2_s
        if guess_m2_s is None and rig.material.reference is None:
            raise InputError(
                "The planner needs diffusivity_estimate_m2_s, a rough guess, for the material other."
            )
        if not 0.1 <= settings.bias_v <= LAMP_LIMITS.generator_v - 0.1:
            raise InputError(
                f"A bias_v of {settings.bias_v:g} V leaves no room to modulate within 0 to 10 V."
            )
        self._inverse = (0.0, 1 / guess_m2_s) if guess_m2_s else rig.material.reference or (0.0, 0.0)
        self._inner_px, self._rim_px = (
            math.ceil(LIT_MARGIN * rig.hole_m / self.pixel_m),
            rig.radius_m / self.pixel_m,
        )
        if 0.9 * self._rim_px - RIM_MARGIN_PX < self._inner_px + 6:
            raise InputError("The unlit part of the disk spans too few pixels. Check pixel_m and diameter_m.")
        wavenumber = math.sqrt(2 * math.pi * max(FREQUENCIES_HZ) * np.polyval(self._inverse, 1000.0))
        self.radius_m = np.linspace(
            0, rig.radius_m, int(np.clip(5 * wavenumber * rig.radius_m, NODES, MOST_NODES))
        )
        self._region_k = np.array(1000.0)

    @property
    def region_m2_s(self) -> float:
        return float(1 / np.polyval(self._inverse, self._region_k))

    @property
    def floor(self) -> float:
        """The precision that no recording improves."""
        settings = self._settings
        shifted_k = float(shift_k(self._region_k)) * settings.emissivity_sd / settings.emissivity
        # For a guess that is one number, α is taken to fall as in most solids.
        fall_1_k = self._inverse[0] * self.region_m2_s or 0.5 / float(self._region_k)
        return float(Z_95 * np.hypot(2 * settings.scale_sd, fall_1_k * shifted_k))

    def step(self, frequency_hz: float) -> Step:
        """With no more amplitude than the lamp takes."""
        bias_v = self._settings.bias_v
        most_v = min(
            bias_v, LAMP_LIMITS.generator_v - bias_v, LAMP_LIMITS.slew_v_s / (2 * math.pi * frequency_hz)
        )
        return Step(
            bias_v, frequency_hz, min(self._settings.amplitude_v, math.floor(100 * most_v + 1e-9) / 100)
        )

    def state(
        self,
        frequency_hz: float,
        diffusivity: float = 1,
        sigma: float = 1,
        blocker: float = 1,
        loss: float = 1,
        constant: bool = False,
    ) -> np.ndarray:
        """The numbers after the frequency are factors on the guesses. A `constant` α is the region's."""
        rig, step = self._rig, self.step(frequency_hz)
        bias_k = (blocker - 1) * float(rig.blocker.temperature_k(step.bias_v, np.array(rig.radius_m / 2)))
        exposure = rig.exposure(
            self.radius_m, step.bias_v, step.amplitude_v, sigma * rig.lamp.sigma_m, bias_k, 1, loss
        )
        return periodic_state(
            self.radius_m,
            rig.thickness_m,
            rig.material.heat_capacity_j_m3k,
            lambda kelvin: diffusivity / np.polyval(self._inverse, self._region_k if constant else kelvin),
            exposure,
            frequency_hz,
        )

    def option(self, frequency_hz: float, aim: float) -> wave_planning.Option:
        """The forecast goes through the analysis's own fit."""
        settings, state = self._settings, self.state(frequency_hz)
        width_px = max(1.0, self._rim_px / MOST_RINGS)
        radius_px = np.arange(self._inner_px + 0.5, self._rim_px - RIM_MARGIN_PX, width_px)
        radius_m, pixels = radius_px * self.pixel_m, 2 * np.pi * radius_px * width_px
        mean_k, overtone_k = (np.interp(radius_m, self.radius_m, part) for part in (state[0].real, state[2]))
        logs = np.interp(radius_m, self.radius_m, log_wave(state[1]))
        amplitude_k, rate_hz = state[1, 0] * np.exp(logs), settings.frame_rate_hz or USUAL_FRAME_RATE_HZ
        for cycles in CYCLES:
            duration_s = math.ceil(cycles / frequency_hz - 1e-9)
            sd_k = settings.noise_estimate_k * np.sqrt(2.5 / (pixels * rate_hz * duration_s))
            good = (np.abs(amplitude_k) > LEAST_CLARITY * sd_k) & (logs[0].imag - logs.imag < USUAL_LAG_RAD)
            count = max(int(np.cumprod(good & (radius_px < 0.9 * self._rim_px)).sum()), 6)
            drift_k = wave_planning.drift_sd_k(frequency_hz, duration_s)
            rings = (radius_m, pixels, mean_k, amplitude_k, overtone_k, sd_k)
            profile = Profile(self.step(frequency_hz), count, *rings, drift_k, self._rig.radius_m)
            self._region_k = np.array(profile.region_mean(mean_k))
            fit = Fit(MeasuredBoundary(settings, profile, self.region_m2_s), profile, planning=True)
            precision = float(np.hypot(Z_95 * fit.sd[0], self.floor))
            # Longer is of no use once the floor is nearly all that is left.
            if precision <= max(aim / 1.05, 1.03 * self.floor):
                break
        region_px = (self._inner_px, math.ceil(radius_px[count - 1]))
        return wave_planning.Option(
            frequency_hz, float(duration_s), precision, region_px, len(self.faults(frequency_hz))
        )

    def effects(self, frequency_hz: float, region_px: tuple[int, int]) -> np.ndarray:
        """With α constant, as in §3.3: what a hotter disk does to α itself is no error."""

        def log_ratio(diffusivity: float, sigma: float, blocker: float, loss: float) -> complex:
            logs = log_wave(self.state(frequency_hz, diffusivity, sigma, blocker, loss, constant=True)[1])
            return complex(np.diff(np.interp(np.array(region_px) * self.pixel_m, self.radius_m, logs))[0])

        return wave_planning.main_effects(log_ratio, [(0.95, 1.05), (0.7, 1.3), (0.95, 1.05), (0.95, 1.05)])

    def faults(self, frequency_hz: float) -> list[str]:
        unlit_m = (self._rim_px - self._inner_px) * self.pixel_m
        return wave_planning.depth_warnings(
            self.region_m2_s, frequency_hz, self.pixel_m, self._rig.thickness_m, unlit_m
        )

    def objections(self, peak_k: float) -> list[str]:
        """To the sample, and to the settings as they stand."""
        settings, rig, found = self._settings, self._rig, []
        if (
            biot := biot_number(settings, float(self._region_k), self.region_m2_s)
        ) > wave_planning.BIOT_LIMIT:
            found.append(wave_planning.biot_warning(biot))
        limit_k = settings.max_temperature_k or rig.material.max_temperature_k or math.inf
        if peak_k > 0.95 * limit_k:
            found.append(f"The centre would come near or pass the limit of {limit_k:g} K. Lower the bias.")
        try:
            check_step(
                Step(settings.bias_v, settings.frequency_hz or FREQUENCIES_HZ[0], settings.amplitude_v),
                LAMP_LIMITS,
            )
        except InputError as error:
            found.append(str(error))
        if (
            settings.inner_radius_px is not None
            and settings.inner_radius_px * self.pixel_m < rig.hole_m + WINDOW[0][-1]
        ):
            found.append(f"A region from {settings.inner_radius_px:g} pixels is lit by the lamp.")
        if (settings.outer_radius_px or 0) > self._rim_px:
            found.append(f"A region out to {settings.outer_radius_px:g} pixels runs off the disk.")
        return found
