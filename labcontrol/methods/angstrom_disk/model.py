"""The two models of the wave in the region: `measured-boundary` and `lamp`.

Both begin with the same three parameters: ln α and its fall −d ln α/d ln T at the region's true mean
temperature, and the relative excess of the camera's emissivity setting over the truth.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy
from scipy.constants import Stefan_Boltzmann

from labcontrol.methods.angstrom_disk.materials import diffusivity_m2_s, material_of, shift_k, shift_slope
from labcontrol.methods.angstrom_disk.rig import Rig, exchange_emissivity
from labcontrol.methods.angstrom_disk.settings import DiskSettings
from labcontrol.methods.angstrom_disk.solver import NODES, periodic_state
from labcontrol.methods.angstrom_disk.steps import Step

MEAN_SD_K = 2.0  # how closely the lamp model must match the mean temperatures (Hu 2021, eq. 3.24)
USUAL_THICKNESS_M = 1e-3
MOST_NODES = 1500


@dataclass(frozen=True)
class Profile:
    """Rings as the camera sees them, outward from the region's first. The region holds `count` of them."""

    step: Step
    count: int
    radius_m: np.ndarray
    pixels: np.ndarray
    mean_k: np.ndarray
    amplitude_k: np.ndarray  # complex
    overtone_k: np.ndarray
    sd_k: np.ndarray  # of either part of the amplitude
    shared_sd_k: float
    rim_m: float | None

    def region_mean(self, values: np.ndarray) -> float:
        return float(np.average(values[: self.count], weights=self.pixels[: self.count]))


@dataclass(frozen=True)
class Prior:
    """Normal. One that is `doubted` is widened if the data contradict it."""

    name: str
    mean: float
    sd: float
    doubted: bool = True


class Model(Protocol):
    priors: tuple[Prior, ...]
    # What the model must match besides the wave, as fractions of the region's temperature.
    levels: np.ndarray
    levels_sd: np.ndarray

    def predict(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The wave's logarithm at the region's rings, up to a constant and with no jumps; and the levels."""


def _common_priors(settings: DiskSettings, profile: Profile, guess_m2_s: float) -> tuple[Prior, ...]:
    fall, mean_k = Prior("fall", 0.5, 0.5), profile.region_mean(profile.mean_k)
    if reference := material_of(settings).reference:
        fall = Prior("fall", reference[0] * mean_k / (reference[0] * mean_k + reference[1]), 0.12)
    return (
        Prior("log_diffusivity", float(np.log(guess_m2_s)), 2.0, doubted=False),
        fall,
        Prior("camera", 0.0, settings.emissivity_sd / settings.emissivity, doubted=False),
    )


def _rim_sd_m(settings: DiskSettings, rim_m: float) -> float:
    """The rim's place is uncertain by the pixel size, and by how well the lamp is centred."""
    return float(np.hypot(settings.scale_sd * rim_m, 0.15e-3))


def log_wave(wave: np.ndarray) -> np.ndarray:
    """Relative to its first value, and with no jumps of phase."""
    wave = wave + 1e-280
    return np.concatenate([[0], np.cumsum(np.log(wave[1:] / wave[:-1]))])


class MeasuredBoundary:
    """No light falls beyond the inner radius, and the blocker's radiation does not oscillate.

    So u = kθ obeys ∇²u = (iωρc + 4εσT³/d) u/k there, with every property at the measured mean temperature.
    Neither the lamp nor the blocker's temperature appears.
    """

    levels = levels_sd = np.empty(0)

    def __init__(self, settings: DiskSettings, profile: Profile, guess_m2_s: float) -> None:
        self._material, self._omega = material_of(settings), 2 * np.pi * profile.step.frequency_hz
        self._rings_m, self._rim_m = profile.radius_m[: profile.count], profile.rim_m
        self._thickness_m = settings.thickness_m or USUAL_THICKNESS_M
        self._emissivity = settings.emissivity + exchange_emissivity(self._material.front_emissivity)
        self.priors = (
            *_common_priors(settings, profile, guess_m2_s),
            Prior("loss", 1.0, 0.15 if settings.thickness_m else 1.0),
            *(
                (Prior("rim", 0.0, _rim_sd_m(settings, self._rim_m)), Prior("rim_loss", 1.0, 1.0))
                if self._rim_m
                else (Prior("echo", 0.0, 0.7, False), Prior("echo_quadrature", 0.0, 0.7, False))
            ),
        )

        first_m, end_m = self._rings_m[0], self._rim_m or self._rings_m[-1]
        spacing_m = np.ptp(self._rings_m) / (profile.count - 1)
        nodes = int(np.clip(2 * (end_m - first_m) / spacing_m, 200, MOST_NODES))
        self._radius_m = radius_m = np.linspace(first_m, end_m, nodes)
        self._mean_k = np.interp(radius_m, profile.radius_m, profile.mean_k)
        if (unseen_m := end_m - profile.radius_m[-1]) > 0:
            # Beyond the picture the profile's slope dies away toward the rim.
            slope = np.polyfit(profile.radius_m[-6:], profile.mean_k[-6:], 1)[0]
            beyond_m = np.maximum(radius_m - profile.radius_m[-1], 0)
            length_m = min(unseen_m / 2, 0.2 * profile.mean_k[-1] / (abs(slope) + 1e-9))
            self._mean_k -= slope * length_m * np.expm1(-beyond_m / length_m)
        self._region_k = profile.region_mean(profile.mean_k)
        # A swing that is not small sees each property at other temperatures than the mean. To third
        # order in the swing, the fundamental sees the mean of its values at these two complex offsets.
        first = profile.amplitude_k + 1e-300
        skew_k, half_k = profile.overtone_k * np.exp(-2j * np.angle(first)) / 2, np.abs(first) / 2
        self._offsets_k = np.array(
            [np.interp(radius_m, profile.radius_m, skew_k + sign * half_k) for sign in (1, -1)]
        )
        self._shift_k, self._stretch = shift_k(self._mean_k), shift_slope(self._mean_k)

    def predict(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_diffusivity, fall, camera, loss, first, second = values
        radius_m, stretch = self._radius_m, 1 + camera * self._stretch
        kelvin = self._mean_k + camera * self._shift_k + stretch * self._offsets_k
        region_k = self._region_k + camera * float(shift_k(self._region_k))
        capacity = self._material.heat_capacity_j_m3k(kelvin)
        conductivity = capacity * diffusivity_m2_s(kelvin, region_k, np.exp(log_diffusivity), fall)
        conductivity, radiation = conductivity.mean(axis=0), 4 * Stefan_Boltzmann * (kelvin**3).mean(axis=0)
        storage = 1j * self._omega * capacity.mean(axis=0)
        q2 = (storage + loss * self._emissivity * radiation / self._thickness_m) / conductivity
        if self._rim_m:
            rim_emissivity = second * self._material.front_emissivity
            admittance = first * q2[-1] + rim_emissivity * radiation[-1] / conductivity[-1]
        else:
            admittance = np.sqrt(q2[-1]) * (1 + first + 1j * second) + 0.5 / radius_m[-1]

        # w = u√r obeys w″ = g w, for which Numerov's scheme is of fourth order.
        h = radius_m[1] - radius_m[0]
        g, rim_slope = (q2 - 0.25 / radius_m**2) * h * h, h * (0.5 / radius_m[-1] - admittance)
        side, diagonal, known = 1 - g / 12, -2 - g[1:] * (10 / 12), np.zeros(len(g) - 1, complex)
        diagonal[-1] = -side[-2] * (1 - rim_slope + g[-1] * (1 / 2 - rim_slope / 6))
        known[0] = -side[0]
        w = np.concatenate([[1], scipy.linalg.lapack.zgtsv(side[1:-1], diagonal, side[2:], known)[3]])
        wave = log_wave(w / (np.sqrt(radius_m) * conductivity * stretch))
        return np.interp(self._rings_m, radius_m, wave), self.levels


class LampModel:
    """The whole disk under the lamp and the blocker. It must also match the region's mean temperature, and
    the drop from its first ring to its last.
    """

    def __init__(self, settings: DiskSettings, profile: Profile, guess_m2_s: float, rig: Rig) -> None:
        self._rig, self._profile = rig, profile
        self._rings_m, self._region_k = profile.radius_m[: profile.count], profile.region_mean(profile.mean_k)
        calibrated = rig.lamp.calibrated_v is not None
        self.priors = (
            *_common_priors(settings, profile, guess_m2_s),
            Prior("loss", 1.0, 0.1),
            Prior("rim", 0.0, _rim_sd_m(settings, rig.radius_m)),
            Prior("log_sigma", float(np.log(rig.lamp.sigma_m)), 0.15),
            Prior("blocker_bias_k", 0.0, 30.0 if rig.blocker.measured else 60.0),
            Prior("log_power", 0.0, 0.1 if calibrated else 0.2),
        )
        self.levels = self._levels(profile.mean_k[: profile.count])
        self.levels_sd = np.array([1, np.sqrt(2)]) * MEAN_SD_K / self._region_k
        wavenumber = np.sqrt(2 * np.pi * profile.step.frequency_hz / guess_m2_s)
        self._nodes = int(np.clip(20 * wavenumber * rig.radius_m, NODES, MOST_NODES))

    def predict(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_diffusivity, fall, camera, loss, rim_m, log_sigma, blocker_bias_k, log_power = values
        rig, step = self._rig, self._profile.step
        radius_m = np.linspace(0, max(rig.radius_m + rim_m, self._rings_m[-1]), self._nodes)
        region_k = self._region_k + camera * float(shift_k(self._region_k))
        exposure = rig.exposure(
            radius_m,
            step.bias_v,
            step.amplitude_v,
            np.exp(log_sigma),
            blocker_bias_k,
            np.exp(log_power),
            max(loss, 0.02),
        )
        state = periodic_state(
            radius_m,
            rig.thickness_m,
            rig.material.heat_capacity_j_m3k,
            lambda kelvin: diffusivity_m2_s(kelvin, region_k, np.exp(log_diffusivity), fall),
            exposure,
            step.frequency_hz,
            tolerance_k=1e-5,
        )
        mean_k = np.interp(self._rings_m, radius_m, state[0].real)
        seen_k = mean_k - camera * shift_k(mean_k - camera * shift_k(mean_k))
        wave = np.interp(self._rings_m, radius_m, log_wave(state[1]))
        return wave - np.log1p(camera * shift_slope(seen_k)), self._levels(seen_k)

    def _levels(self, mean_k: np.ndarray) -> np.ndarray:
        return np.array([self._profile.region_mean(mean_k), mean_k[0] - mean_k[-1]]) / self._region_k
