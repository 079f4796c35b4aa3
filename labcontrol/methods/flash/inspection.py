"""Images that need no material data: TSR derivatives, pulsed phase and principal components."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from labcontrol.core.diagnostics import Diagnostic
from labcontrol.methods.flash.reduction import OLDEST_FLASH, History
from labcontrol.methods.flash.settings import FlashSettings

DEGREE = 7  # of the polynomial in ln t; Shepard uses 4 to 9
TRUSTED_SPAN = 0.8  # of ln t, about its middle; a polynomial strays at its ends
LEAST_RISE_SHARE = 1e-4  # of the mean rise; a floor, so that noise has a logarithm
COMPONENTS = 3
EARLY_BINS = 7  # for so long, any sample is taken for a thick solid
FLASH_CANDIDATES = 2000
POINTS_PER_CYCLE, FOURIER_POINTS = 40, (2000, 200_000)  # of the Fourier integral; the fewest and the most


@dataclass(frozen=True)
class Cooling:
    """The rise after the flash."""

    age_s: np.ndarray  # [bin]
    frames: np.ndarray  # [bin]
    rise_k: np.ndarray  # [bin, pixel]
    alive: np.ndarray  # [pixel]


@dataclass(frozen=True)
class InspectionImage:
    name: str
    title: str
    values: np.ndarray  # [pixel]
    unit: str = ""
    taken_at: Diagnostic | None = None  # its time or frequency


def images(
    history: History, flash_s: float, start_k: np.ndarray, last_s: float, settings: FlashSettings
) -> Iterator[InspectionImage]:
    """`start_k` [pixel] is the level before the flash, and `last_s` is the last frame's age."""
    lit = slice(history.first_lit, None)
    rise_k = history.change_k[lit] - start_k.astype(np.float32)
    curves = Cooling(history.mean_s[lit] - flash_s, history.frames[lit], rise_k, ~history.dead)
    for order, nth in enumerate(("first", "second"), 1):
        values, age_s = tsr(curves, order, settings.image_time_s)
        time = Diagnostic(f"tsr_{nth}_time_s", age_s, f"Time of the {nth} TSR derivative", "s")
        yield InspectionImage(f"tsr_{nth}", f"TSR, {nth} derivative", values, taken_at=time)

    asked_hz = settings.phase_frequency_hz
    frequency_hz = float(1 / last_s if asked_hz is None else min(asked_hz, 0.5 / history.period_s))
    frequency = Diagnostic("phase_frequency_hz", frequency_hz, "Frequency of the pulsed phase", "Hz")
    yield InspectionImage(
        "phase_rad", "Pulsed phase", pulsed_phase(curves, last_s, frequency_hz), "rad", frequency
    )

    for n, values in enumerate(principal_components(curves), 1):
        yield InspectionImage(f"component{n}", f"Principal component {n}", values)


def early_flash_s(history: History, lit_s: float) -> float:
    """The flash time, as the history counts it, for which the first bins are those of a thick solid."""
    early = slice(EARLY_BINS + 1)
    first_s = history.mean_s[history.first_lit]
    earliest_s = max(history.earliest_s, -OLDEST_FLASH * history.mean_s[-1])
    candidates_s = first_s - np.geomspace(0.5 * first_s, first_s - earliest_s, FLASH_CANDIDATES)
    weights = history.frames[early] / history.frames[early].sum()
    shapes = _thick_solid(history.mean_s[early] - candidates_s[:, None], lit_s)
    shapes = shapes - (shapes @ weights)[:, None]
    mean_k = history.change_k[early, ~history.dead].mean(axis=1)
    mean_k = mean_k - mean_k @ weights
    correlation = shapes @ (weights * mean_k) / np.sqrt(shapes**2 @ weights + 1e-300)  # but for a factor
    return float(candidates_s[np.argmax(correlation)])


def start_level_k(history: History, flash_s: float, lit_s: float) -> np.ndarray:
    """[pixel]: the baseline, or else the level above which the first bins are those of a thick solid."""
    if history.has_baseline:
        return history.change_k[0]
    early = slice(2 * EARLY_BINS)
    root = np.sqrt(history.frames[early])
    design = np.column_stack([root, root * _thick_solid(history.mean_s[early] - flash_s, lit_s)])
    for_level, _ = np.linalg.pinv(design)
    return (for_level * root) @ history.change_k[early]


def tsr(curves: Cooling, order: int, age_s: float | None) -> tuple[np.ndarray, float]:
    """A derivative of ln ΔT along ln t, from a polynomial (thermographic signal reconstruction).

    Returns it for each pixel, and its time: `age_s`, or else when it varies most over the picture.
    """
    logs = np.log(curves.age_s)
    middle, half = (logs[-1] + logs[0]) / 2, (logs[-1] - logs[0]) / 2
    degree = min(DEGREE, len(logs) - 3)
    fit = np.linalg.pinv(np.polynomial.legendre.legvander((logs - middle) / half, degree))
    floor_k = LEAST_RISE_SHARE * max(
        float(np.abs(curves.rise_k[:, :: 1 + len(curves.alive) // 500]).mean()), 1e-12
    )
    coefficients = fit.astype(np.float32) @ np.log(np.maximum(curves.rise_k, np.float32(floor_k)))
    derived = np.polynomial.legendre.legder(np.eye(degree + 1), order, 1 / half)
    if age_s is None:
        places = np.linspace(-TRUSTED_SPAN, TRUSTED_SPAN, 33)
        some = coefficients[:, np.flatnonzero(curves.alive)[:: 1 + len(curves.alive) // 3000]]
        candidates = np.polynomial.legendre.legval(places, derived).T @ some
        place = places[np.argmax(np.ptp(np.quantile(candidates, [0.01, 0.99], axis=1), axis=0))]
    else:
        place = np.clip((np.log(age_s) - middle) / half, -1, 1)
    image = np.polynomial.legendre.legval(place, derived).astype(np.float32) @ coefficients
    return np.where(curves.alive, image, np.nan), float(np.exp(middle + half * place))


def pulsed_phase(curves: Cooling, last_s: float, frequency_hz: float) -> np.ndarray:
    """The phase in radians of each pixel's Fourier transform from the flash to `last_s`.

    ΔT·√t changes slowly, so it is interpolated between the bins, and the integral is taken over √t.
    """
    count = int(np.clip(POINTS_PER_CYCLE * frequency_hz * last_s, *FOURIER_POINTS))
    time_s = last_s * ((np.arange(count) + 0.5) / count) ** 2
    wave = np.exp(-2j * np.pi * frequency_hz * time_s)
    below = np.clip(np.searchsorted(curves.age_s, time_s) - 1, 0, len(curves.age_s) - 2)
    share = np.maximum((time_s - curves.age_s[below]) / np.diff(curves.age_s)[below], 0)
    weights = np.zeros(len(curves.age_s), complex)
    np.add.at(weights, below, wave * (1 - share))
    np.add.at(weights, below + 1, wave * share)
    weights *= np.sqrt(curves.age_s)
    real, imaginary = np.array([weights.real, weights.imag], np.float32) @ curves.rise_k
    return np.where(curves.alive, np.arctan2(imaginary, real), np.nan)


def principal_components(curves: Cooling) -> np.ndarray:
    """[component, pixel]: the leading pictures, once every pixel's curve has mean 0 and variance 1."""
    shares = (curves.frames / curves.frames.sum()).astype(np.float32)
    standard = curves.rise_k - shares @ curves.rise_k
    standard *= np.sqrt(shares)[:, None]
    standard /= np.maximum(np.sqrt(np.einsum("bn,bn->n", standard, standard)), np.float32(1e-20))
    some = standard.take(np.flatnonzero(curves.alive)[:: 1 + 2 * (len(curves.alive) // 20_000)], axis=1)
    usual = some.mean(axis=1, keepdims=True)
    some = (some - usual).astype(float)
    _, ascending = np.linalg.eigh(some @ some.T)
    vectors = ascending.T[::-1][:COMPONENTS]
    vectors *= np.sign(vectors[:, -1:] + 1e-30)  # so that a picture does not flip from one look to the next
    return np.where(curves.alive, vectors.astype(np.float32) @ standard - vectors @ usual, np.nan)


def _thick_solid(age_s: np.ndarray, lit_s: float) -> np.ndarray:
    """The surface's rise, but for a factor: √t − √(t − τ), in a form that holds for any pulse length τ."""
    since_on_s = np.maximum(age_s, 0)
    since_off_s = np.maximum(age_s - lit_s, 0)
    if lit_s == 0:
        heat = 1.0 * (since_on_s > 0)
    elif lit_s == np.inf:
        heat = since_on_s
    else:
        heat = np.minimum(since_on_s, lit_s) / lit_s
    return heat / np.maximum(np.sqrt(since_on_s) + np.sqrt(since_off_s), 1e-30)
