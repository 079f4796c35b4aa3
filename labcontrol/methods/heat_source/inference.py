"""The `auto` estimator: the posterior of the source under a Gaussian prior that is learnt from the data.

Crank–Nicolson's scheme, applied to the temperatures, gives the source plus very rough noise whose covariance
is known. That holds whatever the edges and the first frame do, so neither is taken as exact.

Along each axis one basis uncouples the prior and, very nearly, the noise. In the product of these bases the
prior is a spectrum, which is fitted by marginal likelihood. MacKay's update of the evidence framework then
moves prior variance to where the data use it: to places, to moments, and to parts of the spectrum. So a
narrow source is resolved finely without noise elsewhere, and a switch stays sharp.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import scipy

from labcontrol.methods.heat_source.model import Line, along, outer, transform
from labcontrol.methods.heat_source.noise import Noise

ROUNDS, SPECTRUM_ROUNDS = 3, 2  # more would begin to fit the noise, and the band would be too narrow
LEVEL = 30.0  # so much freer than the other modes that the first one is a constant
EXPONENTS = (1.0, 4.0)  # of the spectrum's fall: from a random walk to a thrice differentiable source
CLIMB = 2.0  # the prior size of a steady climb, over that of all steps
CUSP_REACH = 0.3  # of the region's length
# Above this ratio of signal to noise a mode is measured whatever its prior. Such modes count less when the
# prior is learnt, so that it is right where it matters: where the signal sinks into the noise.
CLEAR = 30.0
# The prior is learnt from the same noise that it filters, so it is largest just where that noise is. The
# estimate is therefore shrunk as if the noise had so many times its variance.
CAUTION = 2.0
MOST_EXCESS = 100.0
SPECTRUM_WIDTH = 2.0  # modes
# How many well-measured amplitudes it takes to outweigh the prior as it stands.
PLACE_INERTIA, SPECTRUM_INERTIA = 0.5, 1.0


@dataclass(frozen=True)
class Posterior:
    shapes: list[np.ndarray]  # for each axis, [point, mode]
    mean: np.ndarray  # of the modes' amplitudes, in K/s
    variance: np.ndarray
    evidence: float  # ln of the likelihood ratio against no source at all
    resolved: float  # how many amplitudes the data decide

    def source_k_s(self) -> np.ndarray:
        return transform(self.shapes, self.mean)

    def sd_k_s(self) -> np.ndarray:
        return np.sqrt(transform([shapes**2 for shapes in self.shapes], self.variance))

    def average_sd_k_s(self, time_weights: np.ndarray) -> np.ndarray:
        """Of the source's mean over the picture, with each row of `time_weights` [n, time]."""
        means = [time_weights @ self.shapes[0], *(s.mean(axis=0, keepdims=True) for s in self.shapes[1:])]
        return np.sqrt(transform([mean**2 for mean in means], self.variance)).ravel()


class _Basis:
    """The modes of one axis, smoothest first.

    The prior is a sum of one shape for each gap between points, with the variance in `steps`: a step in time,
    and a cusp in space. The points are the intervals between frames, or the pixels. `metric` is near to the
    noise's covariance where the scheme gives the source, which leaves out the outermost pixels.
    """

    def __init__(self, steps: np.ndarray, metric: np.ndarray, spatial: bool) -> None:
        size = len(steps) + 1
        beyond = np.subtract.outer(np.arange(size), np.arange(size - 1) + 0.5)
        walk = np.exp(-np.abs(beyond) / (CUSP_REACH * size)) if spatial else beyond > 0
        walk = walk * np.sqrt(steps / steps.sum()) * np.pi
        walk = np.c_[np.full(size, LEVEL), walk - walk.mean(axis=0)]
        if not spatial:  # else a steady climb would flatten at both ends of the recording
            climb = np.linspace(-1, 1, size)
            walk = np.c_[walk, CLIMB * np.linalg.norm(walk[:, 1:]) * climb / np.linalg.norm(climb)]
        root = scipy.linalg.cholesky(metric + np.diag(1e-12 * np.diag(metric)), lower=True)
        whitened = scipy.linalg.solve_triangular(root, walk[1:-1] if spatial else walk, lower=True)
        values, vectors = np.linalg.eigh(whitened.T @ whitened)
        values, vectors = values[::-1], np.ascontiguousarray(vectors[:, ::-1])
        usable = min(len(metric), int((values > 1e-14 * values[0]).sum()))
        if not spatial:  # a fixed pattern can make a smooth mode the hardest to measure
            order = np.argsort(-np.linalg.norm(walk @ vectors[:, :usable], axis=0))
            values[:usable], vectors[:, :usable] = values[order], vectors[:, order]
        self.step_shapes = vectors[1:size, :usable]  # [step, mode]
        self.shapes = walk @ vectors[:, :size]  # [point, mode]
        reading = whitened @ vectors[:, :usable] / values[:usable]
        self.reading = scipy.linalg.solve_triangular(
            root, reading, lower=True, trans="T"
        ).T  # [mode, point seen]
        self.shapes[:, 0] /= LEVEL
        self.reading[0] *= LEVEL


def infer(time_s: np.ndarray, rise_k: np.ndarray, lines: Sequence[Line], noise: Noise) -> Posterior:
    same, space = np.eye(len(time_s)), tuple(range(1, rise_k.ndim))
    # The scheme has a term for each axis, with `acting` on that axis and `seen` on the others.
    seen = [(same[1:] + same[:-1]) / 2, *(np.eye(line.size)[1:-1] for line in lines)]
    acting = [np.diff(same, axis=0) / np.diff(time_s)[:, None], *(line.cooling for line in lines)]
    metrics = [(a @ c @ a.T, s @ c @ s.T) for a, s, c in zip(acting, seen, noise.terms[0], strict=True)]
    middles_s = (time_s[1:] + time_s[:-1]) / 2
    steps = [np.diff(middles_s), *(np.ones(line.size - 1) for line in lines)]
    typical_modes, spectrum = [2.0] + [5.0] * len(lines), None
    for rounds_left in range(ROUNDS, -1, -1):
        rates = [np.pi * typical_modes[0] / np.ptp(time_s), *map(_rate_1_s, lines, typical_modes[1:])]
        bases = [
            _Basis(steps[axis], own + (sum(rates) - rates[axis]) ** 2 * others, axis > 0)
            for axis, (own, others) in enumerate(metrics)
        ]
        read = [(b.reading @ s, b.reading @ a) for b, s, a in zip(bases, seen, acting, strict=True)]
        data, variance = _amplitudes(rise_k, read, noise)
        spectrum, evidence = _fit_spectrum(data, variance, spectrum)
        whole = np.exp(_log_spectrum(spectrum, [np.arange(len(basis.shapes)) for basis in bases]))
        measured = tuple(slice(n) for n in data.shape)
        prior = whole[measured].copy()
        weight = 1 / np.sqrt(1 + prior / variance / CLEAR)
        for _ in range(SPECTRUM_ROUNDS):  # first each course in time as a whole, then neighbouring modes
            expected = weight * prior / (prior + variance)
            totals = [
                v.sum(axis=space, keepdims=True) for v in (expected * data**2 / (prior + variance), expected)
            ]
            prior *= (totals[0] + SPECTRUM_INERTIA) / (totals[1] + SPECTRUM_INERTIA)
            expected = weight * prior / (prior + variance)
            prior *= _use(expected * data**2 / (prior + variance), expected, SPECTRUM_WIDTH, SPECTRUM_INERTIA)
        share = prior / (prior + variance)
        if not rounds_left:
            break
        whitened = data * share * np.sqrt(weight / prior)
        for axis, basis in enumerate(bases):
            others = tuple(other for other in range(data.ndim) if other != axis)
            shares = share.sum(axis=others)
            typical_modes[axis] = shares @ np.arange(len(shares)) / shares.sum() + 0.5
            used = (along(basis.step_shapes, whitened, axis) ** 2).sum(axis=others)
            expected = basis.step_shapes**2 @ (weight * share).sum(axis=others)
            detail = len(used) / (2 * typical_modes[axis] + 1)  # the finest that is resolved, in points
            steps[axis] = steps[axis] * _use(used, expected, detail / (4 if axis else 2), PLACE_INERTIA)
    mean = np.zeros_like(whole)
    gain = prior / (prior + CAUTION * variance)
    mean[measured], whole[measured] = gain * data, (1 - gain) ** 2 * prior + gain**2 * variance
    shapes = [_at_frames(bases[0].shapes, middles_s, time_s), *(basis.shapes for basis in bases[1:])]
    return Posterior(shapes, mean, whole, evidence, float(share.sum()))


def _at_frames(values: np.ndarray, middles_s: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    below = np.clip(np.arange(len(time_s)) - 1, 0, len(middles_s) - 2)
    share = np.clip((time_s - middles_s[below]) / np.diff(middles_s)[below], -0.5, 1.5)[:, None]
    return (1 - share) * values[below] + share * values[below + 1]


def _rate_1_s(line: Line, mode: float) -> float:
    wavenumber = np.pi * (mode + 1) / (line.size * line.pixel_m)
    return line.diffusivity_m2_s * wavenumber**2 + line.loss_1_s.mean()


def _use(used: np.ndarray, expected: np.ndarray, width: float, inertia: float) -> np.ndarray:
    """MacKay's factor for a prior variance, pooled over a neighbourhood."""
    prior = inertia / (np.sqrt(2 * np.pi) * width) ** used.ndim
    return (scipy.ndimage.gaussian_filter(used, width) + prior) / (
        scipy.ndimage.gaussian_filter(expected, width) + prior
    )


def _amplitudes(
    rise_k: np.ndarray, read: list[tuple[np.ndarray, np.ndarray]], noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's amplitude as the scheme gives it, and the variance of its noise."""
    axes = range(rise_k.ndim)
    data = sum(transform([read[axis][axis == term] for axis in axes], rise_k) for term in axes)
    variance = np.zeros(np.shape(data))
    for covariances in noise.terms:
        spread = [[part @ c for part in pair] for pair, c in zip(read, covariances, strict=True)]
        term = np.zeros_like(variance)
        for p, q in combinations_with_replacement(axes, 2):
            factors = [(spread[a][a == p] * read[a][a == q]).sum(axis=1) for a in axes]
            term += outer([factors[0] * (1 if p == q else 2), *factors[1:]])
        variance += np.abs(term)  # rounding can take a term of low rank below 0
    return np.asarray(data), variance * _excess(np.asarray(data) ** 2 / variance)


def _excess(power: np.ndarray) -> float:
    """Noise that neighbouring pixels share is stronger than their differences show. It is then seen in the
    modes that are fast in time and middling in space, where no source reaches.
    """
    band = power[(slice(len(power) // 2, None), *(slice(n // 8, n // 3 + 1) for n in power.shape[1:]))]
    excess = float(np.median(band)) / 0.4549  # the median of χ² with one degree of freedom
    return min(excess, MOST_EXCESS) if excess > 1.1 + 8 / np.sqrt(band.size) else 1.0


def _log_spectrum(parameters: np.ndarray, modes: Sequence[np.ndarray]) -> np.ndarray:
    """Matérn's along each axis, relative to that of steps or cusps: ln of its level and of
    the steady part's own factor, then ln corner and exponent for each axis.
    """
    parts = [
        np.log1p(k**2) - exponent * np.log1p((k / np.exp(corner)) ** 2)
        for k, (corner, exponent) in zip(modes, parameters[2:].reshape(-1, 2), strict=True)
    ]
    parts[1:] = [
        p + np.log1p((np.pi * CUSP_REACH * k) ** 2) for p, k in zip(parts[1:], modes[1:], strict=True)
    ]
    parts[0][0] += parameters[1]
    return parameters[0] + outer(parts, np.add)


def _fit_spectrum(
    data: np.ndarray, variance: np.ndarray, start: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """Returns the parameters and the evidence. High modes are pooled in bands, which are alike."""
    firsts = [
        np.unique(np.r_[0, np.geomspace(1, n, 40 if data.ndim == 2 else 20)[:-1].astype(int)])
        for n in data.shape
    ]
    firsts = [first[first < n] for first, n in zip(firsts, data.shape, strict=True)]
    power, precision = data**2 / variance, 1 / variance
    for axis, first in enumerate(firsts):
        power, precision = np.add.reduceat(power, first, axis), np.add.reduceat(precision, first, axis)
    sizes = [np.diff(first, append=n) for first, n in zip(firsts, data.shape, strict=True)]
    modes = [first + (size - 1) / 2 for first, size in zip(firsts, sizes, strict=True)]
    count = outer(sizes)
    log_precision = np.log(precision / count)

    def cost(parameters: np.ndarray, weight: np.ndarray | float) -> tuple[float, np.ndarray]:
        ratio = np.exp(np.minimum(_log_spectrum(parameters, modes) + log_precision, 200))
        slope = 0.5 * weight * ratio / (1 + ratio) * (count - power / (1 + ratio))
        gradient = [slope.sum(), slope[0].sum()]
        for axis, (corner, exponent) in enumerate(parameters[2:].reshape(-1, 2)):
            line = slope.sum(axis=tuple(other for other in range(data.ndim) if other != axis))
            beyond = (modes[axis] / np.exp(corner)) ** 2
            gradient += [line @ (2 * exponent * beyond / (1 + beyond)), -line @ np.log1p(beyond)]
        return 0.5 * (weight * (count * np.log1p(ratio) + power / (1 + ratio))).sum(), np.array(gradient)

    lowest = (slice(4),) * data.ndim
    if start is None:
        start = np.r_[np.log(np.mean(data[lowest] ** 2 + variance[lowest])), 0.0, [1.0, 1.5] * data.ndim]
    bounds = [(np.log(variance.min()) - 10, start[0] + 40), (-20, 10), *[(-3, 5), EXPONENTS] * data.ndim]
    options = {"jac": True, "method": "L-BFGS-B", "bounds": bounds, "options": {"ftol": 1e-7}}
    found = scipy.optimize.minimize(cost, start, (1.0,), **options)
    evidence = float(0.5 * power.sum() - found.fun)
    for _ in range(2):
        ratio = np.exp(_log_spectrum(found.x, modes) + log_precision)
        found = scipy.optimize.minimize(cost, found.x, (1 / (1 + ratio / CLEAR),), **options)
    return found.x, evidence
