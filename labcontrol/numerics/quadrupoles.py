"""Heat conduction through a stack of layers, in the Laplace domain (Groz et al. 2020, eq. 1 and 2).

The matrices' cosh and sinh overflow for thick layers and early times, so the stack is carried from the
back to the front as an admittance, which needs only tanh.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Value = float | np.ndarray


class Slab(NamedTuple):
    """Each value is a number, or an array that broadcasts against p."""

    conductivity_w_mk: Value
    heat_capacity_j_m3k: Value
    thickness_m: Value
    resistance_m2k_w: Value = 0.0  # behind it


class Passage(NamedTuple):
    admittance: np.ndarray  # flux over temperature at the front, in W/(m² K)
    # The front's temperature over that behind the stack is gain × exp(depth), kept apart against overflow.
    gain: np.ndarray
    depth: np.ndarray


def through(slabs: Sequence[Slab], p: np.ndarray, behind: Value, wavenumber2: Value = 0.0) -> Passage:
    """`behind` is the admittance of what follows the stack: h, for air.

    A pattern that varies along the surface as cos(kx) has `wavenumber2` = k², in 1/m².
    """
    admittance, gain, depth = behind + 0 * p, np.ones_like(p), np.zeros_like(p)
    for conductivity, capacity, thickness, resistance in reversed(slabs):
        drop = 1 + resistance * admittance
        admittance = admittance / drop
        gamma = np.sqrt(p * (capacity / conductivity) + wavenumber2)
        own, echo = conductivity * gamma, np.exp(-2 * gamma * thickness)
        plus, minus = own + admittance, (own - admittance) * echo
        total = plus + minus
        admittance = own * (plus - minus) / total
        gain, depth = gain * drop * total * (0.5 / own), depth + gamma * thickness
    return Passage(admittance, gain, depth)


def front_impedance(slabs: Sequence[Slab], p: np.ndarray, h_w_m2k: Value) -> np.ndarray:
    """The front's temperature over the flux that it absorbs, with the same losses on both faces."""
    return 1 / (through(slabs, p, h_w_m2k).admittance + h_w_m2k)
