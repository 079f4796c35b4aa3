"""The map's posterior: a climb to its peak, then Hamiltonian Monte Carlo until the chains agree."""

from typing import NamedTuple

import numpy as np
import scipy

from labcontrol.methods.contact.hamiltonian import Hamiltonian, mixing
from labcontrol.methods.contact.likelihood import Anchor, Likelihood
from labcontrol.methods.contact.modes import cosines
from labcontrol.methods.contact.prefit import Survey
from labcontrol.methods.contact.priors import Flat, Patches, Prior, in_cells

CHAINS = 4
CLIMBS, CLIMB_STEPS = 3, 6
# Below the prior's step there is no slope to climb, so a failure that a move overshot would be lost.
LONGEST_CLIMB = 0.7  # in one step, of the field where the bond has failed
WARM_UP = (8, 14, 20)  # draws, after each lot of which the mass matrix is made anew
FELT_FROM, RARELY_FELT = 0.08, 0.2
FIRST_DRAWS, MOST_DRAWS = 80, 1000  # of each chain
R_HAT_LIMIT, ESS_LIMIT = 1.05, 100.0
# In cosine transforms of one cell, so that a result does not depend on the machine's speed. It is about 35 s.
MOST_WORK, OVERHEAD = 5e8, 2000
CEILING = 100.0  # times the threshold: a better bond cannot be told from a perfect one


class Draws(NamedTuple):
    """Arrays [chain, draw, ...]."""

    fields: np.ndarray  # [..., y, x]
    points: np.ndarray  # the other unknowns
    bond: np.ndarray  # the sound bond's contrast
    factor: np.ndarray  # on the map's contrast
    impedance_m2k_w: np.ndarray
    flux_w_m2: np.ndarray


class Posterior:
    def __init__(self, survey: Survey, flat: bool) -> None:
        self.survey, self._flat = survey, flat
        self._rng = np.random.default_rng(1)
        self._spent = 0.0
        quick = survey.course.modes.first(survey.modes).field(
            survey.causes.contrast[: survey.modes], survey.grid
        )
        contrast = np.clip(quick - np.quantile(quick, 0.3), 0, 0.9)
        everywhere = float(np.clip(survey.mean_contrast - contrast.mean(), 0, 0.95))
        # The flat prior knows no sound bond, so its map holds that too.
        contrast = np.minimum(contrast + flat * everywhere, 0.95)
        anchor = Anchor(survey.point, 0.0 if flat else everywhere, survey.pattern[: survey.modes])
        self._typical, self._peak = 0.0, np.empty(0)  # both come with the prior
        for _ in range(CLIMBS):
            self._choose_prior(contrast)
            self.likelihood = Likelihood(survey, anchor, contrast, has_bond=not flat)
            self._peak = self._climb(self._peak)
            contrast = self.contrast(self._peak)[0]
            anchor = self.likelihood.next_anchor(contrast)

    def sample(self) -> tuple[Draws, dict[str, float], bool]:
        """Also the diagnostics, and whether they pass."""
        sampler = self._warm_up()
        lots = [self._completed(sampler.draw(FIRST_DRAWS, self._rng))]
        while True:
            draws = Draws(*(np.concatenate(parts, axis=1) for parts in zip(*lots, strict=True)))
            done = draws.bond.shape[1]
            conductance = self.conductance_w_m2k(draws).reshape(CHAINS, done, -1)
            failed = np.mean(conductance < self.survey.unknowns.failure_below_w_m2k, axis=2)
            mixed = mixing(np.dstack([conductance, failed, draws.flux_w_m2]))
            per_draw = self._work(sampler) / (done + WARM_UP[-1])
            affordable = int((MOST_WORK - self._spent) / per_draw) - done - WARM_UP[-1]
            more = min(max(done // 2, FIRST_DRAWS // 2), affordable, MOST_DRAWS - done)
            converged = mixed.r_hat <= R_HAT_LIMIT and mixed.ess >= ESS_LIMIT
            if converged or more < 10:
                report = {"r_hat": mixed.r_hat, "ess": mixed.ess, "divergences": sampler.divergences}
                return draws, report, converged
            lots.append(self._completed(sampler.draw(more, self._rng)))

    def contrast(self, fields: np.ndarray) -> np.ndarray:
        """[map, y, x]"""
        return self.prior.contrast(fields.reshape(-1, *self.survey.grid))[0]

    def conductance_w_m2k(self, draws: Draws, shape: tuple[int, int] | None = None) -> np.ndarray:
        """[chain, draw, y, x], in the cells or on a finer grid, which places an edge within a cell."""
        down, across = (
            (cosines(n, fine).T @ cosines(n, n) / n).astype(np.float32)
            for n, fine in zip(self.survey.grid, shape or self.survey.grid, strict=True)
        )
        if self._flat:  # its field is not smooth
            contrast = down @ self.prior.contrast(draws.fields)[0] @ across.T
        else:
            contrast = self.prior.contrast(down @ draws.fields @ across.T)[0]
        contrast = np.clip(contrast * draws.factor.astype(np.float32)[..., None, None], 0, 0.9999)
        bond = draws.bond[..., None, None]
        resistance = draws.impedance_m2k_w[..., None, None] * (contrast / (1 - contrast) + bond / (1 - bond))
        return 1 / np.maximum(resistance, 1 / (CEILING * self.survey.unknowns.failure_below_w_m2k))

    def _warm_up(self) -> Hamiltonian:
        fields, step = np.tile(self._peak, (CHAINS, 1, 1)), 0.1
        for stage, count in enumerate(WARM_UP):
            contrast, slope = self.prior.contrast(fields.reshape(-1, *self.survey.grid))
            if stage:  # the peak is not typical of the posterior
                mean = contrast.mean(axis=0)
                self.likelihood = Likelihood(
                    self.survey, self.likelihood.next_anchor(mean), mean, not self._flat
                )
            curvature, factors = self.likelihood.curvature(contrast)
            factors = factors * slope.reshape(factors.shape)
            # A sound cell feels the data only while it nears the step. Weighed down for that, a few such
            # cells would pin the field's long waves.
            if not self._flat:
                failing = scipy.ndimage.binary_dilation(
                    np.median(contrast, axis=0) > FELT_FROM * self._typical
                )
                factors[:, ~failing.ravel()] *= RARELY_FELT
            curvature *= factors.T @ factors / len(factors)
            curvature += self._precision
            sampler = Hamiltonian(self._energy, curvature, fields[:, -1], step)
            fields, step = sampler.draw(count, self._rng, tune=True)[:, count // 3 :], sampler.step
            self._spent += self._work(sampler) * (stage + 1 < len(WARM_UP))
        sampler.divergences = 0
        return sampler

    def _work(self, sampler: Hamiltonian) -> float:
        bond = self.likelihood.bond
        return (bond.iterations + 4 * sampler.gradients) * (bond.source.size + OVERHEAD)

    def _completed(self, fields: np.ndarray) -> Draws:
        """Draws the unknowns that were integrated out."""
        survey, anchor = self.survey, self.likelihood.anchor
        others = [
            self.likelihood.others(self.contrast(fields[:, n]), self._rng) for n in range(fields.shape[1])
        ]
        points, bond, factor = (np.stack(part, axis=1) for part in zip(*others, strict=True))
        impedance, flux = survey.scales(anchor.point, points)
        return Draws(
            fields.reshape(*bond.shape, *survey.grid).astype(np.float32),
            points,
            bond,
            factor,
            impedance,
            flux,
        )

    def _choose_prior(self, contrast: np.ndarray) -> None:
        survey = self.survey
        # Only a failure that is wider than the blur shows its true contrast.
        peak = contrast >= contrast.max() / 2
        cell_m = np.divide(survey.course.modes.size_m, survey.grid)
        resolved = bool(
            contrast.any()
            and scipy.ndimage.distance_transform_edt(np.pad(peak, 1), cell_m).max() > survey.blur_m
        )
        self.resolved: bool = self.resolved if self._typical else resolved
        least = survey.failing_contrast * (0.7 if self.resolved else 2.2)
        typical = min(max(float(np.median(contrast[peak])), least), 0.95)
        if typical < 1.05 * self._typical:  # it only grows, because the peak understates a faint failure
            return
        self._typical = typical
        self.prior: Prior = (
            Flat(survey.grid, survey.failing_contrast)
            if self._flat
            else Patches(survey.grid, typical, self.resolved, survey.blind)
        )
        self._precision = in_cells(self.prior.precision)
        self._peak = self.prior.field(contrast).ravel()

    def _energy(self, fields: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        maps = fields.reshape(-1, *self.survey.grid)
        contrast, slope = self.prior.contrast(maps)
        energy, gradient = self.likelihood.energy(contrast, exact)
        pull = scipy.fft.idctn(
            self.prior.precision * scipy.fft.dctn(maps, axes=(1, 2), norm="ortho"), axes=(1, 2), norm="ortho"
        )
        return energy + 0.5 * (maps * pull).sum(axis=(1, 2)), (gradient * slope + pull).reshape(fields.shape)

    def _climb(self, field: np.ndarray) -> np.ndarray:
        """Gauss-Newton steps, of which several lengths are tried at once."""
        curvature, (factors,) = self.likelihood.curvature(self.contrast(field))
        (level,), (gradient,) = self._energy(field[None], True)
        for _ in range(CLIMB_STEPS):
            slope = self.prior.contrast(field)[1] * factors
            factor = scipy.linalg.cho_factor(
                slope[:, None] * curvature * slope + self._precision, check_finite=False
            )
            move, contrast = (
                scipy.linalg.cho_solve(factor, gradient, check_finite=False),
                self.prior.contrast(field)[0],
            )
            farthest = abs(move[contrast >= contrast.max() / 2]).max()
            tried = field - np.outer([1, 0.6, 0.3, 0.1, 0.03], move / max(1, farthest / LONGEST_CLIMB))
            levels, gradients = self._energy(tried, True)
            best = np.argmin(levels)
            if not levels[best] < level - 0.5:
                break
            field, level, gradient = tried[best], levels[best], gradients[best]
        return field
