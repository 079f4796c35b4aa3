"""The semi-infinite solid whose face is suddenly held at another temperature (Hu 2021, eq. 7.2):

    T = Ti + (Ts − Ti) erfc(x / 2√(α (t − t0))), with x = row + offset.

Lengths are in pixels here. The parameters are ln α, the offset, t0, Ti and Ts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import erfc

from labcontrol.methods.transient_plane.rows import Cells

LOG_DIFFUSIVITY, OFFSET, CONTACT, INITIAL, SURFACE = range(5)
BLOCKS = 10
STUDENT = 1.15  # Student's 95 % factor for so few blocks, over the normal one


@dataclass(frozen=True)
class Prior:
    mean: np.ndarray
    sd: np.ndarray


def model(parameters: np.ndarray, time_s: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The temperatures, and their slopes with the parameters on the last axis."""
    log_diffusivity, offset, contact_s, initial_k, surface_k = parameters
    age_s = np.maximum(time_s - contact_s, 1e-12)
    reach = 2 * np.sqrt(np.exp(log_diffusivity) * age_s)
    depth = (row + offset) / reach
    share = erfc(depth)
    fall_k = (surface_k - initial_k) * 2 / np.sqrt(np.pi) * np.exp(-np.minimum(depth**2, 700))
    slopes = [fall_k * depth / 2, -fall_k / reach, -fall_k * depth / (2 * age_s), 1 - share, share]
    return initial_k + (surface_k - initial_k) * share, np.stack(slopes, axis=-1)


class Fit:
    """The posterior's mode, and its normal approximation."""

    def __init__(self, cells: Cells, noise_sd_k: float, prior: Prior, start: np.ndarray) -> None:
        self.cells, self._prior = cells, prior
        root = np.sqrt(cells.samples) / noise_sd_k
        evaluated: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def scaled(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if change.tobytes() not in evaluated:
                evaluated.clear()
                parameters = start + change
                parameters[LOG_DIFFUSIVITY] = np.clip(parameters[LOG_DIFFUSIVITY], -60, 60)
                temperature_k, slopes = model(parameters, cells.time_s, cells.row)
                evaluated[change.tobytes()] = (
                    np.r_[root * (temperature_k - cells.temperature_k), (parameters - prior.mean) / prior.sd],
                    np.r_[root[:, None] * slopes, np.diag(1 / prior.sd)],
                )
            return evaluated[change.tobytes()]

        found = least_squares(
            lambda x: scaled(x)[0],
            np.zeros(5),
            lambda x: scaled(x)[1],
            method="lm",
            x_scale="jac",
            max_nfev=60,
        )
        self.best = start + found.x
        self.best[LOG_DIFFUSIVITY] = np.clip(self.best[LOG_DIFFUSIVITY], -60, 60)
        self._residual, self._slopes = (part[:-5] for part in scaled(found.x))
        self.residual_k = -self._residual / root
        self.step_k = float(self.best[SURFACE] - self.best[INITIAL])
        excess = np.mean(self._residual**2) - 1 - 3 * np.sqrt(2 / len(root))
        # Beyond the white noise, as a share of the step.
        self.misfit = float(np.sqrt(max(excess, 0) / np.mean(root**2)) / max(abs(self.step_k), 1e-12))
        self.sd, self.widening = self._spread()

    def _spread(self) -> tuple[np.ndarray, float]:
        """A row's gain, the camera's drift and a fault of the model each bend many cells alike. So the
        variance is also taken from how the fit moves without each block of rows, and each block of frames.
        """
        precision = self._slopes.T @ self._slopes + np.diag(self._prior.sd**-2.0)
        scale = np.diag(precision) ** -0.5
        slopes, precision = self._slopes * scale, precision * np.outer(scale, scale) + 1e-13 * np.eye(5)
        white = np.diag(np.linalg.inv(precision))
        telling = np.abs(self._slopes[:, LOG_DIFFUSIVITY]) / np.sqrt(self.cells.samples) + 1e-300
        jackknives = []
        for place in (self.cells.row, self.cells.time_s):
            order = np.argsort(place, kind="stable")
            weight = np.cumsum((telling * self.cells.samples)[order])
            edges = place[order][np.searchsorted(weight, weight[-1] * np.arange(1, BLOCKS) / BLOCKS)]
            block, variance = np.searchsorted(edges, place), np.zeros(5)
            for inside in (block == k for k in np.unique(block)):
                part = slopes[inside]
                variance += np.linalg.solve(precision - part.T @ part, part.T @ self._residual[inside]) ** 2
            jackknives.append(variance)
        variance = np.maximum(
            white, STUDENT**2 * np.maximum(sum(jackknives) - white, np.maximum(*jackknives))
        )
        return scale * np.sqrt(variance), float(np.sqrt(variance / white)[LOG_DIFFUSIVITY])


def first_guess(cells: Cells, offset: float, contacts_s: np.ndarray) -> np.ndarray:
    """The best of a grid of diffusivities and contact times; the temperatures are linear."""
    cells = cells[np.arange(0, len(cells.row), 1 + len(cells.row) // 1500)]
    mean_k = cells.temperature_k.mean()
    centred_k = cells.temperature_k - mean_k
    best, most = np.array([0.0, offset, contacts_s[0], mean_k, mean_k]), 0.0
    for contact_s in contacts_s:
        age_s = cells.time_s - contact_s
        reach = np.geomspace(0.5, 20 * (cells.row.max() + offset + 1), 30)[:, None]  # at the last frame
        share = erfc((cells.row + offset) / (reach * np.sqrt(age_s / age_s.max())))
        shape = share - share.mean(axis=1, keepdims=True)
        step_k = shape @ centred_k / np.maximum((shape**2).sum(axis=1), 1e-6)
        explained = step_k * (shape @ centred_k)
        if explained[k := explained.argmax()] > most:
            initial_k, most = mean_k - step_k[k] * share[k].mean(), explained[k]
            log_diffusivity = np.log(reach[k, 0] ** 2 / (4 * age_s.max()))
            best = np.array([log_diffusivity, offset, contact_s, initial_k, initial_k + step_k[k]])
    return best
