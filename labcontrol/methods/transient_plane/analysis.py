"""From frames to diffusivity and conductivity, or to the reason why not."""

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.core.results import Z_95, Estimate, Outcome
from labcontrol.methods.transient_plane import views
from labcontrol.methods.transient_plane.model import CONTACT, INITIAL, LOG_DIFFUSIVITY, LOSS, OFFSET, SURFACE
from labcontrol.methods.transient_plane.reduction import Depths, find_contact
from labcontrol.methods.transient_plane.settings import PlaneSettings
from labcontrol.methods.transient_plane.window import Window, choose
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.source import FrameSource
from labcontrol.thermography.time_series import SeriesAnalysis

WIDEST_LOG_SD = 0.25
FINEST_LOG_SD = 2e-4  # the cells' width and what is left of the far face's echo bias ln α by about this
POOR_MISFIT, USELESS_MISFIT = 0.003, 0.03
CONFLICT_SDS, NOTABLE_LOSS = 3.5, 0.01
ADVICE = "Check that the whole face touches at once, and that the region lies on the sample."


class PlaneAnalysis(SeriesAnalysis[PlaneSettings]):
    page = views.PAGE

    def begin(self, source: FrameSource) -> Crop:
        self.layout = Depths(self.settings, source.width_px, source.height_px)
        return self.layout.crop

    def average(self, frames: np.ndarray) -> np.ndarray:
        return self.layout.average(frames)

    def outcome(self, final: bool) -> Outcome:
        series, pixel_m, window = self.series(), self.layout.pixel_m, None
        outcome, lag_s = Outcome(), self.reader.source.lag_s
        try:
            contact = find_contact(series, self.layout.profile)
            window = choose(contact, self.settings, pixel_m, lag_s)
            self._judge(window, outcome)
            self._report(window, lag_s, outcome)
        except NoResultError as error:
            outcome.problem = str(error)
        outcome.views = views.fit_views(series, window, pixel_m, outcome.results)
        return outcome

    def _judge(self, window: Window, outcome: Outcome) -> None:
        """Raises NoResultError where a number would mislead."""
        fit, settings = window.fit, self.settings
        if fit.misfit > USELESS_MISFIT:
            raise NoResultError(
                f"The erf model does not fit: it misses by {fit.misfit:.0%} of the step in temperature. "
                f"{ADVICE}"
            )
        if not fit.sd[LOG_DIFFUSIVITY] < WIDEST_LOG_SD:
            raise NoResultError(
                "The data cannot decide the diffusivity: the step in temperature is too small, or crosses "
                f"too few rows or frames, or is not that of a contact. {ADVICE}"
            )
        if fit.misfit > POOR_MISFIT:
            outcome.warnings.append(
                f"The erf model misses by {fit.misfit:.1%} of the step beyond the noise. The interval is "
                f"widened for that, but the value may be biased by more. {ADVICE}"
            )
        if len(fit.best) > LOSS and fit.best[LOSS] * np.ptp(fit.cells.time_s) > NOTABLE_LOSS:
            outcome.warnings.append(
                f"The sample's sides lose heat with a time constant of {1 / fit.best[LOSS]:.2g} s. The erf "
                "model was extended for that. Insulate them better, if you can."
            )
        apart = np.abs(fit.best - window.prior.mean) > CONFLICT_SDS * np.hypot(window.prior.sd, fit.sd)
        causes = {
            OFFSET: (
                "offset_m",
                self.layout.pixel_m,
                "m",
                "A poor contact makes the face seem further away.",
            ),
            CONTACT: ("contact_time_s", 1.0, "s", "It counts on the recording's own axis."),
            INITIAL: ("initial_k", 1.0, "K", "Check the camera's emissivity."),
            SURFACE: ("surface_k", 1.0, "K", "Check the camera's emissivity, and the contact."),
        }
        for index, (name, factor, unit, cause) in causes.items():
            if apart[index] and (given := getattr(settings, name)) is not None:
                outcome.warnings.append(
                    f"{name} is {given:g} {unit}, but the frames show {factor * fit.best[index]:.5g} "
                    f"{unit}. {cause}"
                )

    def _report(self, window: Window, lag_s: float, outcome: Outcome) -> None:
        fit, settings, pixel_m = window.fit, self.settings, self.layout.pixel_m
        log_diffusivity = fit.best[LOG_DIFFUSIVITY] + 2 * np.log(pixel_m)
        fit_sd = float(np.hypot(fit.sd[LOG_DIFFUSIVITY], FINEST_LOG_SD))
        log_sd = np.hypot(fit_sd, 2 * settings.scale_sd)
        results = {"diffusivity_m2_s": _log_normal(log_diffusivity, log_sd, "m²/s", "Diffusivity")}
        if settings.density_kg_m3 and settings.specific_heat_j_kgk:
            results["conductivity_w_mk"] = _log_normal(
                log_diffusivity + np.log(settings.density_kg_m3 * settings.specific_heat_j_kgk),
                np.hypot(log_sd, settings.heat_capacity_sd),
                "W/(m K)",
                "Conductivity",
            )
        contact_s = fit.best[CONTACT] - lag_s
        results["contact_time_s"] = Estimate.normal(contact_s, fit.sd[CONTACT], "s", "Contact time")
        outcome.results = results
        outcome.diagnostics = {
            "fit_sd": fit_sd,
            "misfit": fit.misfit,
            "widening": fit.widening,
            "window_s": float(fit.cells.time_s.max() - contact_s),
            **({} if window.fourier is None else {"fourier": float(window.fourier)}),
            **({"side_loss_1_s": float(fit.best[LOSS])} if len(fit.best) > LOSS else {}),
            "offset_m": float(fit.best[OFFSET] * pixel_m),
            "initial_k": float(fit.best[INITIAL]),
            "surface_k": float(fit.best[SURFACE]),
        }
        contact = window.contact
        outcome.arrays = {
            "time_s": contact.time_s,
            "depth_m": (contact.row + fit.best[OFFSET]) * pixel_m,
            "temperature_k": contact.temperature_k.astype(np.float32),
        }


def _log_normal(log_value: float, log_sd: float, unit: str, label: str) -> Estimate:
    value, low, high = np.exp(log_value + np.array([0, -Z_95, Z_95]) * log_sd)
    return Estimate(float(value), float(low), float(high), unit, label)
