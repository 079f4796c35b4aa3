"""From the binned curves to each pixel's stack, with its uncertainty or the reason why it has none."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from labcontrol.methods.flash import edges, lateral
from labcontrol.methods.flash.fitting import DOUBTFUL_SD, Fit, refine, rivals, row_max, search, widen
from labcontrol.methods.flash.global_fit import Common, fit_common, principal_axes, signal_axes
from labcontrol.methods.flash.model import Model, Stack
from labcontrol.methods.flash.reduction import History
from labcontrol.methods.flash.settings import FlashSettings
from labcontrol.numerics.laplace import invert

WIDEST_SD = 0.2  # of a coordinate: about that share of the value
WORST_MISFIT = 0.04  # of a curve's length
FAINTEST, NOISIEST = 0.03, 6.0  # of a usual pixel's signal, and times its noise
LEFT_OVER = 0.15  # of a correction for sideways flow, taken as its standard uncertainty
SIDEWAYS_SD = 0.004  # once heat is seen to flow sideways, no coordinate is known better than this
OTHER_VARIANCE = 4.0  # of the rival to the model, whose residuals are this much larger than noise


class Flag(IntEnum):
    MEASURED = 0
    BESIDE_STEP = 1
    AT_LIMIT = 2
    UNRESOLVED = 3
    NO_FIT = 4
    DEAD = 5


@dataclass
class Inversion:
    """Arrays begin with the axis of the pixels."""

    history: History
    stack: Stack
    common: Common
    noise_k: float
    points: np.ndarray
    covariance: np.ndarray
    flags: np.ndarray  # [pixel, unknown]
    amplitude: np.ndarray
    probability: np.ndarray  # that the one-dimensional model explains the pixel
    misfit: np.ndarray  # the residuals' root mean square over the noise
    # The one-dimensional fit and its residuals as [pixel, axis], and [axis, bin] to turn them into time.
    fitted: np.ndarray
    rises: np.ndarray
    residuals: np.ndarray
    residual_axes: np.ndarray
    flow: float = 0.0

    @property
    def valid(self) -> np.ndarray:
        return self.flags <= Flag.BESIDE_STEP

    @property
    def worst(self) -> np.ndarray:
        return row_max(self.flags)


def invert_history(
    history: History, stack: Stack, settings: FlashSettings, lag_s: float = 0.0, quick: bool = False
) -> Inversion:
    """A `quick` one leaves out the lateral diffusion above the unknowns."""
    given_s = None if settings.flash_time_s is None else settings.flash_time_s + lag_s - history.onset_s
    pixel_m = settings.pixel_m if settings.lateral else None
    common = fit_common(history, stack, settings.lit_s, given_s, pixel_m)
    whole, history = history, history.without(common.dropped)
    whiten, size = common.exposure.whiten, len(stack.unknowns)

    # Every curve that the stack can give lies along a few axes. The others hold noise alone.
    kernel = common.exposure.kernel(common.flash_s)
    plain = invert(common.transforms, kernel)
    shapes = plain @ whiten.T
    clarity = common.amplitude * float(np.median(np.linalg.norm(shapes, axis=1))) / common.noise_k
    smooth = principal_axes(shapes, float(np.clip(0.03 / clarity, 1e-6, 1e-5)))[:, : len(whiten) - 1]
    axes = np.linalg.qr(np.column_stack([np.sqrt(history.frames), smooth]), mode="complete")[0][:, 1:]
    count = min(max(smooth.shape[1], size + 2), axes.shape[1])
    shapes = shapes @ axes[:, :count]
    projection = (whiten.T @ axes).astype(np.float32)
    everything = history.change_k.T @ projection
    if common.drift_k_s:
        everything -= (common.drift_k_s * history.mean_s @ projection).astype(np.float32)
    curves = np.ascontiguousarray(everything[:, :count])
    strength = np.sqrt(np.einsum("nk,nk->n", curves, curves))
    dead = history.dead | (strength < FAINTEST * np.quantile(strength[~history.dead], 0.9))
    noise_k, variance, roughness = _noise(everything[:, count:], dead, common.noise_k)
    curves[dead] = curves[np.argmin(dead)]  # so that they cost no search

    model = Model(stack, common.exposure.contour.p, axes[:, :count].T @ whiten @ kernel)
    points = search(model, curves, common.nodes, shapes)
    fit = refine(model, curves, points, noise_k, common.amplitude, rough=True)
    if common.base is not None:
        curves -= common.base.echo(history.shape, fit.points, fit.amplitude, model.kernel)
    fit = refine(model, curves, fit.points, noise_k, common.amplitude)
    ambiguous = rivals(curves, fit, variance, common.nodes, shapes)
    widen(model, fit, noise_k, common.amplitude)
    fit.covariance *= (variance / noise_k**2)[:, None, None]
    dead |= _blinking(roughness.reshape(history.shape)) | (fit.amplitude < FAINTEST * common.amplitude)

    everything[:, :count] = fit.residuals
    squares, freedom = np.einsum("nk,nk->n", everything, everything), max(axes.shape[1] - size - 1, 1)
    chi2 = squares / variance
    odds = 0.5 * chi2 * (1 - 1 / OTHER_VARIANCE) - 0.5 * freedom * math.log(OTHER_VARIANCE)
    probability = 1 / (1 + np.exp(np.clip(odds, -50, 50)))
    flags = _flags(stack, fit, ambiguous)
    flags[(squares > (WORST_MISFIT * strength) ** 2) & (probability < 1e-3)] = Flag.NO_FIT
    flags[dead] = Flag.DEAD
    # What misses the data by some amount may miss the truth by as much, in a direction that the fit absorbs.
    widening = 1 + (1 - probability) ** 2 * np.maximum(chi2 - freedom, 0)
    result = Inversion(
        history, stack, common, noise_k, fit.points.copy(), fit.covariance * widening[:, None, None], flags,
        fit.amplitude, probability, np.sqrt(chi2 / freedom), curves - fit.residuals,
        np.linalg.lstsq(shapes, plain)[0], everything, axes.T,
    )  # fmt: skip
    if pixel_m is not None and not quick and _patterned(result, fit):
        transforms = np.linalg.lstsq(shapes[:, : lateral.AXES], common.transforms)[0]
        _allow_sideways(result, model, curves, fit, transforms, pixel_m)
    if common.base is not None and common.base.factor == 1 and not (result.flow or quick):
        # The base's echo was only hinted at, and the layers above show no sideways flow at all.
        return invert_history(whole, stack, settings.model_copy(update={"lateral": False}), lag_s)
    return result


def _noise(rough: np.ndarray, dead: np.ndarray, guess_k: float) -> tuple[float, np.ndarray, np.ndarray]:
    """A usual pixel's noise in one frame; every pixel's variance; and its own figure over the usual one."""
    plain = guess_k, np.full(len(rough), guess_k**2), np.ones(len(rough))
    if rough.shape[1] < 8 or (~dead).sum() < 200:
        return plain
    # Curves that the stack cannot give reach into these axes too.
    shared = signal_axes(rough[np.flatnonzero(~dead)[:: 1 + len(rough) // 1000]]).astype(np.float32)
    if shared.size:
        rough = rough - rough @ shared @ shared.T
    freedom = rough.shape[1] - shared.shape[1]
    own = np.einsum("nk,nk->n", rough, rough).astype(float) / freedom
    low, middle, high = np.quantile(own[~dead][:: 1 + len(own) // 10_000], [0.16, 0.5, 0.84]) + 1e-30
    usual = middle / (1 - 2 / (9 * freedom)) ** 3  # from the median of χ² to its mean
    if not 0.5 < usual / guess_k**2 < 2:  # as when the data have less noise than the model has error
        return plain
    # A pixel's own figure counts as far as pixels differ by more than chance.
    chance = 2 / (freedom - 1)
    real = max((math.log(high / low) / 2) ** 2 - 1.1 * chance, 0.0)
    return math.sqrt(usual), usual + real / (real + chance) * (own - usual), own / usual


def _blinking(roughness: np.ndarray) -> np.ndarray:
    """Far noisier than most, and than its neighbours: an edge in the sample is rough along its length."""
    rows, columns = np.nonzero(roughness > NOISIEST**2)
    padded, found = np.pad(roughness, 1, constant_values=1), np.zeros(roughness.shape, bool)
    around = np.sort([padded[rows + 1 + down, columns + 1 + across] for down, across in edges.AROUND], axis=0)
    found[rows, columns] = roughness[rows, columns] > 10 * around[-2]
    return found.ravel()


def _flags(stack: Stack, fit: Fit, ambiguous: np.ndarray | bool = False) -> np.ndarray:
    sd, flags = fit.sd, np.zeros(fit.points.shape, np.uint8)
    held = (fit.points < stack.low + 1e-9) | (fit.points > stack.high - 1e-9)
    # When a range's end holds one unknown, the others make up for it, unless the data pin them down.
    flags[held | (row_max(held)[:, None] & ((np.abs(fit.pull) > 3 * sd) | (sd > DOUBTFUL_SD)))] = (
        Flag.AT_LIMIT
    )
    flags[ambiguous | ~(sd < np.minimum(WIDEST_SD, (stack.high - stack.low) / 4))] = Flag.UNRESOLVED
    return flags


def _patterned(result: Inversion, fit: Fit) -> bool:
    """Whether neighbours share their residuals, as they do where heat flows sideways."""
    usable = (result.worst < Flag.DEAD) & (-row_max(-result.flags.astype(int)) <= Flag.AT_LIMIT)
    residuals = (fit.residuals[:, : lateral.AXES] * usable[:, None]).reshape(*result.history.shape, -1)
    pairs = (residuals[1:], residuals[:-1]), (residuals[:, 1:], residuals[:, :-1])
    shared = np.concatenate([np.einsum("yxk,yxk->yx", a, b).ravel() for a, b in pairs]).astype(float)
    return bool(shared.sum() > 4 * np.linalg.norm(shared))


def _early_amplitude(result: Inversion, fit: Fit, live: np.ndarray) -> np.ndarray:
    """From the first part of each curve, before heat has had time to move sideways."""
    frames = result.history.frames
    usual = result.fitted[live].mean(axis=0) @ result.rises
    power = np.cumsum(frames * usual**2)
    weights, factor = frames * usual, np.ones(len(live))
    windows = power - weights * usual < 0.3 * power[-1], np.arange(len(frames)) <= result.history.has_baseline
    for clear_by, window in zip((0, 20), windows, strict=True):
        probe = (result.rises @ (weights * window)).astype(np.float32)
        signal = np.maximum(result.fitted @ probe, 1e-20)
        # Beside a thin layer even that is too late, and the first bin alone is used where it clearly differs.
        earlier, sd = 1 + fit.residuals @ probe / signal, result.noise_k * np.linalg.norm(probe) / signal
        factor = np.where(np.abs(earlier - factor) > clear_by * sd, earlier, factor)
    return fit.amplitude * np.clip(factor, 0.5, 2)


def _allow_sideways(
    result: Inversion, model: Model, curves: np.ndarray, fit: Fit, transforms: np.ndarray, pixel_m: float
) -> None:
    from scipy import ndimage

    stack, shape, size = result.stack, result.history.shape, fit.points.shape[1]
    worst = result.worst.copy()
    live, placed = worst < Flag.DEAD, result.flags.min(axis=1) <= Flag.AT_LIMIT
    typical_px = float(np.median(stack.depth_m(fit.points[placed]))) / pixel_m
    width_px = float(np.clip(0.3 * typical_px, 0.4, max(max(shape) / 16, 1)))
    found = lateral.laplacian(
        curves, _early_amplitude(result, fit, live), live, shape, result.noise_k, width_px
    )
    correction = lateral.correct(model, curves, fit, found, transforms, result.noise_k, pixel_m)
    if correction is None:
        return
    new, result.flow = correction.fit, correction.flow
    flags, shift = _flags(stack, new), np.zeros_like(fit.points)
    shift[correction.pixels] = np.abs(new.points - fit.points[correction.pixels])
    # Where the correction is too noisy, or overshoots a range, the plain fit stands, in doubt by all of it.
    better = (row_max(flags) <= worst[correction.pixels]) & (worst[correction.pixels] <= Flag.AT_LIMIT)
    pixels, others = correction.pixels[better], correction.pixels[~better]
    result.points[pixels], result.covariance[pixels] = new.points[better], new.covariance[better]
    result.flags[pixels] = flags[better]
    # A correction passes through zero where its error does not, so its neighbours' size counts too.
    doubt = LEFT_OVER * ndimage.maximum_filter(shift.reshape(*shape, size), (5, 5, 1)).reshape(-1, size)
    doubt[others] += shift[others]
    result.covariance += (doubt + SIDEWAYS_SD)[:, :, None] ** 2 * np.eye(size)

    depth_px = (stack.depth_m(result.points) * math.sqrt(correction.used) / pixel_m).reshape(shape)
    sd = np.where(live[:, None], fit.sd, np.inf).reshape(*shape, size)
    rims = edges.find_rims(found, result.rises, fit.points.reshape(sd.shape), sd, depth_px)
    if not rims.spoiled.any():
        return
    values = np.column_stack([result.points, np.sqrt(np.einsum("nii->ni", result.covariance))])
    rounds = math.ceil(2 * (2 * width_px + depth_px[rims.spoiled].max())) + 2
    pixels, values = edges.carry_over(rims, result.worst == Flag.MEASURED, values, rounds)
    # Should the step be a slope after all, the truth lies toward the pixel's own estimate.
    doubt = np.zeros_like(result.points)
    doubt[rims.spoiled.ravel()] = 0.1 + np.abs(result.points - fit.points)[rims.spoiled.ravel()]
    doubt[pixels] = values[:, size:] + SIDEWAYS_SD + 0.5 * np.abs(values[:, :size] - result.points[pixels])
    result.points[pixels], result.covariance[pixels] = values[:, :size], 0
    result.covariance += doubt[:, :, None] ** 2 * np.eye(size)
    result.flags[pixels[live[pixels]]] = Flag.BESIDE_STEP
