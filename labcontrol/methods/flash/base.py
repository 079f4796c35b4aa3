"""Heat that spreads sideways in the layers behind the last unknown.

A metal base evens out its temperature over centimetres, which a column on its own cannot do. The flux
that each column passes down is taken from its fit, spread in cosine modes, and its echo is taken off the
curves. The picture's rim is taken for the base's insulated edge.
"""

from dataclasses import dataclass

import numpy as np

from labcontrol.methods.flash.fitting import lattice
from labcontrol.methods.flash.stack import Stack
from labcontrol.numerics.laplace import invert
from labcontrol.numerics.quadrupoles import Slab, through

SPACING = 0.04


@dataclass(frozen=True)
class Spreading:
    stack: Stack
    p: np.ndarray
    modes: np.ndarray  # [down, across, p]: the flux that would have the same effect, in cosine modes

    def scaled(self, factor: float) -> "Spreading":
        return Spreading(self.stack, self.p, factor * self.modes)

    def echo(self, shape: tuple[int, int], points: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        """[pixel, axis], for a picture of any resolution that covers the same area."""
        nodes, index = lattice(self.stack, points, SPACING)
        reach, index = _reach(self.stack, nodes, self.p)[0].astype(np.complex64), index.reshape(shape)
        down, across = (
            _cosines(n, m).astype(np.float32) for n, m in zip(shape, self.modes.shape, strict=False)
        )
        rows = np.tensordot(down, self.modes.astype(np.complex64).view(np.float32), 1)
        echo = np.empty((*shape, len(kernel)), np.float32)
        for first in range(0, shape[0], 8):
            flux = (across @ rows[first : first + 8]).view(np.complex64)
            flux *= reach.take(index[first : first + 8], axis=0)
            echo[first : first + 8] = invert(flux, kernel)
        return echo.reshape(-1, len(kernel))


def spreading(
    stack: Stack,
    p: np.ndarray,
    points: np.ndarray,
    amplitude: np.ndarray,
    shape: tuple[int, int],
    size_m: np.ndarray,
    duration_s: float,
) -> Spreading | None:
    """From fits on a grid of that shape and size; NaN amplitudes are missing. None if nothing spreads far."""
    base = _base(stack)
    fastest_m2_s = max((float(slab.conductivity_w_mk / slab.heat_capacity_j_m3k) for slab in base), default=0)
    if fastest_m2_s * duration_s < (2 * (size_m / shape).max()) ** 2:
        return None
    nodes, index = lattice(stack, points, SPACING)
    reach, admittance = _reach(stack, nodes, p)
    flux = amplitude[:, None] * (reach * admittance)[index]
    flux[np.isnan(amplitude)] = flux[~np.isnan(amplitude)].mean(axis=0)
    down, across = (np.linalg.inv(_cosines(n, n)) for n in shape)
    modes = across @ np.tensordot(down, flux.reshape(*shape, -1), 1)
    wave_y, wave_x = (np.pi * np.arange(n) / length_m for n, length_m in zip(shape, size_m, strict=True))
    wavenumber2 = (wave_y[:, None] ** 2 + wave_x**2)[..., None]
    wavy = through(base, p, stack.h_w_m2k, wavenumber2).admittance
    above = _upward(stack, np.median(points[~np.isnan(amplitude)], axis=0), p)
    return Spreading(stack, p, modes * (1 - wavy / admittance) * (admittance + above) / (wavy + above))


def _upward(stack: Stack, point: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The admittance of the layers above the base, seen from there."""
    admittance = stack.h_w_m2k + 0 * p
    for slab in stack.slabs(point)[: stack.unknowns[-1].layer + 1]:
        admittance = through([slab._replace(resistance_m2k_w=0.0)], p, admittance).admittance
        admittance = admittance / (1 + slab.resistance_m2k_w * admittance)
    return admittance


def _base(stack: Stack) -> list[Slab]:
    return stack.slabs(stack.low)[stack.unknowns[-1].layer + 1 :]


def _reach(stack: Stack, points: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The base's temperature for a flux at the front, which is also the reverse; and its admittance."""
    admittance = through(_base(stack), p, stack.h_w_m2k).admittance
    cover = through(stack.slabs(points)[: stack.unknowns[-1].layer + 1], p, admittance)
    return np.exp(-cover.depth) / (cover.gain * (cover.admittance + stack.h_w_m2k)), admittance


def _cosines(cells: int, modes: int) -> np.ndarray:
    return np.cos(np.pi * np.outer((np.arange(cells) + 0.5) / cells, np.arange(modes)))
