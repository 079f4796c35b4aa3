"""Improves a one-dimensional inversion by `lateral` and `edges`, and allows for what those leave in error.

The uncertainties of these corrections are rules of thumb. Each is an sd of the unknowns' coordinates.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from labcontrol.methods.flash import edges, lateral
from labcontrol.methods.flash.arrays import NEIGHBOUR_PAIRS, row_max, standard_deviations
from labcontrol.methods.flash.fitting import Fit
from labcontrol.methods.flash.model import Model
from labcontrol.methods.flash.posterior import Flag, Inversion, range_flags

PATTERN_SDS = 4  # neighbours' residuals must be correlated by so much more than chance
SMOOTHING_DEPTHS, FINEST_SMOOTHING_PX = 0.3, 0.4  # the Laplacian's smoothing goes with the typical depth
EARLY_POWER = 0.3  # the early part of a curve holds this share of its power
FIRST_BIN_SDS = 20  # the first bin alone gives the amplitude where it differs by so much
AMPLITUDE_RATIOS = (0.5, 2)  # the early amplitude lies between these, times the fitted one
CORRECTION_SD_SHARE = 0.15  # of a correction, taken as its standard uncertainty
CORRECTION_REACH_PX = 5  # a correction passes through zero where its error does not, so neighbours count
LEAST_SD = 0.004  # once heat is seen to flow sideways, no coordinate is known better than this
BESIDE_STEP_SD = 0.1  # for a pixel beside a step that no neighbour's value reaches


def neighbours_share_residuals(inversion: Inversion, fit: Fit) -> bool:
    """As they do where heat flows sideways."""
    usable = ~inversion.dead & _located(inversion)
    residuals = (fit.residuals[:, : lateral.AXES] * usable[:, None]).reshape(*inversion.history.shape, -1)
    products = [np.einsum("yxk,yxk->yx", residuals[a], residuals[b]).ravel() for a, b in NEIGHBOUR_PAIRS]
    covariances = np.concatenate(products).astype(float)
    return bool(covariances.sum() > PATTERN_SDS * np.linalg.norm(covariances))


def allow_for_lateral_flow(
    inversion: Inversion, model: Model, shapes: np.ndarray, curves: np.ndarray, fit: Fit, pixel_m: float
) -> Inversion:
    """`shapes` are the coarse grid's curves, and `fit` is that of `curves`, all along the model's axes."""
    stack = inversion.stack
    shape = inversion.history.shape
    alive = ~inversion.dead
    typical_px = float(np.median(stack.depth_m(fit.points[_located(inversion)]))) / pixel_m
    width_px = float(np.clip(SMOOTHING_DEPTHS * typical_px, FINEST_SMOOTHING_PX, max(max(shape) / 16, 1)))
    amplitude = _early_amplitude(inversion, fit, alive)
    laplacian = lateral.laplacian_of(curves, amplitude, alive, shape, inversion.noise_k, width_px)
    transforms = np.linalg.lstsq(shapes[:, : lateral.AXES], inversion.shared.impedances)[0]
    correction = lateral.correct(model, curves, fit, laplacian, transforms, inversion.noise_k, pixel_m)
    if correction is None:
        return inversion
    corrected = _corrected(inversion, correction)

    depth_px = (stack.depth_m(corrected.points) * math.sqrt(correction.flow_used) / pixel_m).reshape(shape)
    sd = np.where(alive[:, None], fit.sd, np.inf).reshape(*shape, -1)
    rims = edges.find_rims(laplacian, inversion.rises, fit.points.reshape(sd.shape), sd, depth_px)
    if not rims.beside_step.any():
        return corrected
    rounds = math.ceil(2 * (2 * width_px + depth_px[rims.beside_step].max())) + 2  # enough to cross a rim
    return _filled_from_neighbours(corrected, fit, rims, rounds)


def _located(inversion: Inversion) -> np.ndarray:
    """[pixel]: whether the data place at least one unknown, if only at the end of its range."""
    return row_max(inversion.flags <= Flag.AT_LIMIT)


def _early_amplitude(inversion: Inversion, fit: Fit, alive: np.ndarray) -> np.ndarray:
    """From the first part of each curve, before heat has had time to move sideways."""
    frames = inversion.history.frames
    usual_k = inversion.fitted[alive].mean(axis=0) @ inversion.rises
    weights = frames * usual_k

    def measured_over_fitted(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        probe = (inversion.rises @ (weights * bins)).astype(np.float32)
        signal = np.maximum(inversion.fitted @ probe, 1e-20)
        return 1 + fit.residuals @ probe / signal, inversion.noise_k * np.linalg.norm(probe) / signal

    power = np.cumsum(frames * usual_k**2)
    early, _ = measured_over_fitted(power - weights * usual_k < EARLY_POWER * power[-1])
    early = early.astype(float)
    # Beside a thin layer even that is too late.
    first, first_sd = measured_over_fitted(np.arange(len(frames)) <= inversion.history.first_lit)
    ratio = np.where(np.abs(first - early) > FIRST_BIN_SDS * first_sd, first, early)
    return fit.amplitude * np.clip(ratio, *AMPLITUDE_RATIOS)


def _corrected(inversion: Inversion, correction: lateral.Correction) -> Inversion:
    """Where the correction is too noisy, or overshoots a range, the plain fit stands."""
    new = correction.fit
    new_flags = range_flags(inversion.stack, new)
    old_worst = inversion.worst[correction.pixels]
    better = (row_max(new_flags) <= old_worst) & (old_worst <= Flag.AT_LIMIT)
    taken, refused = correction.pixels[better], correction.pixels[~better]
    points = _with_rows(inversion.points, taken, new.points[better])
    covariance = _with_rows(inversion.covariance, taken, new.covariance[better])
    flags = _with_rows(inversion.flags, taken, new_flags[better])

    shift = np.zeros_like(points)
    shift[correction.pixels] = np.abs(new.points - inversion.points[correction.pixels])
    window = (CORRECTION_REACH_PX, CORRECTION_REACH_PX, 1)
    nearby = scipy.ndimage.maximum_filter(shift.reshape(*inversion.history.shape, -1), window)
    extra_sd = CORRECTION_SD_SHARE * nearby.reshape(shift.shape)
    extra_sd[refused] += shift[refused]
    covariance += _diagonal_covariance(extra_sd + LEAST_SD)
    return replace(inversion, points=points, covariance=covariance, flags=flags, lateral_flow=correction.flow)


def _filled_from_neighbours(inversion: Inversion, plain: Fit, rims: edges.Rims, rounds: int) -> Inversion:
    values = np.column_stack([inversion.points, standard_deviations(inversion.covariance)])
    reached, values = edges.carry_over(rims, inversion.worst == Flag.MEASURED, values, rounds)
    carried, carried_sd = np.hsplit(values, 2)

    beside = rims.beside_step.ravel()
    extra_sd = np.zeros_like(inversion.points)
    extra_sd[beside] = BESIDE_STEP_SD + np.abs(inversion.points - plain.points)[beside]
    # Should the step be a slope after all, the truth lies toward the pixel's own estimate.
    extra_sd[reached] = carried_sd + LEAST_SD + 0.5 * np.abs(carried - inversion.points[reached])
    return replace(
        inversion,
        points=_with_rows(inversion.points, reached, carried),
        covariance=_with_rows(inversion.covariance, reached, 0) + _diagonal_covariance(extra_sd),
        flags=_with_rows(inversion.flags, reached[~inversion.dead[reached]], Flag.BESIDE_STEP),
    )


def _with_rows(array: np.ndarray, rows: np.ndarray, values: np.ndarray | int) -> np.ndarray:
    changed = array.copy()
    changed[rows] = values
    return changed


def _diagonal_covariance(sd: np.ndarray) -> np.ndarray:
    return sd[:, :, None] ** 2 * np.eye(sd.shape[1])
