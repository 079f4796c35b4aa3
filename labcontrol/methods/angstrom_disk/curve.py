"""From each step's posterior to one curve 1/α = A T + B."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labcontrol.methods.angstrom_disk.chaos import design
from labcontrol.methods.angstrom_disk.materials import shift_k, shift_slope

STEP_CORRELATION = 0.5  # steps share their pixels and priors, so their errors do not average out fully


@dataclass(frozen=True)
class Point:
    """What one step says."""

    seen_k: float  # the region's mean, as the camera reads it
    seen_range_k: tuple[float, float]
    draws: np.ndarray  # [chain, draw, parameter] of a model
    extra_sd: float  # relative, of α, from errors that leave the fit alone


@dataclass(frozen=True)
class DiffusivityCurve:
    """Arrays are draws. `inverse_s_m2` is 1/α at `at_k`, the true mean temperature of the regions."""

    at_k: np.ndarray
    inverse_s_m2: np.ndarray
    a_s_m2k: np.ndarray
    range_k: tuple[float, float]
    scatter: float = 1.0  # of the steps about the curve, over what their intervals allow

    @property
    def temperature_k(self) -> float:
        return float(np.median(self.at_k))

    @property
    def b_s_m2(self) -> np.ndarray:
        return self.inverse_s_m2 - self.a_s_m2k * self.at_k

    def diffusivity_m2_s(self, temperature_k: float) -> np.ndarray:
        """At that very temperature, so the camera's uncertainty of temperature is part of the spread."""
        inverse = self.inverse_s_m2 + self.a_s_m2k * (temperature_k - self.at_k)
        return 1 / np.maximum(inverse, 0.05 * self.inverse_s_m2)


def join(points: Sequence[Point], scale_sd: float) -> DiffusivityCurve:
    """Steps are joined on the camera's scale of temperature, whose error they all share."""
    shape = points[-1].draws.shape[:-1]
    normals = design(int(np.prod(shape)), 3 + 3 * len(points), np.random.default_rng(0), np.inf).T
    local = [_on_camera_scale(point, normals[3 + k]) for k, point in enumerate(points)]
    seen_k, camera, scatter = (
        float(np.mean([p.seen_k for p in points])),
        points[-1].draws[..., 2].ravel(),
        1.0,
    )
    inverse, slope = local[0]
    if len(points) > 1:
        whiten = [np.linalg.inv(np.linalg.cholesky(np.cov(pair))) for pair in local]
        rows = np.vstack([w @ [[1, p.seen_k - seen_k], [0, 1]] for w, p in zip(whiten, points, strict=True)])
        target = np.concatenate([w @ pair.mean(axis=1) for w, pair in zip(whiten, local, strict=True)])
        solve = np.linalg.pinv(rows)
        scatter = float(np.sqrt(np.sum((target - rows @ solve @ target) ** 2) / (len(target) - 2)))
        errors = np.sqrt(STEP_CORRELATION) * np.tile(normals[1:3], (len(points), 1))
        errors += np.sqrt(1 - STEP_CORRELATION) * normals[3 + len(points) :]
        inverse, slope = solve @ (target[:, None] + max(scatter, 1.0) * errors)
        camera = camera - camera.mean() + np.mean([p.draws[..., 2].mean() for p in points])
    scale = np.exp(-2 * scale_sd * normals[0])
    at_k = seen_k + camera * shift_k(seen_k)
    ends_k = np.array([min(p.seen_range_k[0] for p in points), max(p.seen_range_k[1] for p in points)])
    low_k, high_k = ends_k + np.median(camera) * shift_k(ends_k)
    a_s_m2k = scale * slope / (1 + camera * shift_slope(np.array(seen_k)))
    return DiffusivityCurve(
        at_k.reshape(shape),
        (scale * inverse).reshape(shape),
        a_s_m2k.reshape(shape),
        (low_k, high_k),
        scatter,
    )


def _on_camera_scale(point: Point, normal: np.ndarray) -> np.ndarray:
    """Draws of 1/α, and of its slope against the temperature that the camera reads."""
    log_diffusivity, fall, camera = point.draws[..., :3].reshape(-1, 3).T
    inverse = np.exp(point.extra_sd * np.resize(normal, len(fall)) - log_diffusivity)
    true_k = point.seen_k + camera * shift_k(point.seen_k)
    return np.array([inverse, inverse * fall / true_k * (1 + camera * shift_slope(np.array(point.seen_k)))])
