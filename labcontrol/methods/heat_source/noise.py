"""The camera's noise, read from the roughness of the temperatures themselves.

Heat spreads, so what changes from one pixel to the next is the camera's. Beside white noise that is a
fixed pattern of offsets and gains, which no averaging over time removes, and which the Laplacian would
turn into a large false source.
"""

from dataclasses import dataclass

import numpy as np

from labcontrol.numerics.noise import robust_sd, roughness

ORDER = 4  # of the differences between pixels; they leave nothing of a smooth profile
HOT_SHARE, LEAST_PIXELS, MOST_SERIES = 0.1, 16, 2000
MOST_GAIN = 0.02
PATTERN_SDS = 3.5  # a pattern that is only chance would blur the source; one too weak to show does no harm
LEAST_RELATIVE_NOISE, LEAST_NOISE_K = 1e-6, 1e-9


@dataclass(frozen=True)
class Noise:
    sd_k: float  # white, in one frame at one pixel
    # The covariance is a sum of Kronecker products, each with a matrix for every axis. The first is white.
    terms: list[list[np.ndarray]]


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
    terms = [[np.diag(white**2) + _patterns(rise_k, variances[-1], white), *each]]
    if rise_k.ndim == 3:  # every column has its own amplifier
        columns = _patterns(rise_k.mean(axis=1), variances[-1], white / np.sqrt(rise_k.shape[1]))
        if columns.any():
            terms.append([columns, all_alike[0], each[1]])
    if drift_sd_k_s:  # the whole picture creeps, and wanders by as much in a second
        age_s = time_s - time_s[0]
        terms.append(
            [drift_sd_k_s**2 * (np.outer(age_s, age_s) + np.minimum.outer(age_s, age_s)), *all_alike]
        )
    return Noise(sd_k, terms)


def _rough(field: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return roughness(field, ORDER, axis=-1) / np.sqrt(variance[ORDER // 2 : -ORDER // 2])


def _patterns(rise_k: np.ndarray, variance: np.ndarray, white: np.ndarray) -> np.ndarray:
    """The covariance in time of a pixel's own offset and gain, where they stand out of the white noise."""
    rough, weight = _rough(rise_k, variance).T, white**-2 / np.sum(white**-2)  # time is now the last axis
    rise_k, level_variance = rise_k[..., ORDER // 2 : -ORDER // 2].T, 1 / np.sum(white**-2)
    level_k = rise_k @ weight
    swing_k = rise_k - level_k[..., None]
    power = swing_k**2 @ weight + 1e-300
    covariance = np.zeros((len(white), len(white)))
    # Gains show where the temperature moves most. Unlike the sample's own shape, they alternate in sign.
    hot = power >= HOT_SHARE * np.quantile(power, 0.98)
    gains = (rough * swing_k) @ weight / power
    pairs = (gains[1:] * gains[:-1])[hot[1:] & hot[:-1]]
    gain_variance = 0.0
    if len(pairs) >= LEAST_PIXELS and np.mean(pairs < 0) > 0.6:
        scaled = gains[hot] * np.sqrt(power[hot] / level_variance)
        gain_variance = min(_beyond_one(scaled) * level_variance / power[hot].mean(), MOST_GAIN**2)
        hottest = rise_k[hot][:: 1 + hot.sum() // MOST_SERIES]
        peak = np.quantile(power, 0.98) / power[hot].mean()
        covariance += gain_variance * peak * hottest.T @ hottest / len(hottest)
    # The gains add to each pixel's mean too; what they leave is the offsets'.
    expected = level_variance + gain_variance * level_k**2
    offset_variance = _beyond_one(rough @ weight / np.sqrt(expected)) / np.mean(1 / expected)
    return covariance + offset_variance


def _beyond_one(scaled: np.ndarray) -> float:
    """The variance above 1, if chance cannot explain it. Differences keep 0.4 of the degrees of freedom."""
    excess = robust_sd(scaled) ** 2 - 1
    return excess if excess > PATTERN_SDS * np.sqrt(2 / (0.4 * scaled.size)) else 0.0
