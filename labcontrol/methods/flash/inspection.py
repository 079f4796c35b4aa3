"""Images that need no material data: TSR derivatives, pulsed phase and principal components."""

from dataclasses import dataclass

import numpy as np

from labcontrol.methods.flash.reduction import History

DEGREE = 7  # of the polynomial in ln t; Shepard uses 4 to 9
COMPONENTS = 3
EARLY_BINS = 7


@dataclass(frozen=True)
class Cooling:
    """The rise after the flash."""

    age_s: np.ndarray  # [bin]
    frames: np.ndarray
    rise_k: np.ndarray  # [bin, pixel]
    live: np.ndarray  # [pixel]


def early_flash_s(history: History, lit_s: float) -> float:
    """The flash time, as the history counts it, for which the first bins are those of a thick solid."""
    first, mean_k = int(history.has_baseline), history.change_k[: EARLY_BINS + 1, ~history.dead].mean(axis=1)
    first_s = history.mean_s[first]
    earliest_s = max(history.earliest_s, -0.25 * history.mean_s[-1])
    candidates_s = first_s - np.geomspace(0.5 * first_s, first_s - earliest_s, 2000)
    shapes = _thick_solid(history.mean_s[: len(mean_k)] - candidates_s[:, None], lit_s)
    weights = history.frames[: len(mean_k)] / history.frames[: len(mean_k)].sum()
    shapes, mean_k = shapes - (shapes @ weights)[:, None], mean_k - mean_k @ weights
    return float(candidates_s[np.argmax(shapes @ (weights * mean_k) / np.sqrt(shapes**2 @ weights + 1e-300))])


def cooling(history: History, flash_s: float, lit_s: float, start_k: np.ndarray | None = None) -> Cooling:
    """Without a baseline or `start_k` [pixel], the starting temperature comes from the first bins' course."""
    first, age_s = int(history.has_baseline), history.mean_s - flash_s
    if first:
        start_k = history.change_k[0]
    elif start_k is None:
        early = slice(2 * EARLY_BINS)
        root = np.sqrt(history.frames[early])
        design = np.column_stack([root, root * _thick_solid(age_s[early], lit_s)])
        start_k = (np.linalg.pinv(design)[0] * root) @ history.change_k[early]
    rise_k = history.change_k[first:] - start_k.astype(np.float32)
    return Cooling(age_s[first:], history.frames[first:], rise_k, ~history.dead)


def tsr(curves: Cooling, order: int, age_s: float | None) -> tuple[np.ndarray, float]:
    """A derivative of ln ΔT along ln t, from a polynomial (thermographic signal reconstruction).

    Returns it for each pixel, and its time: `age_s`, or else when it varies most over the picture.
    """
    logs = np.log(curves.age_s)
    middle, half = (logs[-1] + logs[0]) / 2, (logs[-1] - logs[0]) / 2
    degree = min(DEGREE, len(logs) - 3)
    fit = np.linalg.pinv(np.polynomial.legendre.legvander((logs - middle) / half, degree))
    floor_k = 1e-4 * max(float(np.abs(curves.rise_k[:, :: 1 + len(curves.live) // 500]).mean()), 1e-12)
    coefficients = fit.astype(np.float32) @ np.log(np.maximum(curves.rise_k, np.float32(floor_k)))
    derived = np.polynomial.legendre.legder(np.eye(degree + 1), order, 1 / half)
    if age_s is None:
        places = np.linspace(-0.8, 0.8, 33)  # a polynomial strays at its ends
        some = coefficients[:, np.flatnonzero(curves.live)[:: 1 + len(curves.live) // 3000]]
        images = np.polynomial.legendre.legval(places, derived).T @ some
        place = places[np.argmax(np.ptp(np.quantile(images, [0.01, 0.99], axis=1), axis=0))]
    else:
        place = np.clip((np.log(age_s) - middle) / half, -1, 1)
    image = np.polynomial.legendre.legval(place, derived).astype(np.float32) @ coefficients
    return np.where(curves.live, image, np.nan), float(np.exp(middle + half * place))


def pulsed_phase(curves: Cooling, last_s: float, frequency_hz: float | None) -> tuple[np.ndarray, float]:
    """The phase in radians of each pixel's Fourier transform from the flash to `last_s`, and its frequency.

    ΔT·√t changes slowly, so it is interpolated between the bins, and the integral is taken over √t.
    """
    frequency_hz = frequency_hz or 1 / last_s
    count = int(np.clip(40 * frequency_hz * last_s, 2000, 200_000))
    time_s = last_s * ((np.arange(count) + 0.5) / count) ** 2
    wave = np.exp(-2j * np.pi * frequency_hz * time_s)
    below = np.clip(np.searchsorted(curves.age_s, time_s) - 1, 0, len(curves.age_s) - 2)
    share = np.maximum((time_s - curves.age_s[below]) / np.diff(curves.age_s)[below], 0)
    weights = np.zeros(len(curves.age_s), complex)
    np.add.at(weights, below, wave * (1 - share))
    np.add.at(weights, below + 1, wave * share)
    weights *= np.sqrt(curves.age_s)
    real, imaginary = np.array([weights.real, weights.imag], np.float32) @ curves.rise_k
    return np.where(curves.live, np.arctan2(imaginary, real), np.nan), float(frequency_hz)


def principal_components(curves: Cooling) -> np.ndarray:
    """[component, pixel]: the leading pictures, once every pixel's curve has mean 0 and variance 1."""
    shares = (curves.frames / curves.frames.sum()).astype(np.float32)
    standard = curves.rise_k - shares @ curves.rise_k
    standard *= np.sqrt(shares)[:, None]
    standard /= np.maximum(np.sqrt(np.einsum("bn,bn->n", standard, standard)), np.float32(1e-20))
    some = standard.take(np.flatnonzero(curves.live)[:: 1 + 2 * (len(curves.live) // 20_000)], axis=1)
    usual = some.mean(axis=1, keepdims=True)
    some = (some - usual).astype(float)
    vectors = np.linalg.eigh(some @ some.T)[1][:, : -COMPONENTS - 1 : -1].T
    vectors *= np.sign(vectors[:, -1:] + 1e-30)  # so that a picture does not flip from one look to the next
    return np.where(curves.live, vectors.astype(np.float32) @ standard - vectors @ usual, np.nan)


def _thick_solid(age_s: np.ndarray, lit_s: float) -> np.ndarray:
    """The surface's rise, but for a factor."""
    on, off = np.maximum(age_s, 0), np.maximum(age_s - lit_s, 0)
    rise = np.minimum(on, lit_s) / lit_s if 0 < lit_s < np.inf else on if lit_s else 1.0 * (on > 0)
    return rise / np.maximum(np.sqrt(on) + np.sqrt(off), 1e-30)
