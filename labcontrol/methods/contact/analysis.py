"""From a heated plate's film to its map of conductance, or to the reason why the data cannot tell."""

import itertools
from dataclasses import replace

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.core.results import Z_95, Estimate, Outcome
from labcontrol.methods.contact import disturbances, views
from labcontrol.methods.contact.checks import open_sound_plate
from labcontrol.methods.contact.inference import CEILING, Draws, Posterior
from labcontrol.methods.contact.maps import summarise
from labcontrol.methods.contact.model import FLUX
from labcontrol.methods.contact.prefit import Survey
from labcontrol.methods.contact.reduction import Compression, Course
from labcontrol.methods.contact.settings import ContactSettings
from labcontrol.thermography.analysis import CameraAnalysis, FrameReader
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.screened import ScreenedFrames
from labcontrol.thermography.source import FrameSource

POOR_MEAN, USELESS_MEAN = 0.01, 0.08  # the model's error in the plate's mean temperature
POOR_WIDENING, USELESS_WIDENING = 3.0, 25.0
STRAINED_SD, BROKEN_SD = 4.0, 10.0  # from the middle of a prior
UNEVEN, PATCHY = 0.05, 0.02
ADVICE = "Check the layers, pixel_m, heating_start_s, and that roi holds the plate and nothing else."


class ContactAnalysis(CameraAnalysis[ContactSettings]):
    page = "Plate"

    def begin(self, source: FrameSource) -> Crop:
        self._sound = _reference_course(self.settings) if self.settings.reference else None
        self._frames = Compression(self.settings, source)
        return self._frames.crop

    def take(self, frames: ScreenedFrames) -> None:
        self._frames.add(frames)

    def outcome(self, final: bool) -> Outcome:
        self._frames.note_start(self.recording)
        shown = [views.mean_view(self._frames)]
        try:
            survey = Survey(self.settings, self._frames.course(), self._sound)
            if final and survey.mean_error > USELESS_MEAN:
                raise NoResultError(
                    "The model does not fit: it misses the plate's mean temperature by "
                    f"{survey.mean_error:.0%}. {ADVICE} If the flux is not steady, give a reference."
                )
            outcome = self._full(survey, self._frames) if final else self._quick(survey, self._frames)
        except NoResultError as error:
            return Outcome(views=shown, problem=str(error))
        except np.linalg.LinAlgError:
            return Outcome(views=shown, problem=f"The model cannot be fitted to these frames. {ADVICE}")
        outcome.warnings = [*_blindness(survey), *survey.course.warnings, *outcome.warnings]
        # The area may hold a failure that is too small to see, which for blind data is of any size.
        area, whole_m2 = outcome.results["failed_area_m2"], float(np.prod(survey.course.modes.size_m))
        area = area.with_relative_sd(2 * self.settings.scale_sd)
        high = min(max(area.high, area.value + survey.smallest_failure_m**2), whole_m2)
        outcome.results["failed_area_m2"] = replace(area, low=0.0 if survey.blind else area.low, high=high)
        outcome.diagnostics |= {
            "modes": survey.modes,
            "noise_k": survey.course.noise_k,
            "failure_below_w_m2k": survey.unknowns.failure_below_w_m2k,
            "smallest_failure_m": min(survey.smallest_failure_m, max(survey.course.modes.size_m)),
        }
        outcome.views = [*outcome.views, *shown] if final else [*shown, *outcome.views]
        outcome.views += views.flux_views(survey, self.reader)
        return outcome

    def _quick(self, survey: Survey, frames: Compression) -> Outcome:
        contrast, sd = survey.quick_contrast()
        sd = np.hypot(sd, 0.3 * survey.failing_contrast)  # a linear model's blur moves every edge
        pixel_m2 = np.prod(survey.course.modes.size_m) / contrast.size
        area, low, high = (
            float(np.sum(contrast + z * sd > survey.failing_contrast) * pixel_m2) for z in (0, -Z_95, Z_95)
        )
        points = np.random.default_rng(0).multivariate_normal(survey.point, survey.point_covariance, 1000)
        held = np.clip(contrast, 1e-9, 1)
        ceiling = CEILING * survey.unknowns.failure_below_w_m2k
        return Outcome(
            results={
                "failed_area_m2": Estimate(area, low, high, "m²", "Failed area, roughly"),
                FLUX: Estimate.from_draws(survey.scales(survey.point, points)[1], "W/m²", "Absorbed flux"),
            },
            views=[
                views.quick_map(
                    np.minimum((1 / held - 1) / survey.impedance_m2k_w, ceiling), survey, self.reader
                )
            ],
        )

    def _full(self, survey: Survey, frames: Compression) -> Outcome:
        flat = self.settings.prior == "flat"
        posterior = Posterior(survey, flat)
        draws, mixed, converged = posterior.sample()
        widening = posterior.likelihood.anchor.widening
        if widening > USELESS_WIDENING:
            raise NoResultError(f"The model does not fit: no map explains the picture. {ADVICE}")
        maps = summarise(posterior, draws)
        outcome = Outcome(
            results={
                "failed_area_m2": maps.area,
                FLUX: Estimate.from_draws(draws.flux_w_m2, "W/m²", "Absorbed flux"),
            },
            diagnostics={
                **mixed,
                "failures": len(maps.failures),
                "misfit": survey.mean_error,
                "widening": widening,
            },
            warnings=_doubts(posterior, draws),
            views=views.posterior_views(posterior, draws, maps, self.reader),
        )
        if not converged:
            outcome.warnings.append(
                f"The sampler has not converged (R-hat {mixed['r_hat']:.3f}, ESS {mixed['ess']:.0f}), "
                "so the standard deviations and probabilities are rough."
            )
        for name, values in (
            ("conductance_w_m2k", maps.median_w_m2k),
            ("conductance_mean_w_m2k", maps.mean_w_m2k),
            ("conductance_sd_w_m2k", maps.sd_w_m2k),
            ("failure_probability", maps.probability),
        ):
            outcome.arrays[name] = frames.crop.on_picture(values.astype(float))
        outcome.arrays |= {
            "failure_position_m": np.reshape([(found.x_m, found.y_m) for found in maps.failures], (-1, 2)),
            "failure_area_m2": np.array([found.area.value for found in maps.failures]),
        }
        if measured := survey.measured:
            outcome.arrays |= {
                "flux_time_s": measured.knots_s,
                "flux_history_w_m2": measured.flux_w_m2[0],
                "flux_history_sd_w_m2": measured.history_sd_w_m2,
                "flux_pattern": survey.course.modes.field(measured.pattern, frames.pixels),
            }
        return outcome


def _reference_course(settings: ContactSettings) -> Course:
    settings, recording = open_sound_plate(settings)
    source = FrameSource(recording.streams["frames"], settings)
    compression = Compression(settings, source)
    reader = FrameReader(source, compression.crop)
    for frames in itertools.chain(reader.advance(recording), reader.flush()):
        compression.add(frames)
    compression.note_start(recording)
    try:
        return compression.course()
    except NoResultError as error:
        raise NoResultError(f"The reference gives no flux. {error}") from None


def _blindness(survey: Survey) -> list[str]:
    course, nominal = survey.course, survey.unknowns.nominal
    advice = "Heat more strongly, or raise failure_below_w_m2k."
    if course.duration_s < nominal.reach_s:
        advice = (
            f"Heat takes about {nominal.reach_s:.3g} s to reach the interface, and "
            f"{course.duration_s:.3g} s were filmed: heat for longer."
        )
    if survey.blind:
        return [f"The data cannot tell whether the bond is sound: a wide failure would not show. {advice}"]
    smallest_m, pixel_m = survey.smallest_failure_m, course.modes.size_m[0] / course.pixels[0]
    if smallest_m <= max(2 * nominal.depth_m, 1.5 * pixel_m):
        return []
    if smallest_m < 1.01 * max(np.divide(course.modes.size_m, survey.grid)):
        advice = "That is the size of the map's cells; more modes make them smaller."
    return [f"The data cannot tell of failures under {1e3 * smallest_m:.3g} mm across. {advice}"]


def _doubts(posterior: Posterior, draws: Draws) -> list[str]:
    survey, likelihood = posterior.survey, posterior.likelihood
    doubts = []
    if survey.mean_error > POOR_MEAN:
        doubts.append(
            f"The model misses the plate's mean temperature by {survey.mean_error:.1%}, and the "
            f"intervals are widened for that. {ADVICE} If the flux is not steady, give a reference."
        )
    if likelihood.anchor.widening > POOR_WIDENING:
        doubts.append(f"No map quite explains the picture, and the intervals are widened for that. {ADVICE}")
    point = draws.points.mean(axis=(0, 1))
    if strained := [name for name, n in survey.unknowns.index.items() if abs(point[n]) > STRAINED_SD]:
        doubts.append(f"The data disagree with what was given or assumed for {', '.join(strained)}.")
        if abs(point).max() > BROKEN_SD:
            raise NoResultError(f"The model does not fit. {doubts[-1]} {ADVICE}")
    gain, flux = np.sqrt(np.sum(likelihood.causes.amplitude[:, : disturbances.FAILURE] ** 2, axis=0))
    if flux > UNEVEN:
        remedy = "Was the reference heated alike?" if survey.measured else "A reference would measure it."
        doubts.append(
            f"The heating is uneven by about {flux:.0%}, which was estimated with the map. {remedy}"
        )
    if gain > PATCHY:
        doubts.append(
            f"The picture is patchy by about {gain:.0%} of the rise, which hides failures. "
            "Check the coating, and that roi holds the plate and nothing else."
        )
    if survey.measured and survey.measured.failing:
        doubts.append("The reference plate seems to have a failure itself, which distorts this map.")
    if np.mean(draws.bond > survey.failing_contrast) > 0.025 and not survey.blind:
        doubts.append(
            "The whole bond may be poor. Only the plate's mean temperature shows that, so it rests on the "
            "layers' properties."
        )
    return doubts
