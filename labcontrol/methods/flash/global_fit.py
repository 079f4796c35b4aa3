"""The parameters that all pixels share: flash time, noise, the camera's drift and the base's echo.

On a grid of pixels i, the whitened curves [pixel, bin] are modelled as

    y_i(t) = A_i f(t − t₀; x_i) + d t + e b_i(t) + noise,

where A_i and x_i are the pixel's own amplitude and stack, t₀ is the flash time in s, d the drift in K/s, and
e the share of the base's echo b_i (see `substrate`) that the pictures show. Each Gauss-Newton step projects
out every pixel's own unknowns, and regresses what is left on the shared ones, with robust weights.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.methods.flash.arrays import cell_centres, standard_deviations, thinned
from labcontrol.methods.flash.fitting import (
    LONGEST_STEP,
    best_nodes,
    inverse_gram,
    lattice,
    shortened,
    within,
)
from labcontrol.methods.flash.model import NUDGE, Exposure, Stack, as_slopes, with_nudges
from labcontrol.methods.flash.reduction import FEWEST_BINS, OLDEST_FLASH, History
from labcontrol.methods.flash.subspace import usual_noise_k
from labcontrol.methods.flash.substrate import Spreading, spreading
from labcontrol.numerics.laplace import invert
from labcontrol.numerics.misfit import excess_widening

SIDE = 24  # of the grid of pixels; a narrow picture gets as many in all
RESPONDING_SHARE = 0.2  # of a bright pixel's signal; a fainter one takes no part
HIGHEST_SNR = 2e5  # no curve is trusted to more than this many times its noise
SIGNIFICANT_SDS = 5.0  # to find a drift, or to overrule a given flash time

# Where the flash time may lie:
GIVEN_EARLY_FRAMES = 2  # before a given one
SLOW_EARLY_FRAMES = 10  # before the onset, for a slow rise that hides its beginning in the noise
TOWARD_FIRST_BIN = 0.4  # it moves at most this share of the way to the first bin, where the curve diverges
SCAN_DENSITY, SCAN_PIXELS = 4, 40  # the first guess: candidates for each e-fold of age, and curves to try

# A coarse lattice brings the stacks near. A fine one then gives the terms.
COARSE_SPACING, COARSE_ROUNDS = 0.08, 14
FINE_SPACING, FINE_ROUNDS = 0.01, 8
SETTLED_SHARE = 0.9  # so many pixels must stay within a spacing and their sd
SETTLED_AGE = 0.02  # and the flash time within its sd, or this share of a spacing in ln(age)

# A pixel that misses, such as one at the edge of a pocket, has little say.
REWEIGHTINGS = 4
BEST_SHARE, OUTLIER_FACTOR = 0.1, 2.5  # its weight falls beyond so many times the best pixels' squares
HELD_SD, HELD_WEIGHT = 0.05, 1e-4  # a pixel this precise is held by a range's end, and did not wander there
CHANCE_CHI2 = 1.1  # a reduced χ² up to this is no misfit
SHARING_PIXELS = 30  # so many pixels share one misfit, which therefore does not average out as noise does
# The stack is confirmed if this share of the pixels fit to that reduced χ², with no larger sd.
CONFIRMING_SHARE, CONFIRMING_CHI2, CONFIRMING_SD = 0.3, 3, 0.1

# The base's echo is there if its factor lies between these, and so many sds above 0. Theory gives 1.
FAINTEST_ECHO, STRONGEST_ECHO, ECHO_SDS = 0.15, 3, 3
VAGUE_ECHO_SD = 0.04  # beyond this, theory knows the factor better than the pictures do

# The first bins are dropped while one of them misses by more than each of these.
TESTED_BINS, MOST_DROPPED = 3, 10
TOLERATED_NOISE, CHANCE_SDS = 0.3, 4  # that share of the noise, plus so many sds of the pixels' median
OVER_LATER_BINS = 1.5  # times the miss of the later half


@dataclass(frozen=True)
class GlobalParameters:
    dropped_bins: int  # just after the flash, which no stack explains, such as those of an afterglow
    exposure: Exposure
    flash_s: float  # as the history's times are counted
    flash_sd_s: float
    noise_k: float  # of one frame
    amplitude: float  # a typical one
    drift_k_s: float
    base: Spreading | None
    nodes: np.ndarray  # the coarse grid, [node, unknown]
    impedances: np.ndarray  # [node, p]


@dataclass(frozen=True)
class _Problem:
    history: History
    stack: Stack
    exposure: Exposure
    responding: np.ndarray  # [pixel of the history]
    curves: np.ndarray  # [responding pixel, bin], whitened
    least_noise_k: float
    earliest_s: float  # the bounds of the flash time
    latest_s: float
    nodes: np.ndarray
    impedances: np.ndarray

    def kernel(self, flash_s: float) -> np.ndarray:
        return self.exposure.whiten @ self.exposure.kernel(flash_s)

    def bounded_s(self, flash_s: float) -> float:
        return float(np.clip(flash_s, self.earliest_s, self.latest_s))


class _Term(Enum):
    DRIFT = auto()
    ECHO = auto()


class _Factor(NamedTuple):
    value: float
    sd: float


@dataclass(frozen=True)
class _Iterate:
    """The state of the fit. Arrays begin with the axis of the responding pixels."""

    flash_s: float
    noise_k: float
    points: np.ndarray
    amplitudes: np.ndarray
    residuals: np.ndarray
    flash_sd_s: float = 0.0
    factors: dict[_Term, _Factor] = field(default_factory=dict)
    confirms_stack: bool = False
    settled: bool = False

    @property
    def amplitude(self) -> float:
        return float(np.median(np.abs(self.amplitudes))) or 1.0


def fit_global(
    history: History, stack: Stack, lit_s: float, given_s: float | None, pixel_m: float | None
) -> GlobalParameters:
    """`given_s` is the flash time that the user gave. Without `pixel_m` the base's echo is left out."""
    size_m = None if pixel_m is None else pixel_m * np.array(history.shape)
    rows, columns = (
        cell_centres(pixels, min(pixels, max(SIDE, SIDE**2 // across)))
        for pixels, across in (history.shape, history.shape[::-1])
    )
    sampled = history.at(rows, columns)
    problem = _set_up(sampled, stack, lit_s, given_s)
    first_guess_s = _scan_flash_s(problem) if given_s is None else min(given_s, problem.latest_s)
    fit, drift_k_s, base = _solve(problem, first_guess_s, size_m)

    dropped = 0
    spare = len(history.frames) - FEWEST_BINS
    while dropped < min(MOST_DROPPED, spare) and _first_bins_miss(fit, history.first_lit):
        dropped = min(dropped + 1 + dropped // 2, spare)
        problem = _set_up(sampled.without(dropped), stack, lit_s, given_s)
        fit, drift_k_s, base = _solve(problem, problem.bounded_s(fit.flash_s), size_m)

    flash_s = fit.flash_s
    if given_s is not None and abs(flash_s - given_s) < SIGNIFICANT_SDS * fit.flash_sd_s:
        flash_s = given_s
    return GlobalParameters(
        dropped_bins=dropped,
        exposure=problem.exposure,
        flash_s=flash_s,
        flash_sd_s=fit.flash_sd_s,
        noise_k=fit.noise_k,
        amplitude=fit.amplitude,
        drift_k_s=drift_k_s,
        base=base,
        nodes=problem.nodes,
        impedances=problem.impedances,
    )


def _set_up(history: History, stack: Stack, lit_s: float, given_s: float | None) -> _Problem:
    earliest_s = max(history.earliest_s, -OLDEST_FLASH * history.times_s.max())
    if given_s is not None:
        earliest_s = min(max(earliest_s, given_s - GIVEN_EARLY_FRAMES * history.period_s), given_s)
    elif lit_s > history.period_s:
        earliest_s -= SLOW_EARLY_FRAMES * history.period_s
    exposure = Exposure(history, lit_s, earliest_s)
    curves = history.change_k.T @ exposure.whiten.T
    signal_k = np.linalg.norm(curves, axis=1) * ~history.dead
    responding = signal_k > RESPONDING_SHARE * np.quantile(signal_k, 0.95)
    if not responding.any():
        raise NoResultError("Too few pixels respond to the flash.")
    nodes = stack.coarse_grid()
    return _Problem(
        history=history,
        stack=stack,
        exposure=exposure,
        responding=responding,
        curves=curves[responding],
        least_noise_k=float(np.median(signal_k[responding])) / HIGHEST_SNR,
        earliest_s=earliest_s,
        latest_s=TOWARD_FIRST_BIN * history.first_lit_s,
        nodes=nodes,
        impedances=stack.impedance(nodes, exposure.contour.p),
    )


def _scan_flash_s(problem: _Problem) -> float:
    """The flash time at which the coarse grid explains a few curves best."""
    first_s = problem.history.first_lit_s
    youngest_s, oldest_s = first_s - problem.latest_s, first_s - problem.earliest_s
    count = 3 + int(SCAN_DENSITY * math.log(oldest_s / youngest_s))
    curves = thinned(problem.curves, SCAN_PIXELS)

    def unexplained(flash_s: float) -> float:
        shapes = invert(problem.impedances, problem.kernel(flash_s))
        explained = ((curves @ shapes.T) ** 2 / ((shapes**2).sum(axis=1) + 1e-300)).max(axis=1)
        return np.median((curves**2).sum(axis=1) - explained)

    return float(min(first_s - np.geomspace(youngest_s, oldest_s, count), key=unexplained))


def _solve(
    problem: _Problem, flash_s: float, size_m: np.ndarray | None
) -> tuple[_Iterate, float, Spreading | None]:
    """Returns the fit, the drift in K/s, and the base if its echo shows."""
    fit = _start(problem, flash_s)
    for turn in range(COARSE_ROUNDS):
        fit = _step(problem, fit, {}, COARSE_SPACING, turn)
        if fit.settled:
            break

    ramp_s = problem.exposure.whiten @ problem.history.mean_s
    terms = {_Term.DRIFT: np.tile(ramp_s, (len(problem.curves), 1))}
    base = None
    if size_m is not None and (found := _base_and_echo(problem, fit, size_m)):
        base, terms[_Term.ECHO] = found

    # A term that the data do not call for would only add its noise to every pixel.
    for turn in range(FINE_ROUNDS):
        fit = _step(problem, fit, terms, FINE_SPACING, turn)
        if turn == 0:  # the stacks are still those of the coarse lattice
            continue
        echo = fit.factors.get(_Term.ECHO)
        drift = fit.factors.get(_Term.DRIFT)
        if echo and not max(FAINTEST_ECHO, ECHO_SDS * echo.sd) < echo.value < STRONGEST_ECHO:
            del terms[_Term.ECHO]
            base = None
        elif echo and echo.sd > VAGUE_ECHO_SD:
            problem = replace(problem, curves=problem.curves - terms.pop(_Term.ECHO))
        # Unless the stack is right, a drift would stand in for whatever is wrong.
        elif drift and not (fit.confirms_stack and abs(drift.value) > SIGNIFICANT_SDS * drift.sd):
            del terms[_Term.DRIFT]
        elif fit.settled:
            break

    if base is not None and _Term.ECHO in terms:
        base = replace(base, factor=fit.factors[_Term.ECHO].value, measured=True)
    return fit, fit.factors[_Term.DRIFT].value if _Term.DRIFT in terms else 0.0, base


def _start(problem: _Problem, flash_s: float) -> _Iterate:
    """Each pixel at its best node of the coarse grid."""
    shapes = invert(problem.impedances, problem.kernel(flash_s))
    best = best_nodes(problem.curves, shapes)
    amplitudes = (problem.curves * shapes[best]).sum(axis=1) / (shapes[best] ** 2).sum(axis=1)
    noise_k = max(usual_noise_k(problem.curves, shapes, problem.history.frames), problem.least_noise_k)
    return _Iterate(flash_s, noise_k, problem.nodes[best], amplitudes, residuals=problem.curves)


def _base_and_echo(
    problem: _Problem, fit: _Iterate, size_m: np.ndarray
) -> tuple[Spreading, np.ndarray] | None:
    """None if heat does not spread far in the base."""
    history = problem.history
    points = np.tile(problem.stack.low, (len(problem.responding), 1))
    points[problem.responding] = fit.points
    amplitudes = np.full(len(problem.responding), np.nan)
    amplitudes[problem.responding] = fit.amplitudes
    p = problem.exposure.contour.p
    base = spreading(problem.stack, p, points, amplitudes, history.shape, size_m, history.times_s.max())
    if base is None:
        return None
    return base, base.echo(history.shape, points, amplitudes, problem.kernel(fit.flash_s))[problem.responding]


class _Projection(NamedTuple):
    """Each pixel's columns, regressed on the slopes of its own model at a lattice node.

    The columns are its curve, that curve's derivative along the flash time, and each term.
    """

    nodes: np.ndarray  # [pixel, unknown]
    coefficients: np.ndarray  # [pixel, column, 1 + unknown]
    remainders: np.ndarray  # [pixel, column, bin]
    unit_covariance: np.ndarray  # [pixel, unknown, unknown], for a noise and an amplitude of 1


def _project(problem: _Problem, fit: _Iterate, terms: dict[_Term, np.ndarray], spacing: float) -> _Projection:
    nodes, index = lattice(problem.stack, fit.points, spacing)
    impedances = problem.stack.impedance(with_nudges(nodes), problem.exposure.contour.p)
    kernel = problem.kernel(fit.flash_s)
    slopes = as_slopes(invert(impedances, kernel))
    nudge_s = NUDGE * (problem.history.first_lit_s - fit.flash_s)
    time_slopes = invert(impedances[:, 0], (problem.kernel(fit.flash_s + nudge_s) - kernel) / nudge_s)
    columns = np.stack(
        [problem.curves, fit.amplitudes[:, None] * time_slopes[index], *terms.values()], axis=1
    )
    inverse = inverse_gram(slopes, fit.noise_k / fit.amplitude)
    coefficients = columns @ (inverse @ slopes).swapaxes(1, 2)[index]
    remainders = columns - coefficients @ slopes[index]
    return _Projection(nodes[index], coefficients, remainders, inverse[index, 1:, 1:])


def _regress(
    remainders: np.ndarray, held: np.ndarray, expected_k2: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first column on the others, by iteratively reweighted least squares.

    `expected_k2` is a pixel's sum of squares from noise alone. Returns the coefficients, their sds for a
    noise of 1, and each pixel's sum of squares.
    """
    grams = remainders @ remainders.swapaxes(1, 2)
    coefficients = np.zeros(grams.shape[1] - 1)
    for _ in range(REWEIGHTINGS):
        combination = np.r_[1, -coefficients]
        squares_k2 = grams @ combination @ combination
        usual_k2 = max(float(np.quantile(squares_k2, BEST_SHARE)), expected_k2)
        weights = np.minimum(OUTLIER_FACTOR * usual_k2 / np.maximum(squares_k2, 1e-300), 1) ** 2
        weights[held] *= HELD_WEIGHT
        total = np.tensordot(weights, grams, 1)
        # The columns have different units, so the normal equations are scaled to a diagonal of 1.
        lengths = np.sqrt(np.diag(total)[1:]) + 1e-150
        scales = np.outer(lengths, lengths)
        covariance = np.linalg.inv(total[1:, 1:] / scales + 1e-12 * np.eye(len(lengths))) / scales
        coefficients = covariance @ total[1:, 0]
    return coefficients, np.sqrt(np.diag(covariance)), squares_k2


def _step(
    problem: _Problem, fit: _Iterate, terms: dict[_Term, np.ndarray], spacing: float, turn: int
) -> _Iterate:
    """One Gauss-Newton step, with `terms` [pixel, bin] fitted too. Later turns take shorter steps."""
    stack = problem.stack
    projection = _project(problem, fit, terms, spacing)
    precise = fit.noise_k / fit.amplitude * standard_deviations(projection.unit_covariance) < HELD_SD
    held = (precise & ((fit.points <= stack.low) | (fit.points >= stack.high))).any(axis=1)

    # The shared unknowns. A pixel has spent two degrees of freedom on its amplitude and its level.
    pixels, bins = problem.curves.shape
    expected_k2 = fit.noise_k**2 * max(bins - 2 - len(stack.unknowns), 1)
    (delay_s, *factors), unit_sds, squares_k2 = _regress(projection.remainders, held, expected_k2)
    reduced_chi2 = float(np.median(squares_k2)) / expected_k2
    sharing = min(pixels, SHARING_PIXELS)
    widening = excess_widening(sharing * reduced_chi2, sharing * CHANCE_CHI2, independent=1)
    flash_sd_s, *factor_sds = fit.noise_k * unit_sds * widening
    age_s = problem.history.first_lit_s - fit.flash_s
    flash_s = problem.bounded_s(fit.flash_s + np.clip(delay_s, -age_s, TOWARD_FIRST_BIN * age_s))
    delay_s = flash_s - fit.flash_s

    # Each pixel's own, given those.
    combination = np.r_[1, -delay_s, np.negative(factors)]
    own = combination @ projection.coefficients
    amplitudes = np.maximum(own[:, 0], 1e-3 * fit.amplitude)  # positive, because they divide
    covariance = projection.unit_covariance / amplitudes[:, None, None] ** 2
    end = within(stack, projection.nodes, own[:, 1:] / amplitudes[:, None], covariance)
    sd = fit.noise_k * standard_deviations(covariance)

    confirming = (sd.max(axis=1) < CONFIRMING_SD) & (squares_k2 < CONFIRMING_CHI2 * expected_k2) & ~held
    still = (np.abs(end - projection.nodes) < spacing + sd).all(axis=1)
    time_is_still = abs(delay_s) < max(SETTLED_AGE * spacing * age_s, flash_sd_s)
    return _Iterate(
        flash_s=flash_s,
        noise_k=fit.noise_k,
        points=shortened(projection.nodes, end, LONGEST_STEP / (1 + turn / 4)),
        amplitudes=amplitudes,
        residuals=combination @ projection.remainders,
        flash_sd_s=float(flash_sd_s),
        factors={term: _Factor(float(factors[n]), factor_sds[n]) for n, term in enumerate(terms)},
        confirms_stack=bool(confirming.mean() > CONFIRMING_SHARE),
        settled=bool(still.mean() > SETTLED_SHARE and time_is_still),
    )


def _first_bins_miss(fit: _Iterate, first_lit: int) -> bool:
    """Whether the first bins miss in most pixels alike, and by far more than the later ones."""
    miss_k = np.abs(np.median(fit.residuals, axis=0))[first_lit:]
    median_sd_k = 1.25 * fit.noise_k / math.sqrt(len(fit.residuals))  # √(π/2) times that of a mean
    tolerated_k = TOLERATED_NOISE * fit.noise_k + CHANCE_SDS * median_sd_k
    later_k = np.sqrt(np.mean(miss_k[len(miss_k) // 2 :] ** 2))
    return bool(miss_k[:TESTED_BINS].max() > max(tolerated_k, OVER_LATER_BINS * later_k))
