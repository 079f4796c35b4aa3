"""What all pixels have in common, fitted on a grid of them: flash time, noise, drift and the base's part."""

import math
from dataclasses import dataclass, replace

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.methods.flash.fitting import best_nodes, inverse_gram, lattice, shortened, within
from labcontrol.methods.flash.model import Exposure, Stack, as_slopes, with_nudges
from labcontrol.methods.flash.reduction import FEWEST_BINS, History
from labcontrol.methods.flash.substrate import Spreading, spreading
from labcontrol.numerics.laplace import invert

SIDE = 24
SIGNIFICANT = 5.0  # standard deviations
VAGUE_ECHO = 0.04  # the sd of the share of the base's echo that the pictures show
MOST_DROPPED = 10
CLEAREST = 2e5  # no curve is trusted to more than this many times its noise


@dataclass(frozen=True)
class Common:
    dropped: int  # bins just after the flash that no stack explains, such as those of an afterglow
    exposure: Exposure
    flash_s: float  # as the history's times are counted
    flash_sd_s: float
    noise_k: float  # of one frame
    amplitude: float  # a typical one
    drift_k_s: float
    base: Spreading | None
    nodes: np.ndarray  # the coarse grid
    transforms: np.ndarray  # and its impedances


def fit_common(
    history: History, stack: Stack, lit_s: float, given_s: float | None, pixel_m: float | None
) -> Common:
    """`given_s` is the flash time that the user gave. Without `pixel_m` the base's part is left out."""
    size_m = None if pixel_m is None else pixel_m * np.array(history.shape)
    counts = [min(n, max(SIDE, SIDE**2 // other)) for n, other in (history.shape, history.shape[::-1])]
    few = history.at(
        *(((np.arange(m) + 0.5) * n / m).astype(int) for n, m in zip(history.shape, counts, strict=True))
    )
    joint = _Joint(few, stack, lit_s, given_s)
    joint.solve(size_m)
    dropped, spare = 0, len(history.frames) - FEWEST_BINS
    while dropped < min(MOST_DROPPED, spare) and joint.begins_badly():
        dropped = min(dropped + 1 + dropped // 2, spare)
        joint = _Joint(few.without(dropped), stack, lit_s, given_s, joint)
        joint.solve(size_m)
    return joint.result(dropped)


class _Joint:
    """Gauss-Newton for the common unknowns, with each pixel's own projected out."""

    def __init__(
        self,
        history: History,
        stack: Stack,
        lit_s: float,
        given_s: float | None,
        before: "_Joint | None" = None,
    ) -> None:
        self._history, self._stack, self._given_s = history, stack, given_s
        self._period_s = period_s = history.period_s
        self._earliest_s = max(history.earliest_s, -0.25 * history.times_s.max())
        if given_s is not None:
            self._earliest_s = min(max(self._earliest_s, given_s - 2 * period_s), given_s)
        elif lit_s > period_s:  # a slow rise hides its beginning in the noise
            self._earliest_s -= 10 * period_s
        self._latest_s = 0.4 * history.times_s[int(history.has_baseline), 0]
        self._exposure = Exposure(history, lit_s, self._earliest_s)
        curves = history.change_k.T @ self._exposure.whiten.T
        strength = np.linalg.norm(curves, axis=1) * ~history.dead
        self._live = strength > 0.2 * np.quantile(strength, 0.95)
        if not self._live.any():
            raise NoResultError("Too few pixels respond to the flash.")
        self._curves = curves[self._live]
        self._floor_k = float(np.median(strength[self._live])) / CLEAREST
        self._nodes = stack.coarse_grid()
        self._transforms = stack.impedance(self._nodes, self._exposure.contour.p)
        self.flash_s: float
        if before is not None:
            self.flash_s = float(np.clip(before.flash_s, self._earliest_s, self._latest_s))
        else:
            self.flash_s = self._scan() if given_s is None else min(given_s, self._latest_s)
        shapes = invert(self._transforms, self._kernel(self.flash_s))
        best = best_nodes(self._curves, shapes)
        self._points = self._nodes[best]
        self._amplitudes = (self._curves * shapes[best]).sum(axis=1) / (shapes[best] ** 2).sum(axis=1)
        self._noise_k = self._rough_noise_k(shapes)
        self._residuals = self._curves
        self._flash_sd_s = 0.0
        self._decided = False  # whether many pixels fit, and pin their unknowns down
        self._factors = np.zeros(2)  # of the drift and the base's echo
        self._base: Spreading | None = None

    def solve(self, size_m: np.ndarray | None) -> None:
        for turn in range(14):
            if self._step(0.08, turn, np.zeros((0, *self._curves.shape)))[0]:
                break
        history = self._history
        terms = np.zeros((2, *self._curves.shape))
        terms[0] = self._exposure.whiten @ history.mean_s
        if size_m is not None:
            points, amplitudes = (
                np.tile(self._stack.low, (len(self._live), 1)),
                np.full(len(self._live), np.nan),
            )
            points[self._live], amplitudes[self._live] = self._points, self._amplitudes
            p, last_s = self._exposure.contour.p, history.times_s.max()
            self._base = spreading(self._stack, p, points, amplitudes, history.shape, size_m, last_s)
            if self._base is not None:
                terms[1] = self._base.echo(history.shape, points, amplitudes, self._kernel(self.flash_s))[
                    self._live
                ]
        wanted, assumed = np.array([True, self._base is not None]), np.zeros(2)
        for turn in range(8):
            self._factors, sd = np.zeros(2), np.ones(2)
            settled, self._factors[wanted], sd[wanted] = self._step(0.01, turn, terms[wanted])
            (drift, echo), (drift_sd, echo_sd) = self._factors, sd
            # A term that the data do not call for would only add its noise to every pixel.
            if turn and wanted[1] and not (echo > max(0.15, 3 * echo_sd) and echo < 3):
                wanted[1] = False
            elif turn and wanted[1] and echo_sd > VAGUE_ECHO:  # it is there, and theory knows its size better
                wanted[1], assumed[1] = False, 1.0
                self._curves = self._curves - terms[1]
            # Unless many pixels fit, a drift would stand in for whatever is wrong.
            elif turn and wanted[0] and not (self._decided and abs(drift) > SIGNIFICANT * drift_sd):
                wanted[0] = False
            elif turn and settled:
                break
        self._factors = self._factors * wanted + assumed

    def begins_badly(self) -> bool:
        """Whether the first bins miss in most pixels alike, and by far more than the later ones."""
        shared_k = np.abs(np.median(self._residuals, axis=0))[int(self._history.has_baseline) :]
        chance_k = 4 * 1.25 * self._noise_k / math.sqrt(len(self._residuals))
        later_k = np.sqrt(np.mean(shared_k[len(shared_k) // 2 :] ** 2))
        return bool(shared_k[:3].max() > max(0.3 * self._noise_k + chance_k, 1.5 * later_k))

    def result(self, dropped: int) -> Common:
        flash_s, given_s = self.flash_s, self._given_s
        if given_s is not None and abs(flash_s - given_s) < SIGNIFICANT * self._flash_sd_s:
            flash_s = given_s
        base = replace(self._base, factor=self._factors[1]) if self._base and self._factors[1] else None
        return Common(
            dropped, self._exposure, flash_s, self._flash_sd_s, self._noise_k, self._amplitude(),
            float(self._factors[0]), base, self._nodes, self._transforms,
        )  # fmt: skip

    def _amplitude(self) -> float:
        return float(np.median(np.abs(self._amplitudes))) or 1.0

    def _kernel(self, flash_s: float) -> np.ndarray:
        return self._exposure.whiten @ self._exposure.kernel(flash_s)

    def _scan(self) -> float:
        first_s = self._history.times_s[int(self._history.has_baseline), 0]
        ages_s = first_s - self._latest_s, first_s - self._earliest_s
        candidates_s = first_s - np.geomspace(*ages_s, 3 + int(4 * math.log(ages_s[1] / ages_s[0])))
        some, missed = self._curves[:: 1 + len(self._curves) // 40], []
        for flash_s in candidates_s:
            shapes = invert(self._transforms, self._kernel(flash_s))
            explained = ((some @ shapes.T) ** 2 / ((shapes**2).sum(axis=1) + 1e-300)).max(axis=1)
            missed.append(np.median((some**2).sum(axis=1) - explained))
        return float(candidates_s[np.argmin(missed)])

    def _rough_noise_k(self, shapes: np.ndarray) -> float:
        """From what is too rough for a cooling curve."""
        # Many pixels show by themselves what is signal, whether or not the stack is the right one.
        many = len(self._curves) > 5 * shapes.shape[1]
        smooth = signal_axes(self._curves) if many else principal_axes(shapes, 1e-4)
        smooth = np.column_stack([np.sqrt(self._history.frames), smooth[:, : shapes.shape[1] // 2]])
        rough = self._curves @ np.linalg.qr(smooth, mode="complete")[0][:, smooth.shape[1] :]
        freedom = rough.shape[1]
        variance = np.median((rough**2).sum(axis=1)) / (freedom * (1 - 2 / (9 * freedom)) ** 3)
        return max(math.sqrt(variance), self._floor_k)

    def _step(self, spacing: float, turn: int, terms: np.ndarray) -> tuple[bool, np.ndarray, np.ndarray]:
        """Returns whether it has settled, and the factors of `terms` [term, pixel, bin] with their sd."""
        stack, curves, amplitude = self._stack, self._curves, self._amplitude()
        nodes, index = lattice(stack, self._points, spacing)
        transforms = stack.impedance(with_nudges(nodes), self._exposure.contour.p)
        age_s = self._history.times_s[int(self._history.has_baseline), 0] - self.flash_s
        kernel, nudge_s = self._kernel(self.flash_s), 1e-5 * age_s
        slopes = as_slopes(invert(transforms, kernel))
        later = invert(transforms[:, 0], (self._kernel(self.flash_s + nudge_s) - kernel) / nudge_s)
        inverse = inverse_gram(slopes, self._noise_k / amplitude)
        columns = np.stack([curves, self._amplitudes[:, None] * later[index], *terms], axis=1)
        linear = columns @ (inverse @ slopes).swapaxes(1, 2)[index]
        columns -= linear @ slopes[index]
        grams = columns @ columns.swapaxes(1, 2)

        # A pixel that misses, such as one at the edge of a pocket, has little say.
        expected = self._noise_k**2 * max(curves.shape[1] - 2 - nodes.shape[1], 1)
        mix = np.eye(len(terms) + 2)[0]
        # A pixel that a range holds back says little. One that merely wandered to its end is as good as any.
        pinned = self._noise_k / amplitude * np.sqrt(np.einsum("nii->ni", inverse)[index, 1:]) < 0.05
        at_end = (pinned & ((self._points <= stack.low) | (self._points >= stack.high))).any(axis=1)
        for _ in range(4):
            squares = grams @ mix @ mix
            usual = max(float(np.quantile(squares, 0.1)), expected)
            weights = np.minimum(2.5 * usual / np.maximum(squares, 1e-300), 1) ** 2 * np.where(
                at_end, 1e-4, 1
            )
            total = np.tensordot(weights, grams, 1)
            scale = np.sqrt(np.diag(total)[1:]) + 1e-150
            normal = total[1:, 1:] / np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
            covariance = np.linalg.inv(normal) / np.outer(scale, scale)
            mix[1:] = -covariance @ total[1:, 0]
        sd = self._noise_k * np.sqrt(np.diag(covariance))
        # Misfit is shared between pixels, so it does not average out as noise does.
        excess = max(float(np.median(squares)) / expected - 1.1, 0.0)
        sd *= math.sqrt(1 + excess * min(len(curves), 30))
        flash_s = self.flash_s + float(np.clip(-mix[1], -age_s, 0.4 * age_s))
        flash_s = float(np.clip(flash_s, self._earliest_s, self._latest_s))
        mix[1] = self.flash_s - flash_s
        self.flash_s, self._flash_sd_s = flash_s, float(sd[0])

        own, self._residuals = mix @ linear, mix @ columns
        self._amplitudes = np.maximum(own[:, 0], 1e-3 * amplitude)
        start, spread = nodes[index], inverse[index, 1:, 1:] / self._amplitudes[:, None, None] ** 2
        end = within(stack, start, own[:, 1:] / self._amplitudes[:, None], spread)
        self._points = shortened(start, end, 0.5 / (1 + turn / 4))
        own_sd = self._noise_k * np.sqrt(np.einsum("nii->ni", spread))
        self._decided = bool(np.mean((own_sd.max(axis=1) < 0.1) & (squares < 3 * expected) & ~at_end) > 0.3)
        slack = spacing + own_sd
        still = np.mean((np.abs(end - start) < slack).all(axis=1)) > 0.9
        return bool(still and abs(mix[1]) < max(0.02 * spacing * age_s, sd[0])), -mix[2:], sd[1:]


def principal_axes(shapes: np.ndarray, tolerance: float) -> np.ndarray:
    """[bin, axis]: the few directions that hold all these curves, to that share of their length."""
    units = shapes / np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
    _, sizes, axes = np.linalg.svd(units, full_matrices=False)
    return axes[: max(int((sizes > tolerance * sizes[0]).sum()), 1)].T


def signal_axes(curves: np.ndarray) -> np.ndarray:
    """[bin, axis]: the directions in which many curves have clearly more than noise, strongest first."""
    _, sizes, axes = np.linalg.svd(curves.astype(float), full_matrices=False)
    return axes[sizes > 1.5 * np.median(sizes)].T
