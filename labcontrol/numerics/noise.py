"""The size of white noise, read from the roughness of the data themselves."""

import math
from statistics import NormalDist

import numpy as np

USUAL_CLEAN_SHARE = 0.85
OUTLIER_SDS = 3.6  # a value beyond is a step, or a sharp feature of the sample


def robust_sd(values: np.ndarray, clean_share: float = USUAL_CLEAN_SHARE) -> float:
    """The root mean square of values about zero, without outliers and NaN. 0 if there are none.

    At least `clean_share` of the values must be noise alone. That quantile tells the outliers apart.
    """
    size = np.abs(values[np.isfinite(values)])
    if not size.size:
        return 0.0
    rough_sd = np.quantile(size, clean_share) / NormalDist().inv_cdf((1 + clean_share) / 2)
    return float(np.sqrt(np.mean(size[size <= OUTLIER_SDS * rough_sd] ** 2)))


def roughness(values: np.ndarray, order: int = 2, axis: int = 0) -> np.ndarray:
    """Differences of that order, scaled so that white noise keeps its standard deviation.

    They leave nothing of a polynomial of a lower degree. Their variance is C(2n, n) times the noise's.
    """
    return np.diff(values, order, axis) / math.sqrt(math.comb(2 * order, order))


def white_noise_sd(values: np.ndarray, clean_share: float = USUAL_CLEAN_SHARE) -> float:
    """Of values that are smooth along their first axis but for their noise, in their own unit."""
    return robust_sd(roughness(values), clean_share)
