"""Priors of the map. In each, a normal field on the grid of cells is bent into a contrast between 0 and 1.

The contrast is R/(R + Z), with Z the layers' own impedance. The temperature is nearly linear in it, and
its bounds keep the conductance from being negative or infinite.
"""

from typing import Protocol

import numpy as np
import scipy

OPEN = 0.995
SMOOTH_CELLS = 3.0
# In the field's standard deviations: where failures begin, and how wide their step is.
LEVEL, UNDECIDED_LEVEL, LEVEL_SD, SOFTNESS = 2.0, 0.4, 0.7, 0.12
STEP, GROWTH = 0.75, 0.5  # of a typical failure's contrast; the second for each standard deviation
FLAT_CEILING = 10.0  # times the threshold


class Prior(Protocol):
    precision: np.ndarray  # [y, x]: of the field's orthonormal cosine modes; its mean is zero

    def contrast(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With its slope."""

    def field(self, contrast: np.ndarray) -> np.ndarray:
        """A place to start from."""


class Patches:
    """A smooth field. Where it is low the bond is sound; past a level the contrast steps up, then grows."""

    def __init__(self, shape: tuple[int, int], typical: float, resolved: bool, undecided: bool) -> None:
        """`typical` is a failure's contrast. An `undecided` prior does not expect the bond to be sound."""
        self.scale = typical / (1 - typical**4) ** 0.25
        self._softness = SOFTNESS * (
            1 + resolved * typical**2
        )  # the bound at 1 sharpens an open gap by itself
        self._level = UNDECIDED_LEVEL if undecided else LEVEL
        down, across = (np.pi * SMOOTH_CELLS * np.arange(n) / n for n in shape)
        variance = (1 + np.add.outer(down**2, across**2)) ** -2.0
        variance /= variance.mean()
        variance[0, 0] += LEVEL_SD**2 * variance.size  # how much of a bond fails is for the data to say
        self.precision = 1 / variance

    def contrast(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        above = np.clip((field - self._level) / self._softness, -25, 80)
        odds = np.exp(above)
        step = odds / (1 + odds)
        size = self.scale * (STEP * step + GROWTH * self._softness * np.log1p(odds))
        slope = self.scale * step * (STEP * (1 - step) / self._softness + GROWTH)
        bent = 1 / (1 + np.square(np.square(size)))  # so that it stays below 1
        shrunk = OPEN * np.sqrt(np.sqrt(bent))
        return size * shrunk, slope * shrunk * bent

    def field(self, contrast: np.ndarray) -> np.ndarray:
        fields = self._level + np.linspace(-4 * self._softness, 4, 400)
        return np.interp(contrast, self.contrast(fields)[0], fields)


class Flat:
    """The paper's eq. 17: every cell's conductance is uniform from zero up, here to a ceiling."""

    def __init__(self, shape: tuple[int, int], failing_contrast: float) -> None:
        self._ceiling = FLAT_CEILING * (1 / failing_contrast - 1)  # conductance times impedance
        self.precision = np.ones(shape)

    def contrast(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        contrast = 1 / (1 / OPEN + self._ceiling * scipy.special.ndtr(-field))
        return contrast, contrast**2 * self._ceiling * np.exp(-0.5 * field**2) / np.sqrt(2 * np.pi)

    def field(self, contrast: np.ndarray) -> np.ndarray:
        return -scipy.special.ndtri(np.clip((1 / np.clip(contrast, 1e-6, 1) - 1) / self._ceiling, 1e-3, 0.8))


def in_cells(diagonal: np.ndarray) -> np.ndarray:
    """[cell, cell]: the matrix that is `diagonal` [y, x] in orthonormal cosine modes."""
    matrix = np.diag(diagonal.ravel()).reshape(*diagonal.shape, *diagonal.shape)
    return scipy.fft.idctn(matrix, norm="ortho", overwrite_x=True).reshape(diagonal.size, diagonal.size)
