"""The lamp's power at each bias, from what a steady disk with no blockers radiates (Hu 2021, §C.1)."""

import numpy as np
from scipy.constants import Stefan_Boltzmann

from labcontrol.core.errors import NoResultError
from labcontrol.core.results import Z_95, Estimate, Outcome
from labcontrol.core.views import Axis, Curve, Plot
from labcontrol.methods.angstrom_disk import views
from labcontrol.methods.angstrom_disk.base import DiskFrames
from labcontrol.methods.angstrom_disk.materials import material_of, shift_k
from labcontrol.methods.angstrom_disk.region import RIM_MARGIN_PX
from labcontrol.methods.angstrom_disk.rig import caught_m
from labcontrol.methods.angstrom_disk.rings import Rings, find_centre
from labcontrol.methods.angstrom_disk.settings import DiskSettings
from labcontrol.methods.angstrom_disk.steps import Step, recorded_steps, step_numbers
from labcontrol.thermography.screened import FrameState, ScreenedFrames

FRONT_EMISSIVITY_SD = 0.02
STEP_SD = 0.002  # relative, of each power; what is left of the drift, and the lamp's flicker
CROOKED, PEAKING_LIMIT = 0.05, 1.3
DRAWS = 4000


class LampCalibration(DiskFrames):
    def __init__(self, settings: DiskSettings) -> None:
        super().__init__(settings)
        self._material = material_of(settings)
        self._radius_m = (settings.diameter_m or np.nan) / 2
        self._steps: list[Step] = []
        # The step being summed, and the ring profiles, or the problems, of those before it.
        self._number, self._sum, self._frames, self._clipped = -1, np.zeros(()), 0, False
        self._profiles: dict[int, tuple[np.ndarray, np.ndarray] | str] = {}

    def take(self, frames: ScreenedFrames) -> None:
        self._steps = recorded_steps(self.settings, self.recording)
        numbers = step_numbers(self._steps, frames.time_s)
        for row in np.flatnonzero(frames.readable).tolist():
            if numbers[row] != self._number:
                self._reduce()
                self._number, self._sum, self._frames, self._clipped = (
                    int(numbers[row]),
                    np.zeros(()),
                    0,
                    False,
                )
            self._sum = self._sum + frames.picture_k(row).astype(float)
            self._frames += 1
            self._clipped |= frames.state[row] == FrameState.SATURATED

    def without_frames(self, final: bool) -> Outcome:
        return self.outcome(final)

    def outcome(self, final: bool) -> Outcome:
        self._reduce()
        outcome = Outcome(views=views.disk_views(self.recording, None, None))
        good = {n: profile for n, profile in self._profiles.items() if not isinstance(profile, str)}
        problems = [f"At {self._steps[n].name}: {p}" for n, p in self._profiles.items() if isinstance(p, str)]
        if not good:
            outcome.problem = problems[0] if problems else "There is no steady picture yet."
            return outcome
        outcome.warnings = problems
        outcome.diagnostics["peaking"] = peaking = float(
            np.median([self._peaking(*p) for p in good.values()])
        )
        if not 1 / PEAKING_LIMIT < peaking < PEAKING_LIMIT:
            outcome.warnings.append(
                "The disk's profile is not that of a whole Lorentzian of lamp_sigma_m, so the calibration is "
                "in doubt. Check that the light blockers are out, and the lamp's width."
            )
        settings, bias_v = self.settings, np.array([self._steps[number].bias_v for number in good])
        camera, front, *own = np.random.default_rng(0).standard_normal((2 + len(good), DRAWS))
        camera *= settings.emissivity_sd / settings.emissivity
        front = self._material.front_emissivity + FRONT_EMISSIVITY_SD * front
        absorbed_w = np.array([self._radiated_w(*profile, camera, front) for profile in good.values()])
        absorbed_w *= 1 + STEP_SD * np.array(own)
        lamp_w_m = absorbed_w / np.maximum(front, 0.005) / caught_m(settings.lamp_sigma_m, self._radius_m)
        outcome.arrays = {
            "bias_v": bias_v,
            "absorbed_w": np.median(absorbed_w, axis=1),
            "absorbed_sd_w": absorbed_w.std(axis=1),
            "lamp_w_m": np.median(lamp_w_m, axis=1),
            "lamp_sd_w_m": lamp_w_m.std(axis=1),
            "sigma_m": np.full(len(bias_v), settings.lamp_sigma_m),
        }
        label = f"Absorbed at {bias_v[-1]:g} V"
        outcome.results = {"absorbed_w": Estimate.from_draws(absorbed_w[-1], "W", label)}
        error = Z_95 * outcome.arrays["lamp_sd_w_m"]
        curves = [Curve("measured", bias_v, outcome.arrays["lamp_w_m"], "points", 0, error, 0 * error)]
        if np.ptp(bias_v) > 0:
            slope, offset = np.polyfit(bias_v, lamp_w_m, 1)
            outcome.results["lamp_offset_w_m"] = Estimate.from_draws(offset, "W/m", "Lamp's A at 0 V")
            outcome.results["lamp_slope_w_mv"] = Estimate.from_draws(slope, "W/(m V)", "Lamp's A per volt")
            line_w_m = np.median(offset) + np.median(slope) * bias_v
            curves.append(Curve("straight line", bias_v, line_w_m, colour=1))
            off = float(np.abs(line_w_m / outcome.arrays["lamp_w_m"] - 1).max())
            outcome.diagnostics["misfit"] = off
            if np.median(slope) * np.ptp(bias_v) < 5 * STEP_SD * line_w_m.max():
                outcome.warnings.append("The lamp's power does not rise with the bias. Check its cable.")
            elif off > CROOKED:
                outcome.warnings.append(
                    f"The lamp's power is up to {off:.0%} off a straight line in the bias."
                )
        profiles = tuple(
            Curve(self._steps[number].name, *profile, colour=k)
            for k, (number, profile) in enumerate(good.items())
        )
        outcome.views += [
            Plot("Lamp", "Lamp's intensity", Axis("Bias", "V"), Axis("A", "W/m"), tuple(curves)),
            Plot("Lamp", "Steady profiles", views.RADIUS, Axis("Temperature", "K"), profiles),
        ]
        return outcome

    def _reduce(self) -> None:
        if self._number >= 0 and self._frames:
            try:
                self._profiles[self._number] = self._profile(self._sum / self._frames)
            except NoResultError as error:
                self._profiles[self._number] = str(error)

    def _profile(self, mean_k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Radii and temperatures of the disk's rings."""
        pixel_m, sound = self.settings.pixel_size_m(), np.isfinite(mean_k)
        rim_px = self._radius_m / pixel_m
        if sound.sum() < 64:
            raise NoResultError("Nearly all pixels are without a value.")
        left, top = self.reader.crop.roi[:2]
        x, y = find_centre(mean_k, sound, 0.55 * rim_px)
        rings = Rings(
            self.settings.centre_px or (left + x, top + y), sound, rim_px - RIM_MARGIN_PX, (left, top)
        )
        kelvin = rings.ring_means(rings.cell_means(mean_k[None]))[0]
        if kelvin.max() < self.settings.wall_k + 20:
            raise NoResultError("The disk is hardly warmer than the wall. Check that the lamp burns.")
        if self._clipped:
            raise NoResultError("Part of the disk is saturated, so its radiation is unknown. Lower the bias.")
        if rings.radius_px[-1] < 0.9 * rim_px - RIM_MARGIN_PX:
            raise NoResultError("The disk's rim is outside the picture, and the calibration needs all radii.")
        if kelvin.min() < max(self._steps[self._number].floor_k, self.settings.wall_k + 0.1 * np.ptp(kelvin)):
            raise NoResultError(
                "The outer rings are off the disk, or colder than the camera's range. "
                "Check diameter_m and pixel_m."
            )
        return rings.radius_px * pixel_m, kelvin

    def _peaking(self, radius_m: np.ndarray, kelvin: np.ndarray) -> float:
        """The disk's inner third's fall of temperature over the rest's, relative to what the lamp would give.

        The conductivity cancels, but for its change with the temperature.
        """
        faces_m, middle_k = (radius_m[1:] + radius_m[:-1]) / 2, (kelvin[1:] + kelvin[:-1]) / 2
        areas_m2 = np.diff(np.r_[0, faces_m, self._radius_m] ** 2)
        emitted = np.cumsum((kelvin**4 - self.settings.wall_k**4) * areas_m2)
        sigma_m = self.settings.lamp_sigma_m
        outward = caught_m(sigma_m, faces_m) / caught_m(sigma_m, self._radius_m) - emitted[:-1] / emitted[-1]
        conductivity = np.ones(len(faces_m))
        if reference := self._material.reference:
            conductivity = self._material.heat_capacity_j_m3k(middle_k) / np.polyval(reference, middle_k)
        falls = np.array([-np.diff(kelvin), outward * np.diff(radius_m) / faces_m / conductivity])
        inner = faces_m < self._radius_m / 3
        with np.errstate(all="ignore"):
            measured, expected = falls[:, inner].sum(axis=1) / falls[:, ~inner].sum(axis=1)
            return float(np.nan_to_num(measured / expected))

    def _radiated_w(
        self, radius_m: np.ndarray, seen_k: np.ndarray, camera: np.ndarray, front: np.ndarray
    ) -> np.ndarray:
        """Less what the wall sends back (eq. C.2 and C.3), for each draw of the emissivities' errors."""
        settings = self.settings
        faces_m = np.r_[0, (radius_m[1:] + radius_m[:-1]) / 2, self._radius_m]
        kelvin = seen_k + camera[:, None] * shift_k(seen_k)
        net_w_m2 = Stefan_Boltzmann * (np.square(np.square(kelvin)) - settings.wall_k**4)
        faces_w = (front + settings.emissivity * (1 - camera)) * (net_w_m2 @ (np.pi * np.diff(faces_m**2)))
        return faces_w + front * net_w_m2[:, -1] * 2 * np.pi * self._radius_m * (settings.thickness_m or 0.0)
