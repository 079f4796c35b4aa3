"""The posterior of a model's parameters: a normal approximation, and NUTS on a polynomial-chaos surrogate.

The data are the wave's log amplitude and phase at each ring. Its size and phase at the inner radius are
integrated out, so that ring's noise counts once. So is an oscillation that all rings share.
"""

from dataclasses import replace

import numpy as np
import scipy

from labcontrol.core.errors import NoResultError
from labcontrol.methods.angstrom_disk.chaos import design
from labcontrol.methods.angstrom_disk.model import MeasuredBoundary, Model, Profile, log_wave
from labcontrol.methods.angstrom_disk.settings import DiskSettings
from labcontrol.methods.angstrom_disk.surrogate import Inversion, Posterior, sample_surrogate

FITTED_RINGS = 40  # neighbours are averaged down to this many, in the data and in the model
DIFFUSIVITY_RANGE_M2_S = (1e-8, 1e-2)
LEAST_NOISE = 1e-5
# Log-normal priors of the noise terms: a factor on the lock-in's noise, the scatter of gain between rings,
# a misfit that wanders outward as a random walk, and an oscillation that all rings share.
TYPICAL_NOISE, NOISE_LOG_SD = np.array([1.0, 1e-4, 1e-4, 3e-5]), np.array([0.25, 1.5, 1.5, 2.0])
DOUBT, CONFLICT = 4.0, 3.0  # a doubted prior is tried so much wider, and stays so beyond this many deviations


def first_guess_m2_s(settings: DiskSettings, profile: Profile) -> float:
    """The best of a grid, which needs no unwrapped phase."""
    model = MeasuredBoundary(settings, profile, 1.0)
    values = np.array([prior.mean for prior in model.priors])
    measured = profile.amplitude_k[: profile.count]
    weight = 1 / (profile.sd_k[: profile.count] ** 2 + (0.02 * np.abs(measured)) ** 2)
    # Below this the wave would die out between two rings.
    least = 2 * np.pi * profile.step.frequency_hz * np.diff(profile.radius_m[: profile.count]).mean() ** 2 / 2
    low = min(max(least, DIFFUSIVITY_RANGE_M2_S[0]), DIFFUSIVITY_RANGE_M2_S[1] / 10)
    grid, explained = np.geomspace(low, DIFFUSIVITY_RANGE_M2_S[1], 60), []
    for values[0] in np.log(grid):
        wave = np.exp(model.predict(values)[0])
        explained.append(abs(np.sum(weight * wave.conj() * measured)) ** 2 / (weight @ np.abs(wave) ** 2))
    best = int(np.argmax(np.nan_to_num(explained)))
    if best == len(grid) - 1:
        raise NoResultError(
            "The oscillation does not fade or lag outward in the region, so it is no thermal wave from the "
            "centre. Check that the region is not lit by the lamp, and check pixel_m and centre_px."
        )
    if best == 0:
        raise NoResultError("The wave dies out between one ring and the next. Lower the frequency.")
    return float(grid[best])


class Fit:
    def __init__(self, model: Model, profile: Profile, planning: bool = False) -> None:
        """When `planning`, the profile is a forecast, and the priors and noise terms stay as they are."""
        self.model, count = model, profile.count
        groups = np.array_split(np.arange(count), min(count, FITTED_RINGS))
        self._average = np.zeros((len(groups), count))
        for row, group in zip(self._average, groups, strict=True):
            row[group] = profile.pixels[group] / profile.pixels[group].sum()
        self.radius_m, self._measured = (
            self._average @ v[:count] for v in (profile.radius_m, profile.amplitude_k)
        )
        self._sd_k, self._shared_sd_k = (
            np.sqrt(self._average**2 @ profile.sd_k[:count] ** 2),
            profile.shared_sd_k,
        )
        pixels = np.array([profile.pixels[group].sum() for group in groups])
        self._gain_variance = pixels.mean() / pixels

        self._mean, tight = (np.array([getattr(p, name) for p in model.priors]) for name in ("mean", "sd"))
        self.best, self._prior_sd, self._log_noise = self._mean.copy(), tight, np.zeros(len(TYPICAL_NOISE))
        self.contradicted: list[str] = []
        if not planning:
            self._log_noise[1:3] = np.log(30)
            self._descend(3)
            # A wrong prior must not pass for noise, so the noise is first judged under wide ones.
            doubted = np.array([prior.doubted for prior in model.priors])
            self._prior_sd = np.where(doubted, DOUBT * tight, tight)
            for _ in range(3):
                self._fit_noise()
                self._descend(5)
            apart = np.abs(self.best - self._mean) > CONFLICT * np.hypot(tight, self.sd)
            self.contradicted = [
                p.name for p, flag in zip(model.priors, doubted & apart, strict=True) if flag
            ]
            self._prior_sd = np.where(doubted & apart, self._prior_sd, tight)
            self._descend(5)
            self._fit_noise()
        self._descend(8)
        self._judge()

    @property
    def sd(self) -> np.ndarray:
        return np.linalg.norm(self._root, axis=1)

    def quick_draws(self, count: int = 4000) -> np.ndarray:
        """From the normal approximation, [1, draw, parameter]."""
        return (
            self.best + design(count, len(self.best), np.random.default_rng(1), np.inf)[None] @ self._root.T
        )

    def sample(self) -> Posterior:
        """Its draws are [chain, draw, parameter]."""
        problem = Inversion(
            lambda off: self._predict(self._mean + self._prior_sd * off),
            self._target,
            self._covariance(self._log_noise),
            self._standard(self.best - self._mean),
            self._standard_root,
        )
        posterior = sample_surrogate(problem)
        return replace(posterior, draws=self._mean + self._prior_sd * posterior.draws)

    def _standard(self, off: np.ndarray) -> np.ndarray:
        return off / np.where(self._prior_sd > 0, self._prior_sd, 1.0)

    def _predict(self, values: np.ndarray) -> np.ndarray:
        """Log amplitudes, phases, and the levels."""
        with np.errstate(all="ignore"):
            logs, levels = self.model.predict(values)
            logs = log_wave(self._average @ np.exp(logs - logs[0]))
        predicted = np.concatenate([logs.real, logs.imag, levels])
        if not np.isfinite(predicted).all():
            raise NoResultError(
                "The model has no solution near the data. Check the settings and their units."
            )
        return predicted

    def _linearise(self) -> None:
        """Turn the data into a target for the model's logarithm, in a way that holds in noise too."""
        predicted, count = self._predict(self.best), len(self._measured)
        nudges = 1e-3 * np.diag(self._prior_sd)
        self._jacobian = (
            np.column_stack([self._predict(self.best + nudge) - predicted for nudge in nudges]) / 1e-3
        )
        self._log_wave = predicted[:count] + 1j * predicted[count : 2 * count]
        wave = np.exp(np.maximum(self._log_wave.real, -12) + 1j * self._log_wave.imag)
        weight = 1 / (self._sd_k**2 + (1e-3 * np.abs(self._measured)) ** 2 + 1e-300)
        self._fitted = wave * np.sum(weight * wave.conj() * self._measured) / (weight @ np.abs(wave) ** 2)
        relative = self._measured / self._fitted - 1
        self._residual = np.concatenate(
            [relative.real, relative.imag, self.model.levels - predicted[2 * count :]]
        )
        self._target = predicted + self._residual

        both, same = np.eye(2), np.ones((count, count))
        way = np.concatenate([[0], np.cumsum(np.abs(np.diff(wave)) / np.abs(wave[:-1]))])
        shared = np.concatenate([[1 / self._fitted], [1j / self._fitted]])
        shared = np.hstack([shared.real, shared.imag])
        self._white = np.tile(self._sd_k / np.abs(self._fitted), 2)
        covariances = [
            np.diag(self._white**2),
            np.diag(np.r_[self._gain_variance, np.zeros(count)]),
            np.kron(both, np.minimum.outer(way, way) / (way[-1] + 1e-300)),
            shared.T @ shared * np.abs(self._fitted[0]) ** 2,
            np.kron(both, 1e-2 * same + LEAST_NOISE**2 * np.eye(count))
            + shared.T @ shared * self._shared_sd_k**2,
        ]
        levels = len(self.model.levels)
        self._covariances = np.pad(covariances, ((0, 0), (0, levels), (0, levels)))
        self._covariances[-1] += np.diag(np.r_[np.zeros(2 * count), self.model.levels_sd**2])

    def _covariance(self, log_noise: np.ndarray) -> np.ndarray:
        sizes = np.append(TYPICAL_NOISE * np.exp(log_noise), 1.0)
        covariance = np.tensordot(sizes**2, self._covariances, 1)
        covariance.flat[:: len(covariance) + 1] *= 1 + 1e-12
        return covariance

    def _solve(self, log_noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The linearised posterior, in prior deviations: step, triangular factor, and −2 ln evidence."""
        root, dimensions = (
            scipy.linalg.cholesky(self._covariance(log_noise), lower=True, check_finite=False),
            len(self.best),
        )
        data = np.column_stack([self._jacobian, self._residual])
        prior = np.column_stack([np.eye(dimensions), -self._standard(self.best - self._mean)])
        rows = np.vstack([scipy.linalg.solve_triangular(root, data, lower=True, check_finite=False), prior])
        factor = np.asarray(np.linalg.qr(rows, "r"))
        upper = factor[:-1, :-1]
        cost = (
            factor[-1, -1] ** 2
            + 2 * np.log(root.diagonal()).sum()
            + 2 * np.log(np.abs(upper.diagonal())).sum()
        )
        return scipy.linalg.solve_triangular(upper, factor[:-1, -1], check_finite=False), upper, float(cost)

    def _descend(self, most_steps: int) -> None:
        """Gauss-Newton, with steps short enough for the wave's phase and the model's range."""
        for taken in range(most_steps + 1):
            self._linearise()
            step, upper, _ = self._solve(self._log_noise)
            if taken == most_steps or np.linalg.norm(upper @ step) < 0.1:
                break
            change = step * self._prior_sd
            longest = np.array([0.3, 0.4] + [0.75 * prior.sd * DOUBT for prior in self.model.priors[2:]])
            self.best = self.best + change / max(1.0, np.max(np.abs(change) / (longest + 1e-300)))
        self._standard_root = np.linalg.inv(upper)
        self._root = self._prior_sd[:, None] * self._standard_root

    def _fit_noise(self) -> None:
        def cost(log_noise: np.ndarray) -> float:
            return self._solve(log_noise)[2] + float(np.sum((log_noise / NOISE_LOG_SD) ** 2))

        bounds = [(-1, 4), (-4, 7), (-4, 8), (-4, 8)]
        options = {"eps": 1e-3, "ftol": 1e-5, "maxiter": 25}
        self._log_noise = scipy.optimize.minimize(
            cost, self._log_noise, method="L-BFGS-B", bounds=bounds, options=options
        ).x

    def _judge(self) -> None:
        count, size = len(self._measured), np.abs(self._fitted)
        self.ratio, self.lag_rad = np.exp(self._log_wave.real), -self._log_wave.imag
        self.residual = self._residual[: 2 * count].reshape(2, count)
        self.noise = self._white[:count]
        power = np.sum(np.abs(self._measured - self._fitted) ** 2)
        # Less the noise's share, and three deviations of that.
        noise = 2 * np.sum(self._sd_k**2) + 6 * np.sqrt(np.sum(self._sd_k**4))
        self.misfit = float(np.sqrt(max(power - noise, 0.0) / np.sum(size**2)))
