"""The heater's flux in time and space, from a sound plate, by a Kalman filter (Abreu 2018, §6.2).

As in the paper, the flux is a random walk in time. The filter runs on each cosine mode alone, because a sound
plate does not couple them. Its state is the flux at all knots in time, of which the plate's temperatures are
linear functions; so its last state is the smoothed history, with the covariance that the prior needs.
"""

import numpy as np

from labcontrol.methods.contact import disturbances
from labcontrol.methods.contact.model import FLUX, Plate
from labcontrol.methods.contact.reduction import Course
from labcontrol.methods.contact.stack import UNIFORM, Stack, contour_until
from labcontrol.methods.contact.unknowns import Unknowns
from labcontrol.numerics.laplace import Contour

KNOTS = 16
WALKS = 3.0 ** np.arange(-6, 2)  # how far the flux may wander in the whole time, over its size
PATTERN_WALK = 0.03
REPEATABILITY = 0.02  # of the heater, from one run to the next


def kalman(
    covariance: np.ndarray, rows: np.ndarray, readings: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Several filters side by side, each from a state of zero with `covariance` [filter, state, state].

    `rows` [filter, step, state] predict the `readings` [filter, step], whose noise has that `variance`.
    Returns the last state, its covariance, and minus twice the log likelihood.
    """
    state, cost = np.zeros(covariance.shape[:2]), np.zeros(len(covariance))
    for step in range(rows.shape[1]):
        row = rows[:, step]
        linked = np.matvec(covariance, row)
        spread = np.vecdot(row, linked) + variance[:, step]
        innovation = readings[:, step] - np.vecdot(row, state)
        gain = linked / spread[:, None]
        state = state + gain * innovation[:, None]
        covariance = covariance - gain[:, :, None] * linked[:, None]
        cost += np.log(spread) + innovation**2 / spread
    return state, covariance, cost


class MeasuredHeater:
    """The flux that a sound plate of the same layers must have had. It follows those layers' properties."""

    def __init__(self, course: Course, sound: Course, unknowns: Unknowns) -> None:
        self._course, self._sound, self._unknowns = course, sound, unknowns
        longest_s = max(course.duration_s, sound.duration_s)
        self.contour = contour_until(longest_s)
        self.knots_s = longest_s * np.linspace(0, 1, KNOTS) ** 2
        self._hats, self._sound_hats = self._hat_kernels(course), self._hat_kernels(sound)
        # Radiators change most while they warm up, so the walk is even in √t, like the knots.
        self._walk = np.minimum.outer(*[np.linspace(0, 1, KNOTS)] * 2)
        within_s = np.linspace(0.5, 1, 200) * course.duration_s
        self._mean = np.array([np.interp(within_s, self.knots_s, hat).mean() for hat in np.eye(KNOTS)])
        unknowns.add(FLUX, 1.0, REPEATABILITY)
        unknowns.add("heating_start_s", 1.0, 1.0)

        rows = self._rows(unknowns.nominal, UNIFORM, self._sound_hats)[0]
        self._size_w_m2 = sound.rise_k[0, -1] / rows[-1].sum()
        self._chosen_walk = WALKS[[np.argmin(self._filter_mean(unknowns.nominal, WALKS)[2])]]
        history, covariance, _ = self._filter_mean(unknowns.nominal, self._chosen_walk)
        self.flux_w_m2, self._covariance, self.failing = self._filter_pattern(history[0], covariance[0])

    @property
    def pattern(self) -> np.ndarray:
        """[mode]: the flux over its mean."""
        return self.flux_w_m2 @ self._mean / (self.flux_w_m2[0] @ self._mean)

    @property
    def history_sd_w_m2(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self._covariance[0]), 0))

    def kernel(self, point: np.ndarray) -> np.ndarray:
        late_s = self._course.start_sd_s * point[self._unknowns.index["heating_start_s"]]
        return np.tensordot(self._history(point), self._hats, 1) * (1 - self.contour.p * late_s)

    def mean_flux_w_m2(self, point: np.ndarray) -> float:
        """Over the second half of the heating."""
        return float(self._history(point) @ self._mean)

    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """What the flux's pattern does to the sample, [mode, bin], and the covariance of all it does."""
        rows = self._rows(self._unknowns.nominal, self._course.modes.wavenumber_1_m, self._hats)
        rise_k = np.matvec(rows, self.flux_w_m2)
        rise_k[0] = 0.0  # the mean is `kernel`'s
        covariance = rows @ self._covariance @ rows.transpose(0, 2, 1)
        return rise_k, covariance + REPEATABILITY**2 * rise_k[:, :, None] * rise_k[:, None]

    def _history(self, point: np.ndarray) -> np.ndarray:
        history = self._filter_mean(self._unknowns.stack(point), self._chosen_walk)[0][0]
        return history * self._unknowns.value(FLUX, point)

    def _hat_kernels(self, course: Course) -> np.ndarray:
        """[knot, bin, s], for a flux of 1 at one knot that falls in straight lines to 0 at the next."""
        ramps = []
        for knot_s in self.knots_s:
            since_s = course.instants_s - knot_s
            # Taking off its value at time 0 takes off most of the contour's error.
            ramp = self.contour.step_kernel(since_s) - (since_s > 0)[:, None] * self.contour.step_kernel(
                self.knots_s[1] / 40
            )
            ramps.append(course.averaging @ ramp / self.contour.p)
        risen = -np.diff(ramps, axis=0) / np.diff(self.knots_s)[:, None, None]
        step = course.averaging @ self.contour.step_kernel(course.instants_s)
        return -np.diff(np.concatenate([step[None], risen, 0 * step[None]]), axis=0)

    def _rows(self, stack: Stack, wavenumber_1_m: np.ndarray, hats: np.ndarray) -> np.ndarray:
        """[mode, bin, knot]"""
        bonded = stack.with_bond(self._unknowns.meant_bond_m2k_w)
        return np.tensordot(bonded.impedance(wavenumber_1_m, self.contour.p), hats.T, 1).real

    def _filter_mean(self, stack: Stack, walks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sound = self._sound
        filmed_s = sound.time_s - sound.instants_s[0]
        variance = sound.frame_variance_k2[0] / sound.frames + disturbances.onset_variance_k2(sound)
        variance += disturbances.WANDER_K2_S * np.gradient(filmed_s) + (3e-4 * sound.rise_k[0, -1]) ** 2
        return _filter_with(
            self._size_w_m2**2 * (4 + walks[:, None, None] ** 2 * self._walk),
            self._rows(stack, UNIFORM, self._sound_hats),
            [(np.ones_like(filmed_s), disturbances.FREE_K2), (filmed_s, disturbances.DRIFT_K_S**2)],
            sound.rise_k[:1],
            variance[None],
        )

    def _filter_pattern(
        self, history: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """The flux [mode, knot], its covariance, and whether the sound plate seems to have a failure."""
        sound, unknowns = self._sound, self._unknowns
        kernel = np.tensordot(history, self._sound_hats, 1)
        plate = Plate(sound.modes, sound.duration_s, unknowns, _Known(self.contour, kernel))
        response = plate.response(np.zeros(len(unknowns)))
        causes = disturbances.separate(
            sound, plate, response, sound.rise_k, disturbances.noise_covariance(sound)
        )
        impedance = plate.impedance_m2k_w(response.stack)
        failing = sound.modes.field(causes.contrast, sound.pixels).max() > 0.5 / (
            1 + unknowns.failure_below_w_m2k * impedance
        )
        shape = np.outer(history, history) + (PATTERN_WALK * self._size_w_m2) ** 2 * self._walk
        flux, covariances, _ = _filter_with(
            causes.variance[:, disturbances.FLUX, None, None] * shape,
            self._rows(unknowns.nominal, sound.modes.wavenumber_1_m, self._sound_hats),
            [
                (np.ones(len(sound.frames)), disturbances.FREE_K2),
                (sound.rise_k[0], causes.variance[:, disturbances.GAIN]),
            ],
            sound.rise_k,
            sound.frame_variance_k2[:, None] / sound.frames,
        )
        flux[0], covariances[0] = history, covariance
        # The two plates may have been filmed with other pixels, and so have other modes.
        theirs = {pair: n for n, pair in enumerate(zip(sound.modes.down, sound.modes.across, strict=True))}
        ours = self._course.modes
        which = [theirs.get(pair, -1) for pair in zip(ours.down, ours.across, strict=True)]
        return np.r_[flux, 0 * flux[:1]][which], np.r_[covariances, 0 * covariances[:1]][which], bool(failing)


class _Known:
    def __init__(self, contour: Contour, kernel: np.ndarray) -> None:
        self.contour, self._kernel = contour, kernel

    def kernel(self, point: np.ndarray) -> np.ndarray:
        return self._kernel


def _filter_with(
    flux_covariance: np.ndarray,
    rows: np.ndarray,
    camera: list[tuple[np.ndarray, np.ndarray | float]],
    readings: np.ndarray,
    variance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With the camera's errors as further states, each given by its course [bin] and its variance."""
    filters, size = len(flux_covariance), KNOTS + len(camera)
    covariance, all_rows = np.zeros((filters, size, size)), np.zeros((filters, rows.shape[1], size))
    covariance[:, :KNOTS, :KNOTS], all_rows[..., :KNOTS] = flux_covariance, rows
    for n, (course, prior_variance) in enumerate(camera, KNOTS):
        all_rows[..., n], covariance[:, n, n] = course, prior_variance
    state, covariance, cost = kalman(covariance, all_rows, readings, variance)
    return state[:, :KNOTS], covariance[:, :KNOTS, :KNOTS], cost
