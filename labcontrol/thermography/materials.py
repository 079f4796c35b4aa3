"""The one table of materials. Its values are typical, and a real sample may differ by 10 %."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

SAME_MATERIAL = 0.1  # density and specific heat may each differ by this share


@dataclass(frozen=True)
class HotProperties:
    """Of a disk under the lamp, as in Hu 2021, chapter 3."""

    specific_heat_j_kgk: Callable[[np.ndarray], np.ndarray]  # of the temperature in kelvin
    emissivity: float  # of the lit face: bare for graphite, and coated for a metal
    max_temperature_k: float
    inverse_diffusivity: tuple[float, float]  # reference values: A and B of 1/α = A T + B, in SI units


@dataclass(frozen=True)
class Material:
    """Near room temperature."""

    conductivity_w_mk: float  # through the thickness, for a laminate
    density_kg_m3: float
    specific_heat_j_kgk: float
    hot: HotProperties | None = None

    @property
    def heat_capacity_j_m3k(self) -> float:
        """To three digits, which is more than the table knows."""
        return float(f"{self.density_kg_m3 * self.specific_heat_j_kgk:.3g}")

    @property
    def diffusivity_m2_s(self) -> float:
        return self.conductivity_w_mk / self.heat_capacity_j_m3k


def _graphite_j_kgk(temperature_k: np.ndarray) -> np.ndarray:
    """Hu 2021, eq. 3.28. It fails below room temperature."""
    inverse = 1 / np.maximum(temperature_k, 250.0)
    return 2245 + 4.56e-2 * temperature_k + inverse * (2.77e7 * inverse - 5.61e5)


def _copper_j_kgk(temperature_k: np.ndarray) -> np.ndarray:
    return 315.5 + temperature_k * (0.3184 + temperature_k * (-3.484e-4 + temperature_k * 1.652e-7))


MATERIALS = {
    "Air": Material(0.025, 1.2, 1000.0),
    "Alumina": Material(30.0, 3900.0, 770.0),
    "Aluminium": Material(237.0, 2700.0, 900.0),
    "Aluminium alloy": Material(200.0, 2700.0, 900.0),
    "Carbon-fibre laminate": Material(0.7, 1580.0, 950.0),
    "Concrete": Material(1.4, 2300.0, 870.0),
    "Copper": Material(400.0, 8960.0, 385.0, HotProperties(_copper_j_kgk, 0.88, 1330.0, (3.685, 7404.0))),
    "Epoxy": Material(0.2, 1200.0, 1170.0),
    "Glass": Material(1.0, 2500.0, 800.0),
    "Glass-fibre laminate": Material(0.3, 1850.0, 975.0),
    "Graphite": Material(69.0, 1740.0, 697.0, HotProperties(_graphite_j_kgk, 0.77, 2200.0, (41.0, 6000.0))),
    "Nickel": Material(91.0, 8900.0, 444.0),
    "Nickel superalloy": Material(11.4, 8190.0, 435.0),
    "PDMS": Material(0.16, 970.0, 1460.0),
    "PMMA": Material(0.19, 1190.0, 1450.0),
    "Polycarbonate": Material(0.2, 1200.0, 1200.0),
    "PTFE": Material(0.25, 2200.0, 1000.0),
    "PVC": Material(0.16, 1380.0, 980.0),
    "Silicon": Material(148.0, 2330.0, 712.0),
    "Silver": Material(425.0, 10500.0, 235.0),
    "Steel, mild": Material(50.0, 7850.0, 471.0),
    "Steel, stainless": Material(15.0, 7900.0, 481.0),
    "Titanium": Material(21.9, 4500.0, 522.0),
    "Titanium Ti-6Al-4V": Material(6.7, 4430.0, 526.0),
    "Tungsten": Material(174.0, 19300.0, 132.0),
    "Water": Material(0.6, 997.0, 4181.0),
    "Zirconia coating": Material(1.0, 5200.0, 480.0),
}


def likeliest_material(density_kg_m3: float, specific_heat_j_kgk: float) -> str | None:
    """The name of the one that comes nearest in both, if any comes near."""

    def distance(name: str) -> float:
        material = MATERIALS[name]
        ratios = density_kg_m3 / material.density_kg_m3, specific_heat_j_kgk / material.specific_heat_j_kgk
        return max(abs(ratio - 1) for ratio in ratios)

    nearest = min(MATERIALS, key=distance)
    return nearest if distance(nearest) <= SAME_MATERIAL else None
