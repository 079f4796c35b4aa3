"""What is taken as known of a disk's material, and how the camera's temperatures depend on its emissivity."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.constants import Stefan_Boltzmann

from labcontrol.core.errors import InputError
from labcontrol.methods.angstrom_disk.settings import DiskSettings
from labcontrol.thermography.materials import MATERIALS

PLANCK_K = 1.4388e-2 / 10e-6  # the second radiation constant over a long-wave camera's wavelength
COATING_EMISSIVITY = 0.88
LEAST_INVERSE_SHARE = 0.05  # of 1/α at the region; far from there the straight line would cross zero


@dataclass(frozen=True)
class Material:
    density_kg_m3: float
    specific_heat_j_kgk: Callable[[np.ndarray], np.ndarray]
    front_emissivity: float
    max_temperature_k: float | None = None
    reference: tuple[float, float] | None = None  # A and B of 1/α = A T + B

    def heat_capacity_j_m3k(self, temperature_k: np.ndarray) -> np.ndarray:
        return self.density_kg_m3 * self.specific_heat_j_kgk(temperature_k)


def tabulated(name: str) -> Material | None:
    known = MATERIALS.get(name.capitalize())
    if known is None or (hot := known.hot) is None:
        return None
    return Material(
        known.density_kg_m3,
        hot.specific_heat_j_kgk,
        hot.emissivity,
        hot.max_temperature_k,
        hot.inverse_diffusivity,
    )


def material_of(settings: DiskSettings) -> Material:
    density = settings.density_kg_m3
    coefficients = settings.specific_heat_j_kgk
    material = tabulated(settings.material)
    if material is None:
        if density is None or coefficients is None:
            raise InputError("The material other needs the settings density_kg_m3 and specific_heat_j_kgk.")
        material = Material(density, np.ones_like, COATING_EMISSIVITY)  # the specific heat follows
    if coefficients is not None:
        values = polyval(np.linspace(400, 1400, 21), coefficients)
        if not (values.min() >= 10 and values.max() <= 1e5):
            raise InputError(
                "specific_heat_j_kgk must lie within 10 to 100 000 J/(kg K) from 400 to 1400 K. "
                "Its coefficients begin with the constant, and take kelvin."
            )
        # A fitted polynomial may run wild at the lamp's spot, far above the region's temperatures.
        material = replace(
            material,
            specific_heat_j_kgk=lambda kelvin: np.maximum(polyval(kelvin, coefficients), values.min() / 2),
        )
    return replace(
        material,
        density_kg_m3=density or material.density_kg_m3,
        front_emissivity=settings.front_emissivity or material.front_emissivity,
    )


def diffusivity_m2_s(
    temperature_k: np.ndarray, at_k: float, value_m2_s: float, exponent: float
) -> np.ndarray:
    """1/α = A T + B (Hu 2021, eq. 3.2), from α and `exponent` = −d ln α/d ln T at one temperature."""
    return value_m2_s / np.maximum(1 + exponent * (temperature_k / at_k - 1), LEAST_INVERSE_SHARE)


def biot_number(settings: DiskSettings, temperature_k: float, diffusivity_m2_s: float) -> float:
    """h d/k, with the h of radiation. Zero where the thickness is not known."""
    material = material_of(settings)
    h_w_m2k = 2 * (settings.emissivity + material.front_emissivity) * Stefan_Boltzmann * temperature_k**3
    conductivity_w_mk = float(material.heat_capacity_j_m3k(np.array(temperature_k))) * diffusivity_m2_s
    return h_w_m2k * (settings.thickness_m or 0.0) / conductivity_w_mk


def shift_k(temperature_k: np.ndarray | float) -> np.ndarray:
    """dT/d ln L by Planck's law: how much hotter a surface is, per relative excess of the emissivity set."""
    return -np.square(temperature_k) / PLANCK_K * np.expm1(-PLANCK_K / temperature_k)


def shift_slope(temperature_k: np.ndarray) -> np.ndarray:
    """The derivative of `shift_k` by the temperature."""
    return 2 * shift_k(temperature_k) / temperature_k - np.exp(-PLANCK_K / temperature_k)
