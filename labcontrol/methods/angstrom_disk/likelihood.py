"""How probable the rings' wave is, given a model's parameters and the sizes of the noise terms.

The data are one real vector: the wave's log amplitude at each ring, its phase at each ring, and the model's
levels. They are normal about the model's. The wave's size and phase at the inner radius are integrated out,
so that ring's noise counts once. So is an oscillation that all rings share.
"""

from dataclasses import dataclass

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.methods.angstrom_disk.model import Model, Profile, log_wave

FITTED_RINGS = 40  # neighbours are averaged down to this many, in the data and in the model
LEAST_NOISE = 1e-5  # relative; else computed data would be fitted to their rounding errors
FACTOR_VARIANCE = 1e-2  # of the wave's size and phase about those fitted, which leaves them free
FACTOR_ERROR = 1e-3  # of each amplitude in that fit, so that the strongest rings do not decide it alone
WEAKEST_LOG_WAVE = -12  # a weaker one is taken as this, so that it can be divided by
NUDGE_SDS = 1e-3  # of a prior, for derivatives


@dataclass(frozen=True)
class NoiseTerm:
    """Its `log_noise` is the logarithm of its size over the typical one, and has a normal prior."""

    typical: float
    log_sd: float
    bounds: tuple[float, float]
    start: float = 0.0


# Two of them start large, because the first guess misses the wave by far more than the noise.
NOISE_TERMS = (
    NoiseTerm(1.0, 0.25, (-1, 4)),  # a factor on the lock-in's noise
    NoiseTerm(1e-4, 1.5, (-4, 7), start=np.log(30)),  # the scatter of gain between rings
    NoiseTerm(1e-4, 1.5, (-4, 8), start=np.log(30)),  # a misfit that wanders outward as a random walk
    NoiseTerm(3e-5, 2.0, (-4, 8)),  # an oscillation that all rings share
)
TYPICAL_NOISE = np.array([term.typical for term in NOISE_TERMS])


class Problem:
    """A model, and the region's rings that it must match, averaged by their pixels."""

    def __init__(self, model: Model, profile: Profile) -> None:
        self.model = model
        self.prior_mean = np.array([prior.mean for prior in model.priors])
        self.stated_sd = np.array([prior.sd for prior in model.priors])
        count = profile.count
        groups = np.array_split(np.arange(count), min(count, FITTED_RINGS))
        self._average = np.zeros((len(groups), count))
        for row, group in zip(self._average, groups, strict=True):
            row[group] = profile.pixels[group] / profile.pixels[group].sum()
        self.radius_m = self._average @ profile.radius_m[:count]
        self.amplitude_k = self._average @ profile.amplitude_k[:count]
        self.sd_k = np.sqrt(self._average**2 @ profile.sd_k[:count] ** 2)
        self.shared_sd_k = profile.shared_sd_k
        self.pixels = np.array([profile.pixels[group].sum() for group in groups])

    def predict(self, parameters: np.ndarray) -> np.ndarray:
        """Log amplitudes, phases, and the levels."""
        with np.errstate(all="ignore"):
            logs, levels = self.model.predict(parameters)
            logs = log_wave(self._average @ np.exp(logs - logs[0]))
        predicted = np.concatenate([logs.real, logs.imag, levels])
        if not np.isfinite(predicted).all():
            raise NoResultError(
                "The model has no solution near the data. Check the settings and their units."
            )
        return predicted


class Likelihood:
    """Linearised about some parameters. `jacobian` is [datum, parameter], per `prior_sd` of each."""

    def __init__(self, problem: Problem, about: np.ndarray, prior_sd: np.ndarray) -> None:
        self.problem = problem
        self.about = about
        predicted = problem.predict(about)
        changes = [problem.predict(about + nudge) - predicted for nudge in NUDGE_SDS * np.diag(prior_sd)]
        self.jacobian = np.column_stack(changes) / NUDGE_SDS

        measured_k = problem.amplitude_k
        self.log_ratio, self.phase_rad, levels = np.split(predicted, [len(measured_k), 2 * len(measured_k)])
        wave = np.exp(np.maximum(self.log_ratio, WEAKEST_LOG_WAVE) + 1j * self.phase_rad)
        weight = 1 / (problem.sd_k**2 + (FACTOR_ERROR * np.abs(measured_k)) ** 2 + 1e-300)
        self.fitted_k = wave * np.sum(weight * wave.conj() * measured_k) / (weight @ np.abs(wave) ** 2)
        # Not the data's own logarithm, which noise would bias where the wave is weak.
        self.relative_error = measured_k / self.fitted_k - 1
        self.relative_sd = problem.sd_k / np.abs(self.fitted_k)
        level_error = problem.model.levels - levels
        self.residual = np.concatenate([self.relative_error.real, self.relative_error.imag, level_error])
        self.target = predicted + self.residual
        self._covariances = self._unit_covariances(wave)

    def covariance(self, log_noise: np.ndarray) -> np.ndarray:
        sizes = np.append(TYPICAL_NOISE * np.exp(log_noise), 1.0)
        covariance = np.tensordot(sizes**2, self._covariances, 1)
        covariance.flat[:: len(covariance) + 1] *= 1 + 1e-12  # positive definite despite rounding
        return covariance

    def _unit_covariances(self, wave: np.ndarray) -> np.ndarray:
        """[term, datum, datum]: that of each noise term at size 1, and last the part that is known."""
        problem = self.problem
        rings = len(wave)
        both_parts = np.eye(2)
        white = np.diag(np.tile(self.relative_sd, 2) ** 2)
        gain = np.diag(np.r_[problem.pixels.mean() / problem.pixels, np.zeros(rings)])
        path = np.concatenate([[0], np.cumsum(np.abs(np.diff(wave)) / np.abs(wave[:-1]))])  # of ln(wave)
        random_walk = np.kron(both_parts, np.minimum.outer(path, path) / (path[-1] + 1e-300))
        offsets = np.concatenate([[1 / self.fitted_k], [1j / self.fitted_k]])  # of 1 K, in either phase
        offsets = np.hstack([offsets.real, offsets.imag])
        offset = offsets.T @ offsets
        shared = offset * np.abs(self.fitted_k[0]) ** 2
        known = np.kron(both_parts, FACTOR_VARIANCE + LEAST_NOISE**2 * np.eye(rings))
        known += offset * problem.shared_sd_k**2

        levels = len(problem.model.levels)
        covariances = np.pad([white, gain, random_walk, shared, known], ((0, 0), (0, levels), (0, levels)))
        covariances[-1] += np.diag(np.r_[np.zeros(2 * rings), problem.model.levels_sd**2])
        return covariances
