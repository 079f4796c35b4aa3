"""The camera's noise, read from the roughness of the temperatures themselves.

Heat spreads, so what changes from one pixel to the next is the camera's. Beside white noise that is a
fixed pattern of offsets and gains, which no averaging over time removes, and which the Laplacian would
turn into a large false source.
"""

from dataclasses import dataclass

import numpy as np

ORDER = 4  # of the differences between pixels; they leave nothing of a smooth profile
ORDER_GAIN = np.sqrt(70.0)
MOST_PATTERNS, MOST_SERIES = 3, 2000
# A pattern has one value a pixel, so its size is known only roughly, and that of gains grows with the
# temperature. Too small a size would turn it into a source; too large a one only blurs a little.
PATTERN_MARGIN = 2.0
LEAST_RELATIVE_NOISE, LEAST_NOISE_K = 1e-6, 1e-9


@dataclass(frozen=True)
class Noise:
    sd_k: float  # white, in one frame at one pixel
    # The covariance is a sum of Kronecker products, each with a matrix for every axis. The first is white.
    terms: list[list[np.ndarray]]


def robust_sd(values: np.ndarray) -> float:
    """The root mean square, without the few values that are a sharp feature of the sample."""
    size = np.abs(values).ravel()
    kept = size[size <= 2.5 * np.quantile(size, 0.85)]  # 3.6 standard deviations of normal noise
    return float(np.sqrt(np.mean(kept**2)))


def white_sd_k(rise_k: np.ndarray, frames: np.ndarray, pixel_variance: np.ndarray) -> float:
    """Of one frame. `frames` says how many were averaged in each row of `rise_k`."""
    some = slice(None, None, 1 + rise_k.size // 1_000_000)
    change = (rise_k[1:][some] - rise_k[:-1][some]).T / np.sqrt(1 / frames[1:] + 1 / frames[:-1])[some]
    floor_k = max(LEAST_RELATIVE_NOISE * np.ptp(rise_k[some]), LEAST_NOISE_K)
    return max(robust_sd(_rough(change.T, pixel_variance)), floor_k)


def measure(
    time_s: np.ndarray,
    rise_k: np.ndarray,
    frames: np.ndarray,
    variances: list[np.ndarray],
    drift_sd_k_s: float,
) -> Noise:
    """`variances` are relative, for each axis of the picture."""
    sd_k = white_sd_k(rise_k, frames, variances[-1])
    each = [np.diag(variance) for variance in variances]
    all_alike = [np.ones_like(matrix) for matrix in each]
    white = sd_k / np.sqrt(frames)
    terms = [[np.diag(white**2), *each]]
    rough = _rough(rise_k, variances[-1])
    if (pattern := _pattern(rough.reshape(len(time_s), -1), white)).any():
        terms[0][0] = terms[0][0] + pattern
    if rise_k.ndim == 3:  # every column has its own amplifier
        rows = rise_k.shape[1]
        columns = _pattern(rough.mean(axis=1), white / np.sqrt(rows))
        if columns.any():
            terms.append([columns, all_alike[0], each[1]])
    if drift_sd_k_s:  # the whole picture creeps, and wanders by as much in a second
        age_s = time_s - time_s[0]
        terms.append(
            [drift_sd_k_s**2 * (np.outer(age_s, age_s) + np.minimum.outer(age_s, age_s)), *all_alike]
        )
    return Noise(sd_k, terms)


def _rough(field: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.diff(field, ORDER, axis=-1) / (ORDER_GAIN * np.sqrt(variance[ORDER // 2 : -ORDER // 2]))


def _pattern(rough: np.ndarray, white: np.ndarray) -> np.ndarray:
    """The covariance in time of whatever stands out of the white noise in `rough` [time, pixel]."""
    series = rough[:, :: 1 + rough.shape[1] // MOST_SERIES] / white[:, None]
    times, pixels = series.shape
    if times <= pixels:
        courses = np.linalg.eigh(series @ series.T)[1][:, -MOST_PATTERNS:]
    else:
        courses = np.linalg.qr(series @ np.linalg.eigh(series.T @ series)[1][:, : -MOST_PATTERNS - 1 : -1])[0]
    # Where white noise alone ends, after Marchenko and Pastur. The differences leave a third of the pixels'
    # degrees of freedom.
    edge = 1.3 * (1 + np.sqrt(3 * times / pixels)) ** 2
    covariance = np.zeros((times, times))
    for course in courses.T:
        if (variance := robust_sd(course @ series) ** 2) > edge:
            covariance += PATTERN_MARGIN * (variance - 1) * np.outer(course * white, course * white)
    return covariance
