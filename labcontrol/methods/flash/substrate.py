"""Heat that spreads sideways in the layers behind the last unknown.

A metal base evens out its temperature over centimetres, which a column on its own cannot do. The flux
that each column passes down is taken from its fit and spread in cosine modes. The base's true temperature
then differs from the column's own, and that difference's echo at the surface is taken off the curves.
The region's rim is taken for the base's insulated edge.

For each wavenumber k the base's temperature is θ(p, k) = q(p, k) / (Y_below(p, k²) + Y_above(p)), where q is
the flux that the columns would pass into a cold base, and the Y are admittances in W/(m² K).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labcontrol.methods.flash.fitting import lattice
from labcontrol.methods.flash.model import Stack
from labcontrol.numerics.laplace import invert
from labcontrol.numerics.quadrupoles import Slab, through

SPACING = 0.02  # of the lattice of stacks
FEWEST_CELLS = 2  # heat that spreads over fewer cells of the grid does not show on it
ROWS = 8  # of the picture at a time, which bounds the memory


@dataclass(frozen=True)
class Spreading:
    stack: Stack
    p: np.ndarray
    modes: np.ndarray  # [down, across, p]: the base's temperature, in cosine modes
    factor: float = 1.0  # how much of the echo there is
    measured: bool = False  # whether the pictures gave the factor, and not theory

    def echo(
        self, shape: tuple[int, int], points: np.ndarray, amplitude: np.ndarray, kernel: np.ndarray
    ) -> np.ndarray:
        """[pixel, axis], for a picture of any resolution that covers the same area."""
        nodes, index = lattice(self.stack, points, SPACING)
        coupling = _coupling(self.stack, nodes, self.p)
        alone = invert(coupling.transfer * coupling.alone, self.factor * kernel).astype(np.float32)
        echo = alone.take(index, axis=0) * -amplitude[:, None].astype(np.float32)
        down, across = (
            _cosines(n, m).astype(np.float32) for n, m in zip(shape, self.modes.shape, strict=False)
        )
        rows = np.tensordot(down, self.modes.astype(np.complex64).view(np.float32), 1)
        transfer = (self.factor * coupling.transfer).astype(np.complex64)
        index = index.reshape(shape)
        for first in range(0, shape[0], ROWS):
            base = (across @ rows[first : first + ROWS]).view(np.complex64)
            base *= transfer.take(index[first : first + ROWS], axis=0)
            echo.reshape(*shape, -1)[first : first + ROWS] += invert(base, kernel)
        return echo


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
    known = ~np.isnan(amplitude)
    fastest_m2_s = max((float(slab.conductivity_w_mk / slab.heat_capacity_j_m3k) for slab in base), default=0)
    if fastest_m2_s * duration_s < (FEWEST_CELLS * (size_m / shape).max()) ** 2:
        return None
    nodes, index = lattice(stack, points[known], SPACING)
    coupling = _coupling(stack, nodes, p)
    passed = amplitude[known, None] * coupling.transfer[index]
    flux = np.tile(passed.mean(axis=0), (len(known), 1))
    flux[known] = passed
    down, across = (np.linalg.inv(_cosines(n, n)) for n in shape)
    modes = across @ np.tensordot(down, flux.reshape(*shape, -1), 1)
    wave_y, wave_x = (np.pi * np.arange(n) / length_m for n, length_m in zip(shape, size_m, strict=True))
    below = through(base, p, stack.h_w_m2k, (wave_y[:, None] ** 2 + wave_x**2)[..., None]).admittance
    return Spreading(stack, p, modes / (below + coupling.above[index].mean(axis=0)))


def _base(stack: Stack) -> list[Slab]:
    return stack.slabs(stack.low)[stack.cover_layers :]


class _Coupling(NamedTuple):
    """Each is [point, p], for a unit of heat at the front."""

    # The flux into a base that stays cold, which is also the front's temperature for a unit one of the base.
    transfer: np.ndarray
    alone: np.ndarray  # the temperature that the base takes under that column alone
    above: np.ndarray  # the admittance upward from the base


def _coupling(stack: Stack, points: np.ndarray, p: np.ndarray) -> _Coupling:
    h = stack.h_w_m2k
    cover = stack.slabs(points)[: stack.cover_layers]
    below = through(_base(stack), p, h).admittance
    downward = through(cover, p, below)
    above = h + 0 * p
    for slab in cover:
        above = through([slab._replace(resistance_m2k_w=0.0)], p, above).admittance
        above = above / (1 + slab.resistance_m2k_w * above)
    alone = np.exp(-downward.depth) / (downward.gain * (downward.admittance + h))
    return _Coupling(alone * (below + above), alone, above)


def _cosines(cells: int, modes: int) -> np.ndarray:
    return np.cos(np.pi * np.outer((np.arange(cells) + 0.5) / cells, np.arange(modes)))
