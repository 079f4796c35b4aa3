"""The semi-infinite solid whose face is suddenly held at another temperature (Hu 2021, eq. 7.2):

    T = Ti + (Ts − Ti) erfc(z) + drift (t − t0), with z = (row + offset) / 2√(α (t − t0)).

If the sides lose heat at the rate β, the solid is a fin, and in place of erfc(z) stands

    ½ [e^(−2zs) erfc(z − s) + e^(2zs) erfc(z + s)], with s² = β (t − t0).

Lengths are in pixels here, times in seconds and temperatures in kelvin.
"""

from typing import NamedTuple

import numpy as np
import scipy

# These keep the arithmetic finite wherever a fit may stray.
LEAST_AGE_S, LEAST_DEPTH, LEAST_LOSS, MOST_LOSS, MOST_EXPONENT = 1e-12, -5.0, 1e-8, 400, 700


class Parameters(NamedTuple):
    log_diffusivity: float  # ln α, in pixels² a second
    offset_px: float  # from the face to row 0
    contact_s: float  # t0
    initial_k: float  # Ti
    surface_k: float  # Ts
    drift_k_s: float  # of the camera
    loss_1_s: float | None = None  # β, for a fin

    def vector(self) -> np.ndarray:
        return np.array([value for value in self if value is not None])


class Prediction(NamedTuple):
    temperature_k: np.ndarray  # shaped as times and rows broadcast
    slopes: np.ndarray  # its derivatives, [..., parameter]


def predict(parameters: Parameters, time_s: np.ndarray, row: np.ndarray) -> Prediction:
    log_diffusivity, offset_px, contact_s, initial_k, surface_k, drift_k_s, loss_1_s = parameters
    step_k = surface_k - initial_k
    age_s = np.maximum(time_s - contact_s, LEAST_AGE_S)
    diffusion_length = 2 * np.sqrt(np.exp(log_diffusivity) * age_s)
    depth = (row + offset_px) / diffusion_length
    if loss_1_s is None:
        share = scipy.special.erfc(depth)
        by_depth = -2 / np.sqrt(np.pi) * _decay(depth**2)
    else:
        share, by_depth, by_loss = _fin(depth, loss_1_s * age_s)
    gradient_k = step_k * by_depth
    losing_k_s = 0.0 if loss_1_s is None else step_k * (loss_1_s * by_loss)
    slopes = [
        -gradient_k * depth / 2,
        gradient_k / diffusion_length,
        gradient_k * depth / (2 * age_s) - losing_k_s - drift_k_s,
        1 - share,
        share,
        np.broadcast_to(age_s, share.shape),
    ]
    if loss_1_s is not None:
        slopes.append(step_k * age_s * by_loss)
    return Prediction(initial_k + step_k * share + drift_k_s * age_s, np.stack(slopes, axis=-1))


def _decay(exponent: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(exponent, MOST_EXPONENT))


def _fin(depth: np.ndarray, loss: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fin's share of the step at z and s², and its derivatives by both.

    Below β = 0 it goes on in a straight line, so that noise can scatter β to both sides.
    """
    depth = np.maximum(depth, LEAST_DEPTH)
    root = np.sqrt(np.clip(loss, LEAST_LOSS, MOST_LOSS))
    bell = _decay(depth**2 + root**2)
    minus = _decay(2 * depth * root) * scipy.special.erfc(depth - root)
    plus = bell * scipy.special.erfcx(depth + root)
    by_depth = root * (plus - minus) - 2 / np.sqrt(np.pi) * bell
    by_loss = depth * (plus - minus) / (2 * root)
    share = (minus + plus) / 2 + by_loss * np.minimum(loss - LEAST_LOSS, 0)
    return share, by_depth, by_loss
