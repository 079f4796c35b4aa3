"""What else moves a mode, besides the interface, as a covariance over the time bins.

Averaging leaves so little noise that the camera's patterns, uneven heating and the model's own error decide
what the data can tell. Each has its own course in time, by which it is told from a failure.
"""

from dataclasses import dataclass

import numpy as np

from labcontrol.methods.contact.model import Plate, Response
from labcontrol.methods.contact.reduction import Course

DRIFT_K_S, WANDER_K2_S = 3e-3, 1e-5  # of a microbolometer whose shutter is held off
ONSET = 2e-3  # of the heating time; no heater or coating is trusted before it
MEAN_ERRORS = 1e-3 * 1.5 ** np.arange(16)  # of the mean rise
LINEAR_ERROR = 0.05  # of the contrast, in a model that is linear in it
FREE_K2 = 1.0  # the variance of an offset that only the data decide
ROUNDS = 12
GAIN, FLUX, FAILURE, OPEN_FAILURE = range(4)


def noise_covariance(course: Course) -> np.ndarray:
    """[mode, bin, bin]: noise, and the starting picture."""
    variance = course.frame_variance_k2[:, None] / course.frames
    offset_k2 = np.full(len(variance), FREE_K2)
    if course.time_s[0] > 0 or course.frames[course.time_s < 0].sum() < 8:
        # Without a picture of the cold plate, an even first bin is worth knowing about.
        first_k2 = course.rise_k[:, 0] ** 2
        even_k2 = max(first_k2[1:].mean() - variance[:, 0].mean(), 0) + 0.1 * variance[:, 0]
        offset_k2[0] += course.rise_k[0, -1] ** 2 * (course.time_s[0] > 0)  # the plate was warm already
        offset_k2[1:] = np.where(first_k2 > 12 * (even_k2 + variance[:, 0]), FREE_K2, even_k2)[1:]
    return variance[:, :, None] * np.eye(len(course.frames)) + offset_k2[:, None, None]


def onset_variance_k2(course: Course) -> np.ndarray:
    """[bin], of the plate's mean."""
    onset_s, since_s = max(ONSET * course.duration_s, course.start_sd_s / 2), np.maximum(course.time_s, 1e-12)
    return (course.rise_k[0] * np.minimum(1, onset_s / since_s) ** 1.5) ** 2


def mean_covariance(course: Course, error: float) -> np.ndarray:
    """[bin, bin]: what only the plate's mean suffers, with a model that is wrong by that fraction."""
    filmed_s = course.time_s - course.instants_s[0]
    drift = DRIFT_K_S**2 * np.outer(filmed_s, filmed_s) + WANDER_K2_S * np.minimum.outer(filmed_s, filmed_s)
    wrong_k = error * np.sqrt(abs(course.rise_k[0] * course.rise_k[0, -1]))
    return drift + np.diag(onset_variance_k2(course)) + np.outer(wrong_k, wrong_k) * _likeness(course)


def likeliest_mean_error(course: Course, residual_k: np.ndarray, covariance: np.ndarray) -> float:
    """`covariance` [bin, bin] holds all else that can explain the residual of the plate's mean."""
    totals = np.array([covariance + mean_covariance(course, error) for error in MEAN_ERRORS])
    costs = np.linalg.slogdet(totals)[1] + np.linalg.solve(totals, residual_k) @ residual_k
    return float(MEAN_ERRORS[np.argmin(costs)])


@dataclass(frozen=True)
class Separation:
    """The modes, split into causes by a linear model. Arrays are [mode, cause]; the mean is left out."""

    courses_k: np.ndarray  # [mode, bin, cause]
    variance: np.ndarray  # of each cause's amplitude, before the data
    amplitude: np.ndarray
    contrast_variance: np.ndarray  # [mode]: what the data leave of the two failures' sum

    @property
    def contrast(self) -> np.ndarray:
        """[mode], of R/(R + the layers' impedance)."""
        return self.amplitude[:, FAILURE:].sum(axis=1)

    def covariance(self) -> np.ndarray:
        """[mode, bin, bin], of the camera's gain and the heater's unevenness."""
        scaled = self.courses_k[..., :FAILURE] * np.sqrt(self.variance[:, None, :FAILURE])
        return scaled @ scaled.transpose(0, 2, 1)

    def model_covariance(self, course: Course, relative: float, per_mode: float = 0.0) -> np.ndarray:
        """[mode, bin, bin], for a contrast that is wrong by a fraction of itself, and by so much more."""
        error = np.sqrt(relative**2 * self.variance[:, FAILURE:].sum(axis=1) + per_mode**2)
        error[0] = 0.0
        wrong_k = self.courses_k[..., FAILURE] * error[:, None]
        return wrong_k[:, :, None] * wrong_k[:, None] * _likeness(course)


def separate(
    course: Course, plate: Plate, response: Response, rise_k: np.ndarray, noise: np.ndarray
) -> Separation:
    """Each cause's spectrum is a sum of a few shapes, whose sizes maximise the marginal likelihood."""
    modes, stack = course.modes, response.stack
    impedance = plate.impedance_m2k_w(stack)
    admittance = stack.admittance(np.array([0.5 / stack.depth_m]), np.r_[2 * plate.nodes[0], plate.nodes])[0]
    opened = impedance * admittance[0] / admittance[1:]
    gain_k = np.broadcast_to(course.rise_k[0], rise_k.shape)
    failure_k = response.basis @ np.full(len(plate.nodes), impedance)
    courses_k = np.stack([gain_k, response.direct_k, failure_k, response.basis @ opened], axis=-1)

    side_m = max(modes.size_m)
    wide, narrow = modes.spectrum(side_m / 8, 1.5), modes.spectrum(stack.depth_m / 2, 1.5)
    shapes = (
        ([GAIN], np.ones(len(modes))),
        ([GAIN], 1.0 * (modes.down * modes.across == 0)),  # rows and columns share amplifiers
        ([GAIN], wide),  # the coating's emissivity
        ([FLUX], modes.spectrum(side_m / 4, 2.5)),
        ([FLUX], wide),
        ([FAILURE, OPEN_FAILURE], wide),
        ([FAILURE, OPEN_FAILURE], narrow),
    )
    spectra = np.zeros((len(shapes), len(modes), 4))
    for row, (which, spectrum) in zip(spectra, shapes, strict=True):
        row[1:, which] = spectrum[1:, None] / max(spectrum[1:].sum(), 1e-300)
    sizes = np.array([1e-6, 1e-6, 1e-6, 1e-4, 1e-5, 1e-3, 1e-3])
    covariance = noise
    for _ in range(3):
        weighed = np.linalg.solve(covariance, courses_k).transpose(0, 2, 1)
        gram, seen = weighed @ courses_k, np.matvec(weighed, rise_k)
        for _ in range(ROUNDS):
            variance = np.tensordot(sizes, spectra, 1)
            inverse = np.linalg.inv(np.eye(4) + gram * variance[:, None])
            pull, stiffness = np.matvec(inverse, seen), np.einsum("mij,mji->mi", inverse, gram)
            # At the maximum the two sums are equal.
            ratio = np.tensordot(spectra, pull**2, 2) / np.maximum(
                np.tensordot(spectra, stiffness, 2), 1e-300
            )
            sizes = np.clip(sizes * ratio, 1e-14, 1.0)
        left = (variance[:, :, None] * inverse)[:, FAILURE:, FAILURE:].sum(axis=(1, 2))
        causes = Separation(courses_k, variance, variance * pull, left)
        # Or the model's own error would pass for uneven heating.
        covariance = noise + causes.model_covariance(course, LINEAR_ERROR)
    return causes


def _likeness(course: Course) -> np.ndarray:
    """The correlation of a model's error between bins."""
    root = np.sqrt(np.maximum(course.time_s, 0) / course.duration_s)
    return np.exp(-0.5 * (np.subtract.outer(root, root) / 0.25) ** 2) + 0.003 * np.eye(len(root))
