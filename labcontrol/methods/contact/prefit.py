"""A first look, by a linear model: the heater, the disturbances, a quick map, and what the data can tell."""

import numpy as np
import scipy

from labcontrol.methods.contact import disturbances
from labcontrol.methods.contact.disturbances import OPEN_FAILURE
from labcontrol.methods.contact.model import Plate, SwitchedHeater
from labcontrol.methods.contact.reduction import Course
from labcontrol.methods.contact.reference import MeasuredHeater
from labcontrol.methods.contact.settings import ContactSettings
from labcontrol.methods.contact.unknowns import Unknowns

FLAT_MODES, FEWEST_MODES, USUAL_MODES = 50, 60, 1000
USUAL_CELLS = 1600
CELLS_PER_HALF_WAVE = 1.15
DETECTION_SD = 5.0
FARTHEST_SD = 12.0


class Survey:
    def __init__(self, settings: ContactSettings, course: Course, sound: Course | None) -> None:
        wanted = settings.modes or (FLAT_MODES if settings.prior == "flat" else None)
        self.course = course = course.first(max(wanted or 0, USUAL_MODES))
        self.unknowns = unknowns = Unknowns(settings)
        self.noise = disturbances.noise_covariance(course)
        self.rise_k, self.pattern = course.rise_k, np.eye(1, len(course.modes))[0]
        self.measured = MeasuredHeater(course, sound.first(USUAL_MODES), unknowns) if sound else None
        self.heater = self.measured or SwitchedHeater(
            course, unknowns, settings.flux_w_m2, settings.property_sd
        )
        if self.measured:
            pattern_k, covariance = self.measured.prior()
            self.rise_k, self.noise = self.rise_k - pattern_k, self.noise + covariance
            self.pattern = self.measured.pattern
        self.plate = Plate(course.modes, course.duration_s, unknowns, self.heater)
        self._fit_mean()
        self.response = self.plate.response(self.point)
        self.impedance_m2k_w = self.plate.impedance_m2k_w(self.response.stack)
        self.causes = disturbances.separate(course, self.plate, self.response, self.rise_k, self.noise)

        opened_k = self.causes.courses_k[..., OPEN_FAILURE]
        weighed = np.linalg.solve(self.noise + self.causes.covariance(), opened_k[..., None])[..., 0]
        self._information = np.vecdot(weighed, opened_k)  # on a mode of the contrast
        self._information[0] = 0.0
        seen = self._information * self.causes.variance[:, disturbances.FAILURE :].sum(axis=1)
        self.blur_m = float(np.sqrt(np.prod(course.modes.size_m) / (1 + np.sum(seen / (1 + seen)))))
        self.modes = min(wanted or self._useful_modes(), len(course.modes))
        self.grid = course.modes.first(self.modes).span if settings.prior == "flat" else self._grid()
        self.smallest_failure_m = self._smallest_failure_m()
        self.blind = not np.isfinite(self.smallest_failure_m)

    @property
    def failing_contrast(self) -> float:
        return 1 / (1 + self.unknowns.failure_below_w_m2k * self.impedance_m2k_w)

    def quick_contrast(self) -> tuple[np.ndarray, float]:
        """R/(R + the layers' impedance) on the plate's pixels, and its standard deviation."""
        contrast = self.course.modes.field(self.causes.contrast, self.course.pixels)
        # The linear model leaves out the mean. Of the plate, a good part is taken to be sound.
        contrast -= np.quantile(contrast, 0.3)
        contrast += min(self.mean_contrast - contrast.mean(), 1) * (
            self.mean_contrast > self.failing_contrast
        )
        return contrast, float(np.sqrt(self.causes.contrast_variance.sum()))

    def scales(self, near: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The layers' impedance and the mean flux at `points` [..., unknown], which lie around `near`."""
        tried = near + 0.1 * np.eye(len(near) + 1, len(near), -1)
        logs = np.log(
            [
                (
                    self.plate.impedance_m2k_w(self.unknowns.stack(point)),
                    abs(self.heater.mean_flux_w_m2(point)),
                )
                for point in tried
            ]
        )
        both = np.exp(logs[0] + (points - near) @ (logs[1:] - logs[0]) / 0.1)
        return both[..., 0], both[..., 1]

    def _smallest_failure_m(self) -> float:
        """The side of the smallest square that would be seen with half the threshold's conductance."""
        modes = self.course.modes
        cell_m = max(np.divide(modes.size_m, self.grid))
        sides_m = np.geomspace(min(cell_m, min(modes.size_m) / 4), min(modes.size_m) / 2, 60)
        # Heat flows around a small failure, which limits its jump.
        around = self.response.stack.admittance(2 / sides_m, self.plate.nodes[1:2])
        contrast = 1 / (around + self.unknowns.failure_below_w_m2k / 2) / self.impedance_m2k_w
        power = contrast**2 * np.ones(len(modes))
        for size_m, waves in zip(modes.size_m, (modes.down, modes.across), strict=True):
            share = sides_m[:, None] / size_m
            power *= (share * np.sinc(waves * share / 2)) ** 2
        seen = np.flatnonzero(power[:, : self.modes] @ self._information[: self.modes] > DETECTION_SD**2)
        return float(sides_m[seen[0]]) if len(seen) else np.inf

    def _fit_mean(self) -> None:
        """The unknowns, and one resistance for the whole bond, from the plate's mean temperature."""
        course, unknowns = self.course, self.unknowns
        plate = Plate(course.modes.first(1), course.duration_s, unknowns, self.heater)
        usual = max(unknowns.bond_prior[0], 1 / unknowns.failure_below_w_m2k)

        def miss_k(both: np.ndarray) -> np.ndarray:
            response = plate.response(both[:-1])
            jumps = plate.uniform_jumps(response.stack, usual * np.sinh(both[-1]))
            return self.rise_k[0] - response.direct_k[0] - response.contrast_k(jumps)[0]

        both = np.r_[np.zeros(len(unknowns)), 0.1]
        limit = np.full(len(both), FARTHEST_SD)
        self.mean_error = 0.01
        for _ in range(2):
            root = np.linalg.cholesky(self.noise[0] + disturbances.mean_covariance(course, self.mean_error))
            fit = scipy.optimize.least_squares(
                lambda both, root=root: np.r_[np.linalg.solve(root, miss_k(both)), both],
                both,
                bounds=(np.r_[-limit[:-1], 0], limit),
                ftol=1e-3,
                max_nfev=25,
            )
            both, slopes = fit.x, -root @ fit.jac[: len(root)]
            self.mean_error = disturbances.likeliest_mean_error(
                course, miss_k(both) + slopes @ both, self.noise[0] + slopes @ slopes.T
            )
        self.point, resistance = both[:-1], usual * np.sinh(both[-1])
        self.point_covariance = np.linalg.inv(fit.jac.T @ fit.jac)[:-1, :-1]
        self.mean_contrast = resistance / (resistance + plate.impedance_m2k_w(unknowns.stack(self.point)))

    def _useful_modes(self) -> int:
        """Those that an open failure, as wide as it is deep, moves by more than a tenth of their noise."""
        share = min(self.response.stack.depth_m**2 / np.prod(self.course.modes.size_m), 1.0)
        return max(int(np.sum(self._information * max(share, 1 / USUAL_CELLS) ** 2 > 0.01)), FEWEST_MODES)

    def _grid(self) -> tuple[int, int]:
        modes, pixels = self.course.modes.first(self.modes), self.course.pixels
        cell_m = np.pi / modes.wavenumber_1_m[-1] / CELLS_PER_HALF_WAVE
        if self.modes < USUAL_MODES:  # few modes can still place a failure finely
            cell_m = max(cell_m / 1.5, min(cell_m, np.sqrt(np.prod(modes.size_m) / USUAL_CELLS)))
        rows, columns = (
            min(most, max(round(size_m / cell_m), span))
            for most, size_m, span in zip(pixels, modes.size_m, modes.span, strict=True)
        )
        return rows, columns
