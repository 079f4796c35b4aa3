"""The likelihood of a map (Abreu 2018, eq. 16), with every other unknown integrated out.

The map enters through the full model. The other unknowns enter linearly, around their latest estimate.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from labcontrol.methods.contact import disturbances
from labcontrol.methods.contact.model import Plate
from labcontrol.methods.contact.prefit import FARTHEST_SD, Survey
from labcontrol.methods.contact.priors import OPEN, in_cells

NUDGE = 1e-2
EXACT, ROUGH, BACKWARD = 2e-5, 2e-3, 8e-3  # the solver's tolerances
LONGEST_MOVE_SD = 2.0
# No plate is quite the model's, and cells cannot follow an edge.
CONTRAST_ERROR, CELL_ERROR = 0.01, 0.08  # of the contrast; of its peak, in each cell
CLEAR_SD = 5.0  # a weaker map has no size that the other unknowns could change


@dataclass(frozen=True)
class Anchor:
    """Where the model is linearised."""

    point: np.ndarray  # the unknowns
    bond: float  # the sound bond's contrast
    pattern: np.ndarray  # [mode], the flux over its mean
    widening: float = 1.0  # of the model's error


class Likelihood:
    """Maps are contrasts [map, y, x], and add their resistance to the sound bond's."""

    def __init__(self, survey: Survey, anchor: Anchor, contrast: np.ndarray, has_bond: bool) -> None:
        self._survey, self.anchor, self._has_bond = survey, anchor, has_bond
        self._peak = max(contrast.max(), survey.failing_contrast)
        self.course = course = survey.course.first(survey.modes)
        self._plate = Plate(course.modes, course.duration_s, survey.unknowns, survey.heater)
        self.response = self._plate.response(anchor.point)
        self.impedance_m2k_w = self._plate.impedance_m2k_w(self.response.stack)
        self.bond = self._plate.bond(self.response.stack, survey.grid, anchor.pattern)
        resistance = self._resistances(contrast[None], self.impedance_m2k_w, anchor.bond)
        jumps, self._w = self.bond.solve(resistance, self.bond.source, EXACT)
        self._jumps, self._guess = self.bond.amplitudes(jumps).astype(float), self._w
        self.model_k = self._model_k(anchor.point, anchor.bond, contrast)
        self._residual_k = survey.rise_k[: survey.modes] - self.model_k
        self._whitening = whitening = np.linalg.inv(np.linalg.cholesky(self._covariance()))
        self._slopes, self._scaling, signal = self._linearise(contrast)
        # The solver's error must stay well below the noise, and open gaps magnify it.
        self._fair = float(np.clip(0.1 / (signal + 1) / (1 + 8 * self._peak**2), EXACT, ROUGH))

        white, slopes = np.matvec(whitening, self._residual_k), whitening @ self._slopes
        # Of each mode's bins, only as many combinations as there are nodes depend on the map.
        self._directions, self._sensitivity = np.linalg.qr(whitening @ self.response.basis)
        self._seen = np.vecmat(white, self._directions).ravel()
        self._links = (self._directions.transpose(0, 2, 1) @ slopes).reshape(len(self._seen), -1)
        slopes = slopes.reshape(white.size, -1)
        self._pull = white.ravel() @ slopes - np.r_[anchor.point, 0]
        self._integrate(slopes.T @ slopes + np.eye(len(self._pull)))

    def energy(self, contrast: np.ndarray, exact: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Minus the log likelihood [map], and its gradient."""
        change, w, resistance = self._change(contrast, EXACT if exact else self._fair)
        miss, pull = self._seen - change, self._pull - change @ self._links
        shift = pull @ self._spread
        energy = 0.5 * (np.vecdot(miss, miss) - np.vecdot(pull, shift))
        force = (shift @ self._links.T - miss).reshape(len(contrast), *self._sensitivity.shape[:2])
        source = self.bond.spread((force.transpose(1, 0, 2) @ self._sensitivity).transpose(1, 2, 0))
        _, adjoint = self.bond.solve(resistance, source, BACKWARD)
        by_resistance = (w * adjoint / (1 + resistance * self.bond.middle) ** 2).sum(axis=1)
        return energy, by_resistance * self.impedance_m2k_w / (1 - contrast) ** 2

    def curvature(self, contrast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Roughly the energy's second derivative, as if the bond were uniform near each cell.

        It is the matrix [cell, cell], multiplied on both sides by a map's row of the factors [map, cell].
        """
        modes, (rows, columns), stack = self.course.modes, self.bond.shape, self.response.stack
        resistance = self._resistances(contrast, self.impedance_m2k_w, self.anchor.bond)
        _, w = self.bond.solve(resistance, self.bond.source, BACKWARD, self._w)
        admittance = stack.admittance(np.array([1 / stack.depth_m]), self._plate.nodes).T[..., None]
        local = w / (1 + resistance * self.bond.middle) / (1 + resistance * admittance)
        local *= self.impedance_m2k_w / (1 - contrast[:, None]) ** 2
        profile = np.einsum("mnyx,myx->n", local, contrast + 0.01 * contrast.max() + 1e-12)
        profile /= profile[1]
        moved = self._sensitivity @ profile / np.sqrt(rows * columns)
        table = np.zeros((rows, columns))
        table[modes.down, modes.across] = np.vecdot(moved, moved)
        links = np.einsum("mn,mnk->km", moved, self._links.reshape(*moved.shape, -1))
        taken = modes.field(np.linalg.cholesky(self._spread).T @ links, (rows, columns))
        taken = taken.reshape(len(links), -1)
        matrix = in_cells(table)  # less what the other unknowns can take up
        matrix -= taken.T @ taken / (rows * columns)
        return matrix, local[:, 1].reshape(len(contrast), -1)

    def others(self, contrast: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, ...]:
        """Each map's unknowns, sound bond's contrast and factor: drawn, or without `rng` the likeliest."""
        shift = (self._pull - self._change(contrast, self._fair)[0] @ self._links) @ self._spread
        if rng is not None:
            shift += rng.standard_normal(shift.shape) @ np.linalg.cholesky(self._spread).T
        # The bond's posterior is far from normal, so it is carried over by its rank.
        rank = scipy.special.ndtr(
            (shift[:, -1] - (self._spread @ self._pull)[-1]) / np.sqrt(self._spread[-1, -1])
        )
        bond = np.interp(rank, self._bond_ranks, self._bonds) * self._has_bond
        shift[:, -1] = bond - self.anchor.bond
        return self.anchor.point + shift[:, :-1], bond, np.exp(-shift @ self._scaling)

    def unexplained_k(self, contrast: np.ndarray) -> np.ndarray:
        """[mode, bin]: the residuals, less the starting picture, the camera's gain and uneven heating."""
        residual_k, count = self._residual_of(contrast), self._survey.modes
        weighed = np.vecmat(np.matvec(self._whitening, residual_k), self._whitening)
        # What all bins have in common is the starting picture's variance.
        offset_k = self._survey.noise[:count, 0, -1] * weighed.sum(axis=1)
        return residual_k - offset_k[:, None] - np.matvec(self.causes.covariance()[:count], weighed)

    def _residual_of(self, contrast: np.ndarray) -> np.ndarray:
        """[mode, bin], of one map with the likeliest other unknowns."""
        change = self._change(contrast[None], self._fair)[0][0]
        shift = (self._pull - change @ self._links) @ self._spread
        white = np.matvec(self._directions, change.reshape(len(self._directions), -1))
        change_k = np.linalg.solve(self._whitening, white[..., None])[..., 0]
        return self._residual_k - self._slopes @ shift - change_k

    def next_anchor(self, contrast: np.ndarray) -> Anchor:
        points, bonds, _ = self.others(contrast[None], None)
        move = points[0] - self.anchor.point
        point = self.anchor.point + move * min(1, LONGEST_MOVE_SD / max(abs(move).max(), 1e-12))
        residual_k, count = self._residual_of(contrast), self._survey.modes
        weighed = np.vecmat(np.matvec(self._whitening, residual_k), self._whitening)
        uneven = self.causes.variance[:count, disturbances.FLUX] * np.vecdot(weighed, self.response.direct_k)
        return Anchor(
            np.clip(point, -FARTHEST_SD, FARTHEST_SD),
            float(bonds[0]),
            self._survey.pattern[:count] + uneven,
            self._widening(residual_k),
        )

    def _linearise(self, contrast: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Slopes [mode, bin, unknown] with the sound bond last, how each scales the map, and the map's
        signal in standard deviations.

        Were the unknowns free to scale the anchor's signal, they could stand in for the map itself. So the
        map that is sampled is the apparent one, and `others` gives the factor to the true one.
        """
        point, bond = self.anchor.point, self.anchor.bond
        nudged = [self._model_k(point + nudge, bond, contrast) for nudge in NUDGE * np.eye(len(point))]
        nudged.append(self._model_k(point, bond + NUDGE * (1 - bond) * self._has_bond, contrast))
        slopes = (np.stack(nudged, axis=-1) - self.model_k[..., None]) / NUDGE
        slopes[..., -1] /= 1 - bond
        stronger_k = (self.model_k - self._model_k(point, bond, contrast * (1 - NUDGE))) / NUDGE
        stronger = np.matvec(self._whitening, stronger_k)[1:].ravel()
        signal = float(np.linalg.norm(stronger))
        along = stronger @ (self._whitening @ slopes)[1:].reshape(len(stronger), -1)
        scaling = along / (signal**2 + CLEAR_SD**2)
        return slopes - stronger_k[..., None] * scaling, scaling, signal

    def _widening(self, residual_k: np.ndarray) -> float:
        """The factor on the model's error that the residuals ask for."""
        factors = 1.5 ** np.arange(11)
        whitening, residual_k = self._whitening[1:], residual_k[1:]
        sizes, axes = np.linalg.eigh(whitening @ self._model_error[1:] @ whitening.transpose(0, 2, 1))
        along = np.vecmat(np.matvec(whitening, residual_k), axes)
        variance = np.maximum(1 + (factors[:, None, None] ** 2 - self.anchor.widening**2) * sizes, 1e-12)
        costs = (np.log(variance) + along**2 / variance).sum(axis=(1, 2))
        # Noise that is a little louder than was measured is no reason to doubt the model.
        return float(factors[np.argmax(costs < costs.min() + 10 + 0.002 * along.size)])

    def _covariance(self) -> np.ndarray:
        survey, count = self._survey, self._survey.modes
        response = survey.plate.response(self.anchor.point)
        # With the map's true course in time replaced by the nearest that the linear model knows.
        known = survey.causes.courses_k[:count, :, disturbances.FAILURE :].mean(axis=2)
        amplitude = np.vecdot(known, self.model_k) / np.maximum(np.vecdot(known, known), 1e-300)
        rise_k = survey.rise_k.copy()
        rise_k[:count] += amplitude[:, None] * known - self.model_k
        self.causes = causes = disturbances.separate(
            survey.course, survey.plate, response, rise_k, survey.noise
        )
        # The flux crowds around the edge of a wide gap, so there the cells err more.
        per_mode = CELL_ERROR * self._peak * (1 + self._peak**2) / np.sqrt(np.prod(survey.grid))
        self._model_error = causes.model_covariance(survey.course, CONTRAST_ERROR, per_mode)[:count]
        covariance = survey.noise[:count] + causes.covariance()[:count]
        covariance += self.anchor.widening**2 * self._model_error
        covariance[0] += disturbances.mean_covariance(self.course, survey.mean_error)
        return covariance

    def _integrate(self, precision: np.ndarray) -> None:
        """The sound bond's true prior is replaced by the normal one that gives the same mean and variance."""
        spread = np.linalg.inv(precision)
        mean, variance = self.anchor.bond + (spread @ self._pull)[-1], spread[-1, -1]
        middle, log_sd = self._survey.unknowns.bond_prior
        resistance = self.impedance_m2k_w * np.geomspace(1e-6, 1 / (1 - OPEN), 3000)
        self._bonds = resistance / (resistance + self.impedance_m2k_w)
        # Student's t, so that the data can overrule it.
        log_weight = -4.5 * np.log1p((np.log(resistance / middle) / log_sd) ** 2 / 8)
        log_weight -= 0.5 * (self._bonds - mean) ** 2 / variance
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.sum()
        self._bond_ranks = np.cumsum(weight) - weight / 2
        true_mean = weight @ self._bonds
        true_variance = np.clip(weight @ (self._bonds - true_mean) ** 2, 1e-10, variance)
        if self._has_bond:
            precision[-1, -1] += 1 / true_variance - 1 / variance
            moved, true_moved = mean - self.anchor.bond, true_mean - self.anchor.bond
            self._pull[-1] += true_moved / true_variance - moved / variance
        self._spread = np.linalg.inv(precision)

    def _change(self, contrast: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the whitened data, [map, mode × node], from the map that the model was linearised at."""
        resistance = self._resistances(contrast, self.impedance_m2k_w, self.anchor.bond)
        guess = self._guess if len(self._guess) == len(contrast) else self._w
        jumps, w = self.bond.solve(resistance, self.bond.source, tolerance, guess)
        self._guess = w if np.isfinite(w).all() else self._w
        change = self._sensitivity @ (self.bond.amplitudes(jumps) - self._jumps).T
        return change.reshape(-1, len(contrast)).T, w, resistance

    def _model_k(self, point: np.ndarray, bond: float, contrast: np.ndarray) -> np.ndarray:
        response = self._plate.response(point)
        interface = self._plate.bond(response.stack, self._survey.grid, self.anchor.pattern)
        resistance = self._resistances(contrast[None], self._plate.impedance_m2k_w(response.stack), bond)
        jumps, _ = interface.solve(resistance, interface.source, EXACT / 20, self._w)
        model_k = response.contrast_k(interface.amplitudes(jumps)[0])
        model_k[0] += response.direct_k[0]
        return model_k

    @staticmethod
    def _resistances(contrast: np.ndarray, impedance_m2k_w: float, bond: float) -> np.ndarray:
        return (impedance_m2k_w * (contrast / (1 - contrast) + bond / (1 - bond))).astype(np.float32)[:, None]
