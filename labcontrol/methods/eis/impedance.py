"""Impedance from a record of voltage and current, with any excitation and no wait for transients.

The transforms of a finite record obey V(s) = Z(s) I(s) + T(s) exactly, where T carries the
difference between the cell's state at the start and at the end. Near each frequency, Z and T are
both expanded in 1/s, 1, s, and relaxations 1/(1 + sτ) with their slow limit 1/s², which makes the
fit linear. How much weight the relaxations may take is averaged over by marginal likelihood.
Nothing ties distant frequencies together, so the spectrum is not forced to obey Kramers-Kronig.
"""

from dataclasses import dataclass

import numpy as np
import scipy

MIN_SAMPLES = 64
MIN_BINS, MAX_BINS = 20, 5000
HALF_WIDTHS = (
    0.115,
    0.23,
    0.46,
    0.92,
    1.84,
)  # of the window, in ln f; a wider one is tried while noise dominates
GOOD_SD = 1.2e-3
FEW_BINS = 150  # so few tell Z from T poorly, and cost little, so a wider window is always tried
EXCITED_POWER = 4.0  # over the noise, in a bin and its neighbours
POLES_PER_DECADE = 4
SHAPE_SCALES = (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)  # prior weight of Z's relaxations, relative to |Z|
TRANSIENT_SCALES = (1e-4, 1e-2, 1.0, 100.0)  # the same for T, relative to the voltage in the window
# The evidence favours priors that are too tight for a cell with one sharp relaxation, whose weights are far
# from normal. The fit itself therefore gets this much more room.
PRIOR_SLACK = 5.0
NOISE_SHARE_LIMIT = 0.3
DISTURBED_VARIANCE_RATIO = 10.0


@dataclass(frozen=True)
class Point:
    frequency_hz: float
    impedance_ohm: complex
    covariance: np.ndarray  # [2, 2] of the real and imaginary parts, in Ω²
    misfit: float  # residual variance over that of the record's noise floor; near 1 if all is well

    @property
    def sd_ohm(self) -> float:
        """Of the real or the imaginary part: their root mean square."""
        return float(np.sqrt(np.trace(self.covariance) / 2))

    @property
    def relative_sd(self) -> float:
        return self.sd_ohm / max(abs(self.impedance_ohm), 1e-300)

    def sd_along(self, direction: complex) -> float:
        unit = np.array([direction.real, direction.imag]) / abs(direction)
        return float(np.sqrt(unit @ self.covariance @ unit))


class Record:
    """Evenly sampled voltage and current; the current's samples are taken `skew_s` after the voltage's."""

    def __init__(self, cell_v: np.ndarray, current_a: np.ndarray, step_s: float, skew_s: float = 0.0) -> None:
        cell_v, current_a = (x - x.mean() for x in (cell_v.astype(float), current_a.astype(float)))
        self.duration_s = len(cell_v) * step_s
        self.frequency_hz = scipy.fft.rfftfreq(len(cell_v), step_s)[1:-1]
        self._volts = scipy.fft.rfft(cell_v)[1:-1]
        self._amps = scipy.fft.rfft(current_a)[1:-1] * np.exp(-2j * np.pi * self.frequency_hz * skew_s)
        self._volts_floor, self._amps_floor = _noise_floor(cell_v), _noise_floor(current_a)
        # The record's two cut ends spread power everywhere, which is no excitation. A slight taper
        # removes it.
        from_end = np.minimum(np.arange(len(cell_v)), np.arange(len(cell_v))[::-1]) / (0.01 * len(cell_v))
        self._excitation = (
            np.abs(scipy.fft.rfft(current_a * np.sin(np.pi / 2 * np.minimum(from_end, 1)) ** 2)[1:-1]) ** 2
        )

    def strongest_hz(self, low_hz: float, high_hz: float) -> float | None:
        """The frequency in that range that carries the most current."""
        first, last = np.searchsorted(self.frequency_hz, [low_hz, high_hz])
        return (
            float(self.frequency_hz[first + np.argmax(np.abs(self._amps[first:last]))])
            if last > first
            else None
        )

    def impedance(self, frequency_hz: float, monte_carlo: np.random.Generator | None = None) -> Point | None:
        """None where the current has nothing but noise.

        With a generator, the noise's share of the covariance comes from random perturbations of
        both channels, in place of the closed form.
        """
        best, tried = None, None
        if not 0.99 * self.frequency_hz[0] <= frequency_hz <= self.frequency_hz[-1]:
            return None
        for half_width in HALF_WIDTHS:
            window = self._window(frequency_hz, half_width)
            if window == tried:
                continue
            tried, point = window, self._fit(frequency_hz, window, monte_carlo)
            few = window.stop - window.start < FEW_BINS
            if point is not None and (best is None or point.sd_ohm < 0.8 * best.sd_ohm):
                best = point
            elif best is not None and not few:
                break
            if best is not None and best.relative_sd < (GOOD_SD / 10 if few else GOOD_SD):
                break
        return best

    def _is_excited(self, frequency_hz: float, noise: float) -> bool:
        """Whether the current has real power at this frequency, and not only the skirt of a line
        beside it.
        """
        around = self._window(frequency_hz, 0.35)
        power = scipy.ndimage.uniform_filter1d(self._excitation[around], 5)
        near = np.abs(self.frequency_hz[around] - frequency_hz) <= max(
            0.02 * frequency_hz, 1 / self.duration_s
        )
        beside = np.abs(np.log(self.frequency_hz[around] / frequency_hz)) < 0.35
        return bool(power[near].mean() > max(EXCITED_POWER * noise, 0.003 * power[beside | near].max()))

    def _window(self, frequency_hz: float, half_width: float) -> slice:
        bins = self.frequency_hz
        centre = int(np.searchsorted(bins, frequency_hz))
        first, last = np.searchsorted(bins, frequency_hz * np.exp([-half_width, half_width]))
        first = max(0, centre - MAX_BINS // 2, min(first, centre - MIN_BINS // 2, len(bins) - MIN_BINS))
        last = min(len(bins), centre + MAX_BINS // 2, max(last, first + MIN_BINS))
        return slice(int(first), int(last))

    def _fit(
        self, frequency_hz: float, window: slice, monte_carlo: np.random.Generator | None
    ) -> Point | None:
        volts, amps = self._volts[window], self._amps[window]
        volts_rms, amps_rms = _rms(volts), _rms(amps)
        if amps_rms == 0:
            return None
        if volts_rms == 0:
            return Point(frequency_hz, 0j, np.zeros((2, 2)), 1.0)
        basis, at_centre = _basis(1j * self.frequency_hz[window] / frequency_hz)
        terms = basis.shape[1]
        readout = np.hstack([np.vstack([at_centre.real, at_centre.imag]), np.zeros((2, terms))])

        # Each pass learns the size of Z, which weighs the current's noise, and the residual's variance.
        size_ohm = volts_rms / amps_rms
        shape_ohm = np.full(len(volts), size_ohm, complex)
        misfit = 1.0
        power = scipy.ndimage.uniform_filter1d(np.abs(amps) ** 2, 9)
        excited = np.ones(len(amps), bool)
        for passes_left in (2, 1, 0):
            variance = (
                misfit * (self._volts_floor + np.abs(shape_ohm) ** 2 * self._amps_floor)
                + (1e-7 * volts_rms) ** 2
            )
            # The most noise that the current can have. Excitation that reaches the floor's band
            # raises the floor.
            amps_noise = np.minimum(self._amps_floor, variance / (np.abs(shape_ohm) ** 2 + 1e-300))
            if not passes_left:
                if not self._is_excited(
                    frequency_hz, float(np.interp(frequency_hz, self.frequency_hz[window], amps_noise))
                ):
                    return None
                # Noise on the current would pass for excitation, and pull Z toward zero. Where there is
                # little else, the current counts as zero and as that much more noise.
                excited = power > EXCITED_POWER * amps_noise
                variance += np.abs(shape_ohm) ** 2 * np.maximum(power - amps_noise, 0) * ~excited
            design = np.hstack([basis * (amps * excited)[:, None], basis])
            weight = np.sqrt(2 / variance)
            weighted = _real(np.column_stack([design, volts]) * weight[:, None])
            triangle = np.asarray(np.linalg.qr(weighted, mode="r"))
            if not passes_left:
                break
            flexible = _solve(triangle, _prior(terms, size_ohm, 1.0, volts_rms, 1.0)[None])
            shape_ohm = basis @ flexible.mean[0, :terms]
            size_ohm = max(float(np.linalg.norm(readout @ flexible.mean[0])), 1e-3 * size_ohm)
            freedom = 2 * len(volts) - flexible.parameters[0]
            ratio = max(misfit * flexible.misfit[0] / (freedom - 2), 1e-12)
            # The floor is known far better than a few residuals are, so it stands unless they contradict it.
            misfit = 1.0 if -3 < np.log(ratio) / np.sqrt(2 / freedom) < 2 else ratio

        priors = np.array(
            [_prior(terms, size_ohm, z, volts_rms, t) for z in SHAPE_SCALES for t in TRANSIENT_SCALES]
        )
        log_evidence = _solve(triangle, priors).log_evidence
        share = np.exp(log_evidence - log_evidence.max())
        likely = share > 1e-4
        share = share[likely] / share[likely].sum()
        fits = _solve(triangle, PRIOR_SLACK * priors[likely])
        values = fits.mean @ readout.T
        value = share @ values
        gain = np.tensordot(share, readout @ fits.covariance, 1)  # [2, parameters]
        covariance = gain @ readout.T + (values - value).T * share @ (values - value)

        # The noise that remains on the current still shrinks Z. Undo that, or give up where it dominates.
        # Where the floor had to be scaled down, anything from none to all of that noise may be the current's.
        part, doubt = (0.5, 0.7) if misfit < 0.5 else (1.0, 0.1)
        noise = _real(basis * (weight * excited * np.sqrt(part * amps_noise))[:, None])
        lever = gain[:, :terms] @ noise.T
        noise_share = float(np.sum(lever**2) / np.trace(gain @ readout.T))
        if not noise_share < NOISE_SHARE_LIMIT:
            return None
        shrinkage = lever @ noise @ (share @ fits.mean)[:terms] / (1 - noise_share)
        if monte_carlo is not None:
            sensitivity = gain @ weighted[:, :-1].T
            on_volts, on_amps = monte_carlo.standard_normal((2, 500, len(volts), 2)) @ [1, 1j]
            perturbed = (
                np.sqrt(self._volts_floor) * on_volts - shape_ohm * np.sqrt(self._amps_floor) * on_amps
            )
            draws = sensitivity @ _real((perturbed * weight * np.sqrt(misfit / 2)).T)
            covariance += np.cov(draws) - sensitivity @ sensitivity.T
        covariance = covariance / (1 - noise_share) ** 2 + doubt**2 * np.outer(shrinkage, shrinkage)
        return Point(frequency_hz, complex(*(value + shrinkage)), covariance, misfit)


@dataclass(frozen=True)
class _Fits:
    """One entry per prior."""

    mean: np.ndarray
    covariance: np.ndarray
    misfit: np.ndarray  # sum of squared weighted residuals
    parameters: np.ndarray  # how many of them the data determine
    log_evidence: np.ndarray


def _solve(triangle: np.ndarray, priors: np.ndarray) -> _Fits:
    """Gaussian linear regression, from the R factor of [design | data] and each prior's standard
    deviations.
    """
    scaled, data = triangle[None, :, :-1] * priors[:, None, :], triangle[:, -1]
    identity = np.broadcast_to(np.eye(priors.shape[1]), (len(priors), *[priors.shape[1]] * 2))
    q, r = np.linalg.qr(np.concatenate([scaled, identity], axis=1))
    inverse = q[:, len(triangle) :]  # of r
    standard = np.einsum("pij,pj->pi", inverse, np.einsum("pki,k->pi", q[:, : len(triangle)], data))
    misfit = ((np.einsum("pki,pi->pk", scaled, standard) - data) ** 2).sum(axis=1)
    log_determinant = np.log(np.abs(np.diagonal(r, axis1=1, axis2=2))).sum(axis=1)
    root = inverse * priors[:, :, None]
    return _Fits(
        mean=standard * priors,
        covariance=root @ root.transpose(0, 2, 1),
        misfit=misfit,
        parameters=priors.shape[1] - (inverse**2).sum(axis=(1, 2)),
        log_evidence=-(misfit + (standard**2).sum(axis=1)) / 2 - log_determinant,
    )


def _prior(terms: int, size_ohm: float, shape: float, size_v: float, transient: float) -> np.ndarray:
    shapes, transients = np.full(terms, shape), np.full(terms, transient)
    shapes[:3], transients[:3] = 10.0, 1000.0
    return np.r_[size_ohm * shapes, size_v * transients]


def _basis(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms at each `s` and at s = i, where each has unit size."""
    slowest, fastest = min(s[0].imag, 1.0) / 10, max(s[-1].imag, 1.0) * 10
    poles = np.geomspace(slowest, fastest, round(POLES_PER_DECADE * np.log10(fastest / slowest)) + 1)
    s = np.r_[s, 1j][:, None]
    terms = np.hstack([1 / s, np.ones_like(s), s, 1 / s**2, np.hypot(1, poles) / (poles + s)])
    return terms[:-1], terms[-1]


def _noise_floor(values: np.ndarray) -> float:
    """Variance of one bin of the transform, from the top half of the spectrum, where little else is."""
    window = np.hanning(len(values))
    power = np.abs(scipy.fft.rfft(values * window)[len(values) // 4 :]) ** 2
    # Like the median, this ignores a few lines; like the mean, it wastes few bins.
    quiet = power[power <= 8 * np.median(power) / np.log(2)]
    return float(quiet.mean() / np.mean(window**2))


def _real(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
