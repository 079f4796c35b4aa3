"""From a wave along the strip to diffusivity, h and conductivity, or to the reason why not."""

from dataclasses import replace

import numpy as np
import scipy

from labcontrol.core.chain_views import Quantities
from labcontrol.core.errors import NoResultError
from labcontrol.core.recording import Recording
from labcontrol.core.results import Estimate, Outcome
from labcontrol.methods.angstrom_strip import views
from labcontrol.methods.angstrom_strip.inference import Fin
from labcontrol.methods.angstrom_strip.reduction import Lines, Profile, table_profile, wave_frequency_hz
from labcontrol.methods.angstrom_strip.settings import StripSettings

WIDEST_LOG_SD = 0.25
POOR_MISFIT, USELESS_MISFIT = 0.005, 0.08
QUICK_DRAWS = 4000


class StripAnalysis:
    def __init__(self, settings: StripSettings) -> None:
        self._settings = settings
        self._lines: Lines | None = None
        self._recording = Recording({})
        self._quick: tuple[int, Outcome] = (-1, Outcome())

    def advance(self, recording: Recording) -> None:
        self._recording = recording
        if stream := recording.streams.get("frames") or recording.streams.get("sensors"):
            self._lines = self._lines or Lines(self._settings, stream)
            self._lines.advance(stream)

    def estimate(self) -> Outcome:
        if self._lines is None:
            return Outcome()
        if self._quick[0] != self._lines.lockin.completed:
            self._quick = (self._lines.lockin.completed, self._outcome(final=False))
        return self._with_lines(self._quick[1])

    def finish(self) -> Outcome:
        if self._lines is not None:
            self._lines.lockin.close_cycle()
        return self._with_lines(self._outcome(final=True))

    def _with_lines(self, outcome: Outcome) -> Outcome:
        shown = views.line_views(self._lines, self._settings.roi) if self._lines else []
        return replace(outcome, views=[*shown, *outcome.views])

    def _outcome(self, final: bool) -> Outcome:
        settings, outcome = self._settings, Outcome(views=views.wave_views(None, None))
        try:
            profile = self._lines.profile() if self._lines else table_profile(self._recording.streams["wave"])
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
        rows = slice(self._recording.streams["wave"].rows if self._lines is None else None)
        outcome.arrays = {
            "position_m": profile.position_m[rows],
            "amplitude_ratio": ratio[rows],
            "phase_lag_rad": lag_rad[rows],
        }
        if not final:
            outcome.results = _estimates(self._properties(profile, _quick_draws(fin)))
            return outcome

        draws, chains = fin.sample()
        properties = self._properties(profile, draws)
        noise = {term.name: (draws[..., 3 + k], term.unit, term.label) for k, term in enumerate(fin.terms)}
        outcome.results = _estimates(properties)
        outcome.diagnostics |= {"r_hat": chains.r_hat, "ess": chains.ess, "divergences": chains.divergences}
        outcome.diagnostics |= {name: float(np.median(values)) for name, (values, _, _) in noise.items()}
        outcome.arrays |= {f"draws_{name}": values for name, (values, _, _) in (properties | noise).items()}
        outcome.views += views.posterior_views(properties | noise)
        if not chains.converged:
            outcome.warnings.append(chains.doubt)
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
        if self._settings.length_m is None and abs(fin.wave(profile.position_m.max(keepdims=True))[0]) > 0.1:
            doubts.append("The wave is still strong at the last line. If the tip is near, set length_m.")
        return doubts

    def _properties(self, profile: Profile, draws: np.ndarray) -> Quantities:
        settings = self._settings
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
