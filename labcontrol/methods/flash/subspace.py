"""Cooling curves are smooth, so they lie along a few axes of the bins' space. The others show the noise.

Curves are whitened rows, [pixel, bin]; see `Exposure`.
"""

import math
from dataclasses import dataclass

import numpy as np

from labcontrol.methods.flash.arrays import AROUND, row_squares, unit_rows

SIGNAL_FACTOR = 1.5  # an axis holds signal if its singular value is this many times the median one
CURVES_PER_BIN = 5  # so many curves show by themselves what is signal, whether or not the stack is right
FEWEST_AXES, FEWEST_PIXELS = 8, 200  # to tell one pixel's noise from another's
AGREEMENT = 2.0  # the two estimates of the noise's variance must agree within this factor
CHANCE_MARGIN = 1.1  # pixels' variances must differ by more than this times chance, to differ at all
NOISIEST = 6.0  # times the usual noise; a pixel beyond may be blinking
BLINKING_FACTOR = 10  # and it is, with so many times the variance of all its neighbours but one


@dataclass(frozen=True)
class Noise:
    """In one frame."""

    usual_k: float
    variance_k2: np.ndarray  # [pixel], shrunk toward the usual one
    ratio: np.ndarray  # [pixel]: its own variance over the usual one

    def blinking(self, shape: tuple[int, int]) -> np.ndarray:
        """Far noisier than most, and than its neighbours: an edge in the sample is rough along its length."""
        ratio = self.ratio.reshape(shape)
        rows, columns = np.nonzero(ratio > NOISIEST**2)
        padded = np.pad(ratio, 1, constant_values=1)
        around = np.sort([padded[rows + 1 + down, columns + 1 + across] for down, across in AROUND], axis=0)
        blinking = np.zeros(shape, bool)
        blinking[rows, columns] = ratio[rows, columns] > BLINKING_FACTOR * around[-2]
        return blinking.ravel()


def principal_axes(shapes: np.ndarray, tolerance: float) -> np.ndarray:
    """[bin, axis]: the few directions that hold all these model curves, to that share of their length."""
    _, sizes, axes = np.linalg.svd(unit_rows(shapes), full_matrices=False)
    return axes[: max(int((sizes > tolerance * sizes[0]).sum()), 1)].T


def completed(axes: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """An orthonormal basis [bin, axis] that begins with those axes, and lacks the one of a constant level."""
    return np.linalg.qr(np.column_stack([np.sqrt(frames), axes]), mode="complete")[0][:, 1:]


def usual_noise_k(curves: np.ndarray, shapes: np.ndarray, frames: np.ndarray) -> float:
    """Of one frame, from what is too rough for a cooling curve. `shapes` are the model's curves."""
    bins = len(frames)
    many = len(curves) > CURVES_PER_BIN * bins
    smooth = (_signal_axes(curves) if many else principal_axes(shapes, tolerance=1e-4))[:, : bins // 2]
    rough = curves @ completed(smooth, frames)[:, smooth.shape[1] :]
    freedom = rough.shape[1]
    return math.sqrt(np.median((rough**2).sum(axis=1)) / (freedom * _median_over_mean(freedom)))


def pixel_noise(rough: np.ndarray, dead: np.ndarray, usual_k: float) -> Noise:
    """From the curves along the axes that the model does not reach. `usual_k` stands if they cannot tell."""
    uniform = Noise(usual_k, np.full(len(rough), usual_k**2), np.ones(len(rough)))
    if rough.shape[1] < FEWEST_AXES or (~dead).sum() < FEWEST_PIXELS:
        return uniform
    # Curves that the stack cannot give reach into these axes too.
    signal = _signal_axes(rough[np.flatnonzero(~dead)[:: 1 + len(rough) // 1000]]).astype(np.float32)
    if signal.size:
        rough = rough - rough @ signal @ signal.T
    freedom = rough.shape[1] - signal.shape[1]
    own_k2 = row_squares(rough).astype(float) / freedom
    low, median, high = np.quantile(own_k2[~dead][:: 1 + len(own_k2) // 10_000], [0.16, 0.5, 0.84]) + 1e-30
    usual_k2 = median / _median_over_mean(freedom)
    if not 1 / AGREEMENT < usual_k2 / usual_k**2 < AGREEMENT:  # the model's error exceeds the noise
        return uniform
    # A pixel's own figure counts as far as pixels differ by more than chance. Both are variances of ln σ².
    chance = 2 / (freedom - 1)
    real = max((math.log(high / low) / 2) ** 2 - CHANCE_MARGIN * chance, 0.0)
    shrunk_k2 = usual_k2 + real / (real + chance) * (own_k2 - usual_k2)
    return Noise(math.sqrt(usual_k2), shrunk_k2, own_k2 / usual_k2)


def _signal_axes(curves: np.ndarray) -> np.ndarray:
    """[bin, axis]: the directions in which many curves have clearly more than noise, strongest first."""
    _, sizes, axes = np.linalg.svd(curves.astype(float), full_matrices=False)
    return axes[sizes > SIGNAL_FACTOR * np.median(sizes)].T


def _median_over_mean(freedom: int) -> float:
    """Of χ², by the approximation of Wilson and Hilferty."""
    return (1 - 2 / (9 * freedom)) ** 3
