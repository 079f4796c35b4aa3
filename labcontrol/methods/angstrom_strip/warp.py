"""A change of variable that makes one awkward posterior look like a standard normal.

A noise level that the data barely detect has a long shelf on one side and a wall on the other, which
costs a sampler several times the steps. The warp changes the cost, and not the posterior.
"""

from collections.abc import Callable

import numpy as np
import scipy

Z = np.linspace(-8, 8, 3201)
STEP = Z[1] - Z[0]
TRUSTED_Z = 3.0  # beyond it, the warp goes on straight
SMOOTHING_Z = 0.2  # of the slope, so that the sampler meets no kink
NODES, FINE_NODES = 61, 20_001  # where the density is tried, and where it is interpolated
LEAST_LOG_DENSITY = -50  # below the peak's, so that the slope stays finite


class Warp:
    def __init__(self, log_density: Callable[[float], float], peak: float, reach: float) -> None:
        """The density need only be roughly right. It is tried within `reach` of `peak`, most finely there."""
        nodes = peak + reach * np.linspace(-1, 1, NODES) ** 3
        values = np.nan_to_num([log_density(x) for x in nodes], nan=-np.inf)
        x = np.linspace(nodes[0], nodes[-1], FINE_NODES)
        values = np.maximum(values - values.max(), LEAST_LOG_DENSITY)
        density = np.exp(scipy.interpolate.PchipInterpolator(nodes, values)(x))
        mass = scipy.integrate.cumulative_trapezoid(density, x, initial=0)
        at = np.interp(scipy.special.ndtr(np.clip(Z, -TRUSTED_Z, TRUSTED_Z)) * mass[-1], mass, x)
        normal = np.exp(-np.minimum(Z**2, TRUSTED_Z**2) / 2) / np.sqrt(2 * np.pi)
        log_slope = scipy.ndimage.gaussian_filter1d(
            np.log(normal * mass[-1] / np.interp(at, x, density)), SMOOTHING_Z / STEP
        )
        path = scipy.integrate.cumulative_trapezoid(np.exp(log_slope), Z, initial=0)
        self._x = path + at[len(Z) // 2] - path[len(Z) // 2]
        self._table = np.column_stack([self._x, log_slope, np.gradient(log_slope, STEP)]).tolist()

    def __call__(self, z: float) -> tuple[float, float, float]:
        """x, ln(dx/dz), and the latter's derivative. Raises ValueError far outside the normal's range."""
        index, part = divmod((z - Z[0]) / STEP, 1)
        if not 0 <= index < len(Z) - 1:
            raise ValueError("outside the warp")
        (x, log_slope, bend), (next_x, next_log_slope, _) = self._table[int(index) : int(index) + 2]
        return x + part * (next_x - x), log_slope + part * (next_log_slope - log_slope), bend

    def many(self, z: np.ndarray) -> np.ndarray:
        return np.interp(z, Z, self._x)
