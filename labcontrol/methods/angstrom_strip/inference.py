"""The fin's thermal wave, and the posterior of its parameters.

θ(x) ∝ cosh(q (L − x)), with q² = (β + iω)/α and the loss rate β = hP/(ρcA) (Hu 2021, §2.2).
The wave's size and phase at the first line are unknowns that are integrated out, so that line's
noise counts once, and not in every ratio.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from labcontrol.core.errors import NoResultError
from labcontrol.methods.angstrom_strip.reduction import MANY_LINES, Profile
from labcontrol.methods.angstrom_strip.warp import Warp
from labcontrol.numerics.nuts import Chains, sample

FITTED_LINES = 96  # neighbours are averaged down to this many, which scales the wave but keeps its shape
LEAST_NOISE = 1e-5
FAR_TIP_M = 1e6
DIFFUSIVITY_RANGE_M2_S = (1e-10, 1.0)


@dataclass(frozen=True)
class NoiseTerm:
    name: str
    label: str
    unit: str
    variance: np.ndarray  # of each residual, along the wave and then across it, when the term is 1
    typical: float
    log_sd: float  # of its log-normal prior
    scale: float = 1.0  # turns the term into its unit


def shape(x_m: np.ndarray, q: np.ndarray | complex, length_m: float) -> np.ndarray:
    """cosh(q (L − x)) up to a factor, in a form that cannot overflow."""
    return np.exp(-q * x_m) + np.exp(-q * (2 * length_m - x_m))


class Fin:
    """The physical parameters are ln α, β/ω, and the tip's distance from its stated place in deviations."""

    def __init__(
        self, profile: Profile, frequency_hz: float, length_m: float | None, length_sd_m: float
    ) -> None:
        self.data = data = _averaged(profile)
        self.omega = 2 * np.pi * frequency_hz
        self._length_m, self._length_sd_m = (length_m, length_sd_m) if length_m else (FAR_TIP_M, 0.0)
        self._member = data.group[:, None] == np.unique(data.group)
        # Scaled at its centre of weight, the wave's size hardly changes with the parameters.
        weight = np.abs(data.amplitude / data.sd) ** 2
        self._x_m = np.r_[data.position_m, weight @ data.position_m / weight.sum()]
        # Without this, computed data would be fitted to their rounding errors.
        self._least_variance = (LEAST_NOISE * np.abs(data.amplitude).max()) ** 2
        self.widening = 1.0  # of the physical parameters' posterior, for residuals that are not independent
        self.best = self._search()
        self._linearise(1 / data.sd**2)
        self.log_noise = np.zeros(len(self.terms))  # of each term over its typical size
        for _ in range(3):
            self._fit_physics()
            self._fit_noise()
        self._fit_physics()
        self._judge()
        if self.widening > 1 and data.kind == "table":
            for _ in range(2):  # the first lines' weight has changed
                self._fit_physics()
                self._fit_noise()
            self._judge()

    def wave(self, x_m: np.ndarray) -> np.ndarray:
        """The fitted wave, relative to the first line."""
        q, length_m = self._wavenumber(self.best), self._length_m + self._length_sd_m * self.best[2]
        return shape(x_m, q, length_m) / shape(np.zeros(1), q, length_m)

    def sample(self) -> tuple[np.ndarray, Chains]:
        """Draws [chain, draw, parameter]: ln α, β/ω, the tip, and then the noise terms."""
        root = np.linalg.cholesky(self.covariance / self.widening**2)
        soft = float(np.linalg.norm(root[1]))  # β is kept positive by a bend about this wide
        warps = [self._warp(k) for k in range(len(self.terms))]

        def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
            physics = self.best + root @ z[:3]
            bend = physics[1] / soft
            physics[1] = soft * np.logaddexp(0, bend)
            log_noise, log_slope, bends = np.array(
                [warp(x) for warp, x in zip(warps, z[3:].tolist(), strict=True)]
            ).T
            value, by_physics, by_noise = self.log_posterior(physics, log_noise)
            slope = scipy.special.expit(bend)
            by_physics[1] = by_physics[1] * slope + (1 - slope) / soft
            value += log_slope.sum() - np.logaddexp(0, -bend)
            return value, np.concatenate([by_physics @ root, by_noise * np.exp(log_slope) + bends])

        chains = sample(log_density, 3 + len(self.terms))
        middle = np.median(chains.draws[..., :3], axis=(0, 1))
        physics = self.best + (middle + self.widening * (chains.draws[..., :3] - middle)) @ root.T
        physics[..., 1] = soft * np.logaddexp(0, physics[..., 1] / soft)
        log_noise = np.stack([warp.many(chains.draws[..., 3 + k]) for k, warp in enumerate(warps)], axis=-1)
        noise = np.exp(log_noise) * [term.typical * term.scale for term in self.terms]
        return np.concatenate([physics, noise], axis=-1), chains

    def log_posterior(
        self, physics: np.ndarray, log_noise: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """With its gradients. The prior is flat in ln α and in β."""
        residual, jacobian = self._residual(physics)
        squares = np.exp(2 * log_noise)
        weight = 1 / (squares @ self._variances + self._least_variance)
        weighted = self._nuisance * weight[:, None]
        # LAPACK directly: at this size NumPy's checks cost more than the algebra.
        root, failed = scipy.linalg.lapack.dpotrf(
            self._nuisance.T @ weighted + self._nuisance_prior, clean=True
        )
        spread = weighted @ scipy.linalg.lapack.dtrtri(root)[0]
        pull = weight * residual - spread @ (residual @ spread)
        off = log_noise / self._prior_sd
        value = (
            np.log(weight).sum()
            - 2 * np.log(root.diagonal()).sum()
            - residual @ pull
            - off @ off
            - physics[2] ** 2
        )
        by_noise = squares * (
            self._variances @ (pull * pull - weight + np.einsum("ij,ij->i", spread, spread))
        )
        by_physics = jacobian @ pull
        by_physics[2] -= physics[2]
        return -np.inf if failed else float(value) / 2, by_physics, by_noise - off / self._prior_sd

    def _warp(self, k: int) -> Warp:
        def along(x: float) -> float:
            return self.log_posterior(
                self.best, np.where(np.arange(len(self.terms)) == k, x, self.log_noise)
            )[0]

        return Warp(along, self.log_noise[k], 5 * self._prior_sd[k])

    def _variance(self) -> np.ndarray:
        return np.exp(2 * self.log_noise) @ self._variances + self._least_variance

    def _wavenumber(self, physics: np.ndarray) -> complex:
        return complex(np.sqrt(self.omega * (physics[1] + 1j) * np.exp(-physics[0])))

    def _model(self, physics: np.ndarray) -> np.ndarray:
        """The wave relative to its centre of weight, and its three derivatives: [4, position]."""
        q, x_m = self._wavenumber(physics), self._x_m
        back_m = 2 * (self._length_m + self._length_sd_m * physics[2]) - x_m
        out, back = np.exp(-q * x_m), np.exp(-q * back_m)
        by_q = -x_m * out - back_m * back
        rows = np.array(
            [
                out + back,
                by_q * (-q / 2),
                by_q * (q / 2 / (physics[1] + 1j)),
                back * (-2 * q * self._length_sd_m),
            ]
        )
        rows /= rows[0, -1]
        rows[1:] -= rows[1:, -1:] * rows[0]
        return rows[:, :-1]

    def _residual(self, physics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along the fitted wave and then across it, with the model's derivatives in the same order."""
        rows = self._model(physics) * self._turned_factor
        rows[0] = self._turned_data - rows[0]
        parts = np.concatenate([rows.real, rows.imag], axis=1)
        return parts[0], parts[1:]

    def _search(self) -> np.ndarray:
        """The best of a grid, which needs no unwrapped phase."""
        data, best, start = self.data, -1.0, np.zeros(3)
        weight = 1 / (data.sd**2 + (0.02 * np.abs(data.amplitude)) ** 2)
        log_alpha = np.log(np.geomspace(*DIFFUSIVITY_RANGE_M2_S, 230))
        for loss in (0.0, 0.3, 1.0, 3.0, 10.0):
            q = np.sqrt(self.omega * (loss + 1j) * np.exp(-log_alpha))
            waves = shape(data.position_m, q[:, None], self._length_m)
            overlap = np.abs((waves.conj() * weight * data.amplitude) @ self._member) ** 2
            explained = (overlap / ((np.abs(waves) ** 2 * weight) @ self._member + 1e-300)).sum(axis=1)
            if explained.max() > best:
                best, start = explained.max(), np.array([log_alpha[explained.argmax()], loss, 0.0])
        if abs(self._wavenumber(start)) * np.ptp(data.position_m) < 0.02:
            raise NoResultError(
                "The oscillation does not fade or lag along the region, "
                "so it is no thermal wave that starts at "
                "the first line. Check that heat flows from x0 to x1, or toward rising positions."
            )
        if abs(self._wavenumber(start)) * self._x_m[-1] > 200:
            raise NoResultError("The wave dies out between one position and the next. Lower the frequency.")
        return start

    def _linearise(self, weight: np.ndarray) -> None:
        """Fix the wave's factor, and the directions in which errors of size and of phase lie."""
        data, wave = self.data, self._model(self.best)[0]
        factors = (
            (wave.conj() * weight * data.amplitude)
            @ self._member
            / ((np.abs(wave) ** 2 * weight) @ self._member + 1e-300)
        )
        factor = self._member @ factors
        fitted = factor * wave
        turn = np.exp(-1j * np.angle(fitted))
        self._turned_factor, self._turned_data, self.size = (
            factor * turn,
            data.amplitude * turn,
            np.abs(fitted),
        )
        columns = np.column_stack([self._member * self.size[:, None], turn * data.shared_sd])
        columns = np.hstack([columns, 1j * columns])
        self._nuisance = np.vstack([columns.real, columns.imag])
        self._nuisance_prior = np.diag(np.tile(np.r_[np.full(len(factors), 1e-2), 1.0], 2))
        self.terms = _noise_terms(data, self.size, self._turned_data - self.size)
        self._variances = np.array([term.variance * term.typical**2 for term in self.terms])
        if data.kind == "table":
            # At the first line a ratio and its model are both 1, so only the residuals' unpatterned
            # part applies.
            self._variances[:, np.tile(data.position_m == 0, 2)] *= 2 / (1 + self.widening**2)
        self._prior_sd = np.array([term.log_sd for term in self.terms])

    def _whitened(self, columns: np.ndarray) -> np.ndarray:
        """Scaled by their noise, less what the linear unknowns can explain; their priors add rows below."""
        root = 1 / np.sqrt(self._variance())[:, None]
        basis = np.linalg.qr(np.vstack([self._nuisance * root, np.sqrt(self._nuisance_prior)]))[0]
        scaled = np.vstack([columns * root, np.zeros((basis.shape[1], columns.shape[1]))])
        return scaled - basis @ (basis.T @ scaled)

    def _fit_physics(self) -> None:
        low, high = np.log(DIFFUSIVITY_RANGE_M2_S)
        with np.errstate(all="ignore"):
            self.best = scipy.optimize.least_squares(
                lambda p: np.r_[self._whitened(self._residual(p)[0][:, None])[:, 0], p[2]],
                self.best,
                lambda p: np.vstack([-self._whitened(self._residual(p)[1].T), [0, 0, 1]]),
                bounds=([low - 1, 0, -20], [high + 1, 1e3, 20]),
                x_scale="jac",
                max_nfev=50,
            ).x
        self._linearise(2 / self._variance().reshape(2, -1).sum(axis=0))

    def _fit_noise(self) -> None:
        def cost(log_noise: np.ndarray) -> tuple[float, np.ndarray]:
            value, _, by_noise = self.log_posterior(self.best, log_noise)
            return -value, -by_noise

        bounds = [(-9, 14)] * len(self.terms)
        self.log_noise = scipy.optimize.minimize(
            cost, self.log_noise, jac=True, method="L-BFGS-B", bounds=bounds
        ).x

    def _judge(self) -> None:
        """Residuals that follow a pattern along the strip are worth fewer independent ones."""
        residual, jacobian = self._residual(self.best)
        count, order = len(self.size), np.argsort(self.data.position_m, kind="stable")
        self.scaled_residual = self._whitened(residual[:, None])[: 2 * count, 0].reshape(2, count)
        ordered = self.scaled_residual[:, order]
        likeness = np.sum(ordered[:, 1:] * ordered[:, :-1]) / (np.sum(ordered**2) + 1e-300)
        if count >= MANY_LINES and likeness > 2.5 / np.sqrt(2 * count):
            self.widening = float(np.sqrt(min((1 + likeness) / (1 - likeness), count / 2)))
        sd = np.sqrt(self._variance())
        power = np.sum((self.scaled_residual.ravel() * sd) ** 2)
        # A table comes with no measure of its noise, so there the patterned part is what counts.
        beyond_noise = power * likeness if self.data.kind == "table" else power - 2 * np.sum(self.data.sd**2)
        self.misfit = float(np.sqrt(max(beyond_noise, 0.0) / (np.sum(self.size**2) + 1e-300)))
        whitened = self._whitened(jacobian.T)
        self.covariance = np.linalg.inv(whitened.T @ whitened + np.diag([1e-4, 1e-6, 1.0])) * self.widening**2


def _noise_terms(data: Profile, size: np.ndarray, residual: np.ndarray) -> list[NoiseTerm]:
    """`residual` is real along the fitted wave, and imaginary across it."""
    none, floor, relative = np.zeros(len(size)), data.sd**2, size**2
    typical, log_sd = (1e-3, 2.0) if len(size) >= MANY_LINES else (5e-3, 0.5)
    gain = NoiseTerm("gain_sd", "Scatter of gain", "", np.r_[relative, none], typical, log_sd)
    phase = NoiseTerm("phase_sd_rad", "Scatter of phase", "rad", np.r_[none, relative], typical, log_sd)
    level = float(np.sqrt(floor.mean()))
    if data.kind != "table":  # the lock-in has measured the additive noise
        return [
            NoiseTerm("noise_k", "Noise of amplitude", "K", np.r_[floor, floor], 1.0, 0.3, level),
            gain,
            phase,
        ]

    # A table does not say whether its scatter is constant or follows the wave. Neighbours tell,
    # whatever the misfit.
    order = np.argsort(data.position_m, kind="stable")
    order = order[data.position_m[order] > 0]
    steps, sizes = np.diff(residual[order]), relative[order][1:] + relative[order][:-1] + 1e-300

    def follows_wave(parts: np.ndarray) -> bool:
        return len(parts) >= MANY_LINES and np.mean(parts**2 / sizes) * np.exp(
            np.log(sizes).mean()
        ) < np.mean(parts**2)

    along = NoiseTerm("ratio_sd", "Scatter of ratio", "", np.r_[floor, none], 1.0, log_sd, level)
    across = NoiseTerm("quadrature_sd", "Scatter of quadrature", "", np.r_[none, floor], 1.0, log_sd, level)
    return [gain if follows_wave(steps.real) else along, phase if follows_wave(steps.imag) else across]


def _averaged(profile: Profile) -> Profile:
    size = -(-len(profile.position_m) // FITTED_LINES)
    if profile.kind != "frames" or size == 1:
        return profile
    count = len(profile.position_m) // size

    def mean(values: np.ndarray) -> np.ndarray:
        return values[: count * size].reshape(count, size).mean(axis=1)

    return replace(
        profile,
        position_m=mean(profile.position_m),
        amplitude=mean(profile.amplitude),
        sd=np.sqrt(mean(profile.sd**2) / size),
        group=profile.group[:count],
    )
