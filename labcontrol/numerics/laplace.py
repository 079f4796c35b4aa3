"""Inverting Laplace transforms whose singularities lie on the negative real axis, as diffusion's do."""

import math

import numpy as np


class Contour:
    """Talbot's idea on a hyperbola, which serves every time between two limits with one set of points.

    So a transform is evaluated once, at `p` in 1/s, and each curve is then a matrix product. The
    parameters are those of Weideman and Trefethen, Math. Comp. 76 (2007).
    """

    def __init__(self, first_s: float, last_s: float, tolerance: float = 1e-7) -> None:
        self.first_s = first_s
        ratio = max(last_s / first_s, 2.0)
        angles = np.linspace(0.8, 1.5, 71)
        strips = 4 * angles - np.pi
        reaches = np.arccosh(((np.pi - 2 * angles) * ratio + strips) / (strips * np.sin(angles)))
        rates = np.pi * (np.pi - 2 * angles) / reaches  # each point cuts the error by e to this power
        best = np.argmax(rates)
        points = math.ceil(-math.log(tolerance) / rates[best])
        step = reaches[best] / points
        scale = np.pi * strips[best] / (step * last_s)
        argument = 1j * step * np.arange(points + 1) - angles[best]
        self.p = scale * (1 + np.sin(argument))
        # The lower half of the hyperbola mirrors the upper, which so counts twice.
        self._weights = step * scale / np.pi * np.cos(argument)
        self._weights[0] /= 2

    def kernel(self, time_s: np.ndarray) -> np.ndarray:
        """[time, p]. The function is the real part of this times the transform; 0 up to time 0."""
        time_s = np.asarray(time_s, float)[..., None]
        return np.where(time_s > 0, self._weights * np.exp(self.p * np.maximum(time_s, 0)), 0)

    def step_kernel(self, time_s: np.ndarray | float) -> np.ndarray:
        """Like `kernel`, for the response to a unit step at time 0.

        Before `first_s`, where the contour fails, the response goes as √t, as that of a heated surface does.
        """
        onset = np.sqrt(np.clip(time_s / self.first_s, 0, 1))[..., None]
        return onset * self.kernel(np.maximum(time_s, self.first_s)) / self.p


def invert(transforms: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """[..., p] and [time, p] to [..., time], as one real product."""
    pairs = np.ascontiguousarray(transforms).view(transforms.real.dtype)
    mirrored = np.ascontiguousarray(kernel.conj(), transforms.dtype).view(pairs.dtype)
    return (pairs.reshape(-1, pairs.shape[-1]) @ mirrored.T).reshape(*pairs.shape[:-1], len(kernel))
