"""From frames to the source map, its uncertainty and its mean, or to the reason why not."""

from dataclasses import replace

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.core.results import Estimate, Outcome
from labcontrol.methods.heat_source import views
from labcontrol.methods.heat_source.published import PARAMETERS, Estimators
from labcontrol.methods.heat_source.reconstruction import Field, Reconstruction, resampled
from labcontrol.methods.heat_source.reduction import Rise, Specimen, rise
from labcontrol.methods.heat_source.settings import SourceSettings
from labcontrol.methods.heat_source.thermoelastic import Swing, separate
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.source import FrameSource
from labcontrol.thermography.time_series import SeriesAnalysis

LEAST_EVIDENCE = 12.0  # ln of the likelihood ratio; noise alone reaches about 5


class SourceAnalysis(SeriesAnalysis[SourceSettings]):
    page = views.PAGE

    def begin(self, source: FrameSource) -> Crop:
        self.layout = Specimen(self.settings, source.width_px, source.height_px)
        return self.layout.crop

    def average(self, frames: np.ndarray) -> np.ndarray:
        return self.layout.average(frames)

    def outcome(self, final: bool) -> Outcome:
        outcome = Outcome(views=views.blank_views(self.layout.plate))
        try:
            self._reconstruct(outcome, final)
        except NoResultError as error:
            outcome.problem = str(error)
        return outcome

    def _reconstruct(self, outcome: Outcome, final: bool) -> None:
        settings, lines, series = self.settings, self.layout.lines, self.series()
        measured = rise(series, lines, settings.baseline_k)
        outcome.warnings += measured.warnings
        slow, swing = measured, None
        if self.frames_per_row > 1:
            outcome.warnings.append(
                f"The recording is long, so each row of the map averages {self.frames_per_row} frames."
                + " That also shrinks the thermoelastic swing." * bool(settings.loading_hz)
            )
        if settings.loading_hz:
            swing = separate(measured.time_s, measured.rise_k, settings.loading_hz)
            slow = replace(measured, rise_k=swing.remainder_k)
        auto = Reconstruction(slow, lines, settings, final)
        outcome.diagnostics = {
            "noise_k": measured.noise_sd_k,
            "baseline_frames": measured.baseline_frames,
            "resolved_modes": auto.posterior.resolved,
        }
        outcome.views = views.source_views(auto.field, auto) + views.rise_views(slow, lines)
        if auto.posterior.evidence < LEAST_EVIDENCE:
            raise NoResultError(
                "No source stands out of the camera's noise and drift: conduction and losses explain the "
                "temperatures. Check that the region lies on the specimen, or average over more of it."
            )

        after = series.time_s >= (-np.inf if self.start_s is None else min(self.start_s, series.time_s[-1]))
        mean_k_s, sd_k_s = auto.mean_k_s(series.time_s[after])
        if final:
            field = auto.field.at(series.time_s, [line.pixel_m * np.arange(line.size) for line in lines])
            if settings.estimator != "auto":
                field = self._published(field, measured, swing, outcome)
                outcome.views = views.source_views(field, auto) + views.rise_views(slow, lines)
            value_k_s = float(field.source_k_s[after].mean())
            mean_k_s, sd_k_s = value_k_s, float(np.hypot(sd_k_s, value_k_s - mean_k_s))
            outcome.arrays = {
                "source_k_s": field.source_k_s,
                "source_sd_k_s": field.sd_k_s,
                "time_s": field.time_s,
                **dict(zip(("x_m", "y_m"), field.positions_m[::-1], strict=False)),
            }
            if swing is not None:
                self._add_swing(swing, measured, field, outcome)
        capacity = self.layout.heat_capacity_j_m3k
        outcome.results = {
            "mean_source_k_s": Estimate.normal(mean_k_s, sd_k_s, "K/s", "Mean source"),
            "mean_source_w_m3": Estimate.normal(capacity * mean_k_s, capacity * sd_k_s, "W/m³", "Per volume"),
        }

    def _published(self, auto: Field, measured: Rise, swing: Swing | None, outcome: Outcome) -> Field:
        """Its uncertainty is its root-mean-square error under `auto`'s posterior."""
        settings, name = self.settings, self.settings.estimator
        given = {key: value for key in PARAMETERS[name] if (value := getattr(settings, key))}
        if swing and name == "lsq" and given.get("window_frames", swing.least_half) < swing.least_half:
            raise NoResultError(
                f"To fit the thermoelastic swing, window_frames must be {swing.least_half} or more."
            )
        estimators = Estimators(
            self.layout.lines,
            measured.time_s,
            swing.remainder_k if swing else measured.rise_k,
            measured.noise_sd_k / np.sqrt(np.median(measured.frames)),
            (measured.rise_k, swing.loading_hz) if swing else None,
        )
        expected_k_s = resampled(auto.source_k_s, [(auto.time_s, measured.time_s)])
        source_k_s, chosen = estimators.tuned(name, given, expected_k_s)
        source_k_s = resampled(source_k_s, [(measured.time_s, auto.time_s)])
        outcome.diagnostics |= chosen
        apart_k_s = source_k_s - auto.source_k_s
        if np.mean(apart_k_s**2) > np.mean(auto.source_k_s**2):
            outcome.warnings.append(
                f"The map of the estimator {name} is mostly noise. Use auto, or one that smooths more."
            )
        return replace(auto, source_k_s=source_k_s, sd_k_s=np.hypot(auto.sd_k_s, apart_k_s))

    def _add_swing(self, swing: Swing, measured: Rise, field: Field, outcome: Outcome) -> None:
        lines, times = self.layout.lines, [(measured.time_s, field.time_s)]
        window_px = self.settings.window_px or max(2, lines[-1].size // 16)
        source_k_s = resampled(swing.source_k_s(lines, window_px), times)
        amplitude_k = resampled(np.abs(swing.amplitude_k), times)
        outcome.arrays |= {"thermoelastic_k_s": source_k_s, "thermoelastic_k": amplitude_k}
        outcome.views += views.swing_views(field, amplitude_k, source_k_s)
