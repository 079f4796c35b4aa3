"""Least squares in a sliding window, as matrices. At either end the window stops, and keeps its size."""

import numpy as np
import scipy

CHUNK_VALUES = 500_000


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
        columns, scales = [np.ones_like(offset)], [np.ones_like(reach)]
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


def smoothed(position: np.ndarray, field: np.ndarray, axis: int, sd: float) -> np.ndarray:
    """By local parabolas, in the window that Mallows' Cp favours for white noise of that size."""
    best, least = field, 2 * sd**2
    for half in (2, 4, 8, 16, 32, 64):
        if 2 * half + 1 > len(position):
            break
        value = local_fit(position, half, 2)[0]
        fitted = apply(value, field, axis)
        if (risk := np.mean((field - fitted) ** 2) + 2 * sd**2 * value.diagonal().mean()) >= least:
            break
        best, least = fitted, risk
    return best
