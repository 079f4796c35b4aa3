"""From a wave along the strip to diffusivity, h and conductivity, or to the reason why not."""

from dataclasses import replace

import numpy as np
import scipy

from labcontrol.core.chain_views import Quantities
from labcontrol.core.errors import NoResultError
from labcontrol.core.recording import Recording
from labcontrol.core.results import Estimate, Outcome, Progress
from labcontrol.core.views import Image
from labcontrol.methods.angstrom_strip import views
from labcontrol.methods.angstrom_strip.inference import Fin
from labcontrol.methods.angstrom_strip.reduction import Lines, Profile, table_profile, wave_frequency_hz
from labcontrol.methods.angstrom_strip.settings import StripSettings
from labcontrol.thermography.analysis import CameraAnalysis
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.screened import ScreenedFrames
from labcontrol.thermography.source import FrameSource

WIDEST_LOG_SD = 0.25
POOR_MISFIT, USELESS_MISFIT = 0.005, 0.08
QUICK_DRAWS = 4000
PERIODIC_CYCLES = 3  # the state counts as periodic once it has lasted so long


class StripAnalysis(CameraAnalysis[StripSettings]):
    """Sensors and tables of amplitude and phase take the same fit as frames do."""

    page = "Wave"

    def __init__(self, settings: StripSettings) -> None:
        super().__init__(settings)
        self._lines: Lines | None = None
        self._quick: tuple[int, Outcome] = (-1, Outcome())  # with the cycles that it had

    def advance(self, recording: Recording) -> None:
        super().advance(recording)
        if not self.has_frames and (stream := recording.streams.get("sensors")):
            sensors = stream.columns["sensor_values"].shape[1]
            self._lines = self._lines or Lines.of_sensors(self.settings, sensors)
            self._lines.add_readings(stream)

    def begin(self, source: FrameSource) -> Crop:
        self._lines = Lines.of_frames(self.settings, source)
        roi = self.settings.roi if self._lines.kind == "frames" else None
        return Crop.of(roi, source.width_px, source.height_px)

    def take(self, frames: ScreenedFrames) -> None:
        assert self._lines is not None
        self._lines.add_frames(frames)

    def thermogram(self) -> Image | None:
        return super().thermogram() if self._lines and self._lines.kind == "frames" else None

    def outcome(self, final: bool) -> Outcome:
        lines = self._lines
        if lines is None:
            return self._outcome(final) if final else Outcome()
        if final:
            lines.lockin.close_cycle()
        if final or self._quick[0] != lines.lockin.completed:
            self._quick = (lines.lockin.completed, self._outcome(final))
        outcome = self._quick[1]
        return replace(outcome, views=[views.line_view(lines, in_kelvin=self.has_frames), *outcome.views])

    without_frames = outcome

    def _outcome(self, final: bool) -> Outcome:
        settings, outcome = self.settings, Outcome(views=views.wave_views(None, None))
        try:
            profile = self._lines.profile() if self._lines else table_profile(self.recording.streams["wave"])
            outcome.views, outcome.warnings = views.wave_views(profile, None), list(profile.warnings)
            length_sd_m = np.hypot(settings.length_sd_m, settings.scale_sd * (settings.length_m or 0.0))
            fin = Fin(profile, wave_frequency_hz(settings), settings.length_m, length_sd_m)
            outcome.views = views.wave_views(profile, fin)
            outcome.warnings += self._doubts(profile, fin)
        except NoResultError as error:
            outcome.problem = str(error)
            return outcome
        outcome.diagnostics = {**profile.diagnostics, "misfit": fin.misfit, "widening": fin.widening}
        ratio, lag_rad = views.ratio_and_lag(profile, fin)
        # A table's rows for its first line were added here, and are no measurement.
        rows = slice(self.recording.streams["wave"].rows if self._lines is None else None)
        outcome.arrays = {
            "position_m": profile.position_m[rows],
            "amplitude_ratio": ratio[rows],
            "phase_lag_rad": lag_rad[rows],
        }
        if not final:
            outcome.results = _estimates(self._properties(profile, _quick_draws(fin)))
            diffusivity = outcome.results["diffusivity_m2_s"]
            periodic = profile.periodic_cycles >= PERIODIC_CYCLES
            outcome.progress = Progress(diffusivity.half_width / diffusivity.value, periodic)
            return outcome

        draws, chains = fin.sample()
        properties = self._properties(profile, draws)
        noise = {term.name: (draws[..., 3 + k], term.unit, term.label) for k, term in enumerate(fin.terms)}
        outcome.results = _estimates(properties)
        outcome.diagnostics |= {"r_hat": chains.r_hat, "ess": chains.ess, "divergences": chains.divergences}
        outcome.diagnostics |= {name: float(np.median(values)) for name, (values, _, _) in noise.items()}
        outcome.arrays |= {f"draws_{name}": values for name, (values, _, _) in (properties | noise).items()}
        outcome.views += views.posterior_views(properties | noise)
        outcome.notices += chains.notices()
        if "h_w_m2k" not in properties:
            outcome.warnings.append("h needs thickness_m, density_kg_m3 and specific_heat_j_kgk.")
        elif fin.best[1] < 2 * np.sqrt(fin.covariance[1, 1]):
            outcome.warnings.append(
                "At this frequency the losses hardly show, so only h's upper bound means much."
            )
        return outcome

    def _doubts(self, profile: Profile, fin: Fin) -> list[str]:
        """Raises NoResultError where a number would mislead."""
        advice = (
            "Check that the region lies on the strip, clear of heater and tip, "
            "that heat flows from x0 to x1, "
            "and that length_m is right."
            if profile.kind == "frames"
            else "Check the positions, their order and units, and length_m."
        )
        patterned = fin.widening > 1.4 or profile.kind == "sensors"
        if patterned and fin.misfit > USELESS_MISFIT:
            raise NoResultError(
                f"The fin model does not fit: it misses the wave by {fin.misfit:.0%}. {advice}"
            )
        if not np.sqrt(fin.covariance[0, 0]) < WIDEST_LOG_SD:
            raise NoResultError(
                "The data cannot decide the diffusivity: the wave is too weak, "
                "or changes too little along the "
                f"strip, or is not a fin's. {advice}"
            )
        doubts = []
        if patterned and fin.misfit > POOR_MISFIT:
            doubts.append(
                f"The fin model misses the wave by {fin.misfit:.1%} beyond its noise, and the intervals are "
                f"widened for that. {advice}"
            )
        if self.settings.length_m is None and abs(fin.wave(profile.position_m.max(keepdims=True))[0]) > 0.1:
            doubts.append("The wave is still strong at the last line. If the tip is near, set length_m.")
        return doubts

    def _properties(self, profile: Profile, draws: np.ndarray) -> Quantities:
        settings = self.settings
        # These errors scale the answers and leave the fit alone, so they are drawn apart from it.
        scale, frequency, capacity = np.random.default_rng(0).standard_normal((3, *draws.shape[:-1]))
        clock = np.exp(profile.frequency_sd * frequency)
        diffusivity = np.exp(draws[..., 0] + 2 * settings.scale_sd * scale) * clock
        loss_1_s = draws[..., 1] * 2 * np.pi * wave_frequency_hz(settings) * clock
        properties = {"diffusivity_m2_s": (diffusivity, "m²/s", "Diffusivity")}
        if settings.density_kg_m3 and settings.specific_heat_j_kgk:
            heat_capacity = settings.density_kg_m3 * settings.specific_heat_j_kgk
            heat_capacity_j_m3k = heat_capacity * np.exp(settings.heat_capacity_sd * capacity)
            if settings.thickness_m:
                area_per_perimeter_m = 0.5 / (1 / settings.thickness_m + 1 / (settings.width_m or np.inf))
                h = loss_1_s * heat_capacity_j_m3k * area_per_perimeter_m
                properties["h_w_m2k"] = (h, "W/(m² K)", "Heat transfer h")
            properties["conductivity_w_mk"] = (diffusivity * heat_capacity_j_m3k, "W/(m K)", "Conductivity")
        return properties


def _estimates(quantities: Quantities) -> dict[str, Estimate]:
    return {name: Estimate.from_draws(*quantity) for name, quantity in quantities.items()}


def _quick_draws(fin: Fin) -> np.ndarray:
    """ln α and β/ω from a normal approximation that is cut off at β = 0."""
    rng = np.random.default_rng(1)
    root = np.linalg.cholesky(fin.covariance[1::-1, 1::-1])  # β first
    loss = scipy.special.ndtri(rng.uniform(scipy.special.ndtr(-fin.best[1] / root[0, 0]), 1, QUICK_DRAWS))
    return fin.best[:2] + (root @ [loss, rng.standard_normal(QUICK_DRAWS)]).T[:, ::-1]
