"""Typical properties near room temperature, to start a stack from. A real sample may differ by 10 %."""

from typing import NamedTuple


class Material(NamedTuple):
    conductivity_w_mk: float  # through the thickness, for a laminate
    heat_capacity_j_m3k: float


MATERIALS = {
    "Air": Material(0.025, 1.2e3),
    "Alumina": Material(30.0, 3.0e6),
    "Aluminium": Material(237.0, 2.43e6),
    "Aluminium alloy": Material(200.0, 2.43e6),
    "Carbon-fibre laminate": Material(0.7, 1.5e6),
    "Concrete": Material(1.4, 2.0e6),
    "Copper": Material(400.0, 3.45e6),
    "Epoxy": Material(0.2, 1.4e6),
    "Glass": Material(1.0, 2.0e6),
    "Glass-fibre laminate": Material(0.3, 1.8e6),
    "Nickel superalloy": Material(11.4, 3.56e6),
    "PDMS": Material(0.16, 1.42e6),
    "PMMA": Material(0.19, 1.73e6),
    "Polycarbonate": Material(0.2, 1.44e6),
    "PTFE": Material(0.25, 2.2e6),
    "PVC": Material(0.16, 1.35e6),
    "Silicon": Material(148.0, 1.66e6),
    "Steel, mild": Material(50.0, 3.7e6),
    "Steel, stainless": Material(15.0, 3.8e6),
    "Titanium": Material(21.9, 2.35e6),
    "Titanium Ti-6Al-4V": Material(6.7, 2.33e6),
    "Water": Material(0.6, 4.18e6),
    "Zirconia coating": Material(1.0, 2.5e6),
}
