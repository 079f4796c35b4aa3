"""Least squares in a sliding window, as matrices. At either end the window stops, and keeps its size."""

from __future__ import annotations  # or naming SciPy's sparse type would load it

from collections.abc import Sequence

import numpy as np
import scipy

from labcontrol.methods.heat_source.model import Line, transform

CHUNK_VALUES = 500_000  # of the windows at a time, to bound the memory
SMOOTHING_HALVES = (2, 4, 8, 16, 32, 64)


def local_fit(
    position: np.ndarray, half: int, degree: int, frequency: float | None = None
) -> list[scipy.sparse.csr_array]:
    """Fits a polynomial around each position, with a sinusoid if `frequency` is given.

    Returns [position, position] matrices that give the polynomial's value and each of its derivatives, and
    then the factors of the cosine and the sine, whose phase counts from position 0.
    """
    count = len(position)
    size = min(2 * half + 1, count)
    window = np.clip(np.arange(count) - half, 0, count - size)[:, None] + np.arange(size)
    weights = []
    for rows in np.array_split(np.arange(count), 1 + window.size // CHUNK_VALUES):
        near = position[window[rows]]
        reach = near[:, -1:] - near[:, :1]
        offset = (near - position[rows, None]) / reach
        columns = [np.ones_like(offset)]
        scales = [np.ones_like(reach)]
        for order in range(1, degree + 1):
            columns.append(columns[-1] * offset)
            scales.append(scales[-1] * order / reach)
        if frequency is not None:
            columns += [np.cos(2 * np.pi * frequency * near), np.sin(2 * np.pi * frequency * near)]
            scales += [scales[0]] * 2
        design = np.stack(columns, axis=1)  # [position, term, neighbour]
        normal = design @ design.transpose(0, 2, 1) + 1e-13 * size * np.eye(len(columns))
        weights.append(np.linalg.solve(normal, design) * np.stack(scales, axis=1))
    starts = size * np.arange(count + 1)
    return [
        scipy.sparse.csr_array((term.ravel(), window.ravel(), starts), shape=(count, count))
        for term in np.concatenate(weights).transpose(1, 0, 2)
    ]


def apply(matrix: scipy.sparse.csr_array, field: np.ndarray, axis: int) -> np.ndarray:
    moved = np.moveaxis(field, axis, 0)
    return np.moveaxis((matrix @ moved.reshape(len(moved), -1)).reshape(moved.shape), 0, axis)


def fitted_source(
    lines: Sequence[Line], rise_k: np.ndarray, warming_k_s: np.ndarray, window_px: int
) -> np.ndarray:
    """The heat equation, with local parabolas in space. Both fields may be complex amplitudes."""
    values, coolings = [], []
    for line in lines:
        value, slope, curvature = local_fit(line.positions_m, window_px, 2)
        taper_1_m = np.gradient(line.section, line.pixel_m) / line.section
        conduction = line.diffusivity_m2_s * (slope * taper_1_m[:, None] + curvature)
        values.append(value.toarray())
        coolings.append((value * line.loss_1_s[:, None] - conduction).toarray())
    source = transform([None, *values], warming_k_s)
    for axis, matrix in enumerate(coolings):
        source += transform([None, *values[:axis], matrix, *values[axis + 1 :]], rise_k)
    return source


def smoothed(position: np.ndarray, field: np.ndarray, axis: int, sd: float) -> np.ndarray:
    """By local parabolas, in the window that Mallows' Cp favours for white noise of that size."""
    best = field
    least_risk = 2 * sd**2
    for half in SMOOTHING_HALVES:
        if 2 * half + 1 > len(position):
            break
        value, *_ = local_fit(position, half, 2)
        fitted = apply(value, field, axis)
        if (risk := np.mean((field - fitted) ** 2) + 2 * sd**2 * value.diagonal().mean()) >= least_risk:
            break
        best, least_risk = fitted, risk
    return best
