"""The semi-infinite solid whose face is suddenly held at another temperature (Hu 2021, eq. 7.2):

    T = Ti + (Ts − Ti) erfc(x / 2√(α (t − t0))), with x = row + offset.

Lengths are in pixels here. The parameters are ln α, the offset, t0, Ti, Ts and the camera's drift. A seventh,
where there is one, is the rate β at which the sides lose heat, and makes the solid a fin.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from labcontrol.methods.transient_plane.reduction import Cells

LOG_DIFFUSIVITY, OFFSET, CONTACT, INITIAL, SURFACE, DRIFT, LOSS = range(7)
BLOCKS = 10
STUDENT = 1.3  # Student's 95 % factor over the normal one; the blocks weigh unevenly, and count as five


@dataclass(frozen=True)
class Prior:
    mean: np.ndarray
    sd: np.ndarray


def model(parameters: np.ndarray, time_s: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The temperatures, and their slopes with the parameters on the last axis."""
    log_diffusivity, offset, contact_s, initial_k, surface_k, drift_k_s = parameters[:LOSS]
    age_s, step_k = np.maximum(time_s - contact_s, 1e-12), surface_k - initial_k
    reach = 2 * np.sqrt(np.exp(log_diffusivity) * age_s)
    depth = (row + offset) / reach
    if len(parameters) > LOSS:
        share, by_depth, by_loss = _fin(depth, parameters[LOSS] * age_s)
        by_age, more = parameters[LOSS] * by_loss, [step_k * age_s * by_loss]
    else:
        share, by_depth, by_age, more = (
            scipy.special.erfc(depth),
            -2 / np.sqrt(np.pi) * _bell(depth**2),
            0.0,
            [],
        )
    fall_k = -step_k * by_depth
    slopes = [
        fall_k * depth / 2,
        -fall_k / reach,
        -fall_k * depth / (2 * age_s) - step_k * by_age - drift_k_s,
    ]
    slopes += [1 - share, share, np.broadcast_to(age_s, share.shape), *more]
    return initial_k + step_k * share + drift_k_s * age_s, np.stack(slopes, axis=-1)


def _bell(square: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(square, 700))


def _fin(depth: np.ndarray, loss: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """½ [e^(−2zs) erfc(z − s) + e^(2zs) erfc(z + s)] with s² = βt, and its slopes with z and βt.

    Below β = 0 it goes on in a straight line, so that noise can scatter β to both sides.
    """
    depth, root = np.maximum(depth, -5.0), np.sqrt(np.clip(loss, 1e-8, 400))
    bell = _bell(depth**2 + root**2)
    less, more = (
        _bell(2 * depth * root) * scipy.special.erfc(depth - root),
        bell * scipy.special.erfcx(depth + root),
    )
    by_loss = depth * (more - less) / (2 * root)
    share = (less + more) / 2 + by_loss * np.minimum(loss - 1e-8, 0)
    return share, root * (more - less) - 2 / np.sqrt(np.pi) * bell, by_loss


class Fit:
    """The posterior's mode, and its normal approximation."""

    def __init__(self, cells: Cells, noise_sd_k: float, prior: Prior, start: np.ndarray) -> None:
        self.cells, self._prior = cells, prior
        root = np.sqrt(cells.samples) / noise_sd_k
        evaluated: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def moved(change: np.ndarray) -> np.ndarray:
            return start + np.r_[np.clip(change[LOG_DIFFUSIVITY], -30, 30), change[1:]]

        def scaled(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if change.tobytes() not in evaluated:
                evaluated.clear()
                temperature_k, slopes = model(moved(change), cells.time_s, cells.row)
                evaluated[change.tobytes()] = (
                    np.r_[
                        root * (temperature_k - cells.temperature_k), (moved(change) - prior.mean) / prior.sd
                    ],
                    np.r_[root[:, None] * slopes, np.diag(1 / prior.sd)],
                )
            return evaluated[change.tobytes()]

        found = scipy.optimize.least_squares(
            lambda x: scaled(x)[0], 0 * start, lambda x: scaled(x)[1], method="lm", x_scale="jac", max_nfev=60
        )
        self.best = moved(found.x)
        self._residual, self._slopes = (part[: len(root)] for part in scaled(found.x))
        step_k = max(abs(self.best[SURFACE] - self.best[INITIAL]), 1e-12)
        square = np.mean(self._residual**2)
        # Both as shares of the step: all of the residuals, and what white noise leaves of them.
        self.scatter = float(np.sqrt(square / np.mean(root**2)) / step_k)
        self.misfit = float(
            np.sqrt(max(square - 1 - 3 * np.sqrt(2 / len(root)), 0) / np.mean(root**2)) / step_k
        )
        self.sd, self.widening = self._spread()

    def _spread(self) -> tuple[np.ndarray, float]:
        """A row's gain, the camera's wander and a fault of the model each bend many cells alike. So the fit
        is moved by leaving out each block of rows, and each block of frames. The variance grows by as much as
        those moves exceed what white noise would cause.
        """
        precision = self._slopes.T @ self._slopes + np.diag(self._prior.sd**-2.0)
        scale = np.diag(precision) ** -0.5
        slopes, precision = (
            self._slopes * scale,
            precision * np.outer(scale, scale) + 1e-13 * np.eye(len(scale)),
        )
        white = np.diag(np.linalg.inv(precision))
        telling = np.abs(self._slopes[:, LOG_DIFFUSIVITY]) * np.sqrt(self.cells.samples) + 1e-300
        excess = np.zeros(len(scale))
        for place in (self.cells.row, self.cells.time_s):
            order = np.argsort(place, kind="stable")
            weight = np.cumsum(telling[order])
            edges = place[order][np.searchsorted(weight, weight[-1] * np.arange(1, BLOCKS) / BLOCKS)]
            block, seen, expected = np.searchsorted(edges, place), 0 * excess, 1e-9 * white
            for inside in (block == k for k in np.unique(block)):
                part = slopes[inside]
                without = np.linalg.inv(precision - part.T @ part)
                seen += (without @ (part.T @ self._residual[inside])) ** 2
                expected += np.abs(np.diag(without) - white)
            excess += seen / expected - 1
        factor = np.sqrt(1 + STUDENT**2 * np.maximum(excess, 0))
        return scale * np.sqrt(white) * factor, float(factor[LOG_DIFFUSIVITY])


def first_guess(cells: Cells, offset: float, contacts_s: np.ndarray) -> np.ndarray:
    """The best of a grid of diffusivities and contact times; the temperatures are linear."""
    cells = cells[np.arange(0, len(cells.row), 1 + len(cells.row) // 1500)]
    mean_k = cells.temperature_k.mean()
    centred_k = cells.temperature_k - mean_k
    best, most = np.array([0.0, offset, contacts_s[0], mean_k, mean_k, 0.0]), 0.0
    for contact_s in contacts_s:
        age_s = cells.time_s - contact_s
        reach = np.geomspace(0.5, 20 * (cells.row.max() + offset + 1), 30)[:, None]  # at the last frame
        share = scipy.special.erfc((cells.row + offset) / (reach * np.sqrt(age_s / age_s.max())))
        shape = share - share.mean(axis=1, keepdims=True)
        step_k = shape @ centred_k / np.maximum((shape**2).sum(axis=1), 1e-6)
        explained = step_k * (shape @ centred_k)
        if explained[k := explained.argmax()] > most:
            initial_k, most = mean_k - step_k[k] * share[k].mean(), explained[k]
            log_diffusivity = np.log(reach[k, 0] ** 2 / (4 * age_s.max()))
            best = np.array([log_diffusivity, offset, contact_s, initial_k, initial_k + step_k[k], 0.0])
    return best
