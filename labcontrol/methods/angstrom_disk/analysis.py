"""From a recording to α(T), or to the reason why not."""

from dataclasses import replace

import numpy as np

from labcontrol.core.chain_views import Quantities, autocorrelation_views, pair_views, trace_views
from labcontrol.core.errors import InputError
from labcontrol.core.method import Analysis
from labcontrol.core.recording import Recording
from labcontrol.core.results import Estimate, Outcome, Progress
from labcontrol.methods.angstrom_disk import views
from labcontrol.methods.angstrom_disk.base import DiskFrames
from labcontrol.methods.angstrom_disk.calibration import LampCalibration
from labcontrol.methods.angstrom_disk.curve import DiffusivityCurve, join
from labcontrol.methods.angstrom_disk.judgement import Finding, examine
from labcontrol.methods.angstrom_disk.materials import material_of
from labcontrol.methods.angstrom_disk.reduction import Reduction
from labcontrol.methods.angstrom_disk.region import check_region
from labcontrol.methods.angstrom_disk.rig import Rig
from labcontrol.methods.angstrom_disk.settings import DiskSettings
from labcontrol.methods.angstrom_disk.steps import recorded_steps
from labcontrol.methods.angstrom_disk.tables import reference_values
from labcontrol.thermography.screened import ScreenedFrames
from labcontrol.thermography.source import check_frames

CURVE_POINTS = 41
DISAGREEING_STEPS = 2.5
MOST_PIXELS = 4096 * 4096


def check_settings(settings: DiskSettings, width_px: int, height_px: int) -> None:
    """All that the analysis will need, so that it is missed before the lamp is driven and not after."""
    check_region(settings, width_px, height_px)
    material_of(settings)
    if settings.task == "calibrate-lamp":
        for name in ("diameter_m", "thickness_m"):
            settings.needed(name, "the calibration sums what the whole disk radiates")
    elif settings.uses_lamp_model:
        Rig(settings)
    reference_values(settings)


def check(settings: DiskSettings, recording: Recording) -> None:
    source = check_frames(settings, recording)
    if source.width_px * source.height_px > MOST_PIXELS:
        raise InputError(f"A picture may have {MOST_PIXELS:,} pixels at most.")
    recorded_steps(settings, recording)
    check_settings(settings, source.width_px, source.height_px)


def analysis_of(settings: DiskSettings) -> Analysis:
    return LampCalibration(settings) if settings.task == "calibrate-lamp" else DiskAnalysis(settings)


class DiskAnalysis(DiskFrames):
    def __init__(self, settings: DiskSettings) -> None:
        super().__init__(settings)
        self._rig = Rig(settings) if settings.uses_lamp_model else None
        self._reference = reference_values(settings)
        self._reduction: Reduction | None = None
        self._quick: dict[int, tuple[int, Finding]] = {}  # by step, with the cycles that it had
        self._latest: tuple[list[int], Outcome] = ([], Outcome())

    def take(self, frames: ScreenedFrames) -> None:
        self._reduction = self._reduction or Reduction(self.settings, self.reader)
        self._reduction.add(frames, recorded_steps(self.settings, self.recording))

    def outcome(self, final: bool) -> Outcome:
        return self._final() if final else self._live()

    without_frames = outcome

    def _live(self) -> Outcome:
        lines = self._reduction.lines if self._reduction else []
        for number, step_lines in enumerate(lines):
            if self._quick.get(number, (-1,))[0] != step_lines.lockin.completed:
                self._quick[number] = (step_lines.lockin.completed, self._examine(number, final=False))
        findings = [finding for _, finding in self._quick.values()]
        if self._latest[0] != (cycles := [completed for completed, _ in self._quick.values()]):
            self._latest = (cycles, self._outcome(findings, final=False))
        return self._with_pictures(self._latest[1], findings)

    def _final(self) -> Outcome:
        if self._reduction is None or not self._reduction.lines:
            problem = "The recording holds less than one cycle, and 2 whole cycles are needed."
            return self._with_pictures(Outcome(problem=problem), [])
        self._reduction.close()
        findings = [self._examine(number, final=True) for number in range(len(self._reduction.lines))]
        return self._with_pictures(self._outcome(findings, final=True), findings)

    def _examine(self, number: int, final: bool) -> Finding:
        assert self._reduction is not None
        lines, centre_px = self._reduction.lines[number], self._reduction.found_centre_px
        return examine(lines, centre_px, self.settings, self._rig, final)

    def _with_pictures(self, outcome: Outcome, findings: list[Finding]) -> Outcome:
        lines = self._reduction.lines[-1] if self._reduction and self._reduction.lines else None
        shown = next((finding for finding in reversed(findings) if finding.data), None)
        pictures = views.disk_views(self.recording, lines, shown)
        self.outlines = views.outlines(shown)
        return replace(outcome, views=[*pictures, *views.wave_views(shown), *outcome.views])

    def _outcome(self, findings: list[Finding], final: bool) -> Outcome:
        settings, outcome, several = self.settings, Outcome(), len(findings) > 1
        good = [finding for finding in findings if finding.point]
        for finding in findings:
            # A step that is still being filmed has not failed.
            failed = finding.problem if good and (final or finding is not findings[-1]) else None
            notes = [*finding.warnings, *([f"Left out. {failed}"] if failed else [])]
            outcome.warnings += [f"At {finding.step.name}: {note}" if several else note for note in notes]
        if not good:
            outcome.problem = findings[0].problem
            return outcome

        points = [finding.point for finding in good if finding.point]
        curve, own = join(points, settings.scale_sd), [join([point], settings.scale_sd) for point in points]
        quantities = self._quantities(curve, good)
        outcome.results = {name: Estimate.from_draws(*quantity) for name, quantity in quantities.items()}
        outcome.arrays = _arrays(curve, own, good)
        outcome.diagnostics = _diagnostics(good) | {"steps": len(good)}
        if good[-1] is findings[-1]:
            # For the procedure, which ends a step when that step alone is precise enough.
            latest = Estimate.from_draws(own[-1].diffusivity_m2_s(own[-1].temperature_k), "", "")
            outcome.progress = Progress(latest.half_width / latest.value, periodic=True, step=len(findings))
            outcome.diagnostics |= {
                "last_step": len(findings),
                "last_step_precision": outcome.progress.precision,
            }
        if curve.scatter > DISAGREEING_STEPS:
            outcome.warnings.append(
                f"The steps lie {curve.scatter:.1f} times farther from one curve 1/α = A T + B than their "
                "intervals allow, and its band is widened for that. The table has each step's own value."
            )
        outcome.warnings += self._lamp_warnings(good)
        outcome.views = views.curve_views(outcome.arrays, material_of(settings), self._reference, good)
        if final:
            outcome.arrays |= {f"draws_{name}": draws for name, (draws, _, _) in quantities.items()}
            # Several steps are joined through their means and covariances, so only a step has chains.
            sampled = self._quantities(own[-1], good[-1:])
            paired = {
                name: sampled[name] for name in sampled if name not in ("diffusivity_m2_s", "temperature_k")
            }
            outcome.views += trace_views(sampled) + autocorrelation_views(sampled)
            outcome.views += pair_views(paired if self._rig else sampled)
        return outcome

    def _quantities(self, curve: DiffusivityCurve, good: list[Finding]) -> Quantities:
        quantities = {
            "diffusivity_m2_s": (curve.diffusivity_m2_s(curve.temperature_k), "m²/s", "Diffusivity"),
            "temperature_k": (curve.at_k, "K", "Temperature"),
            "a_s_m2k": (curve.a_s_m2k, "s/(m² K)", "A of 1/α"),
            "b_s_m2": (curve.b_s_m2, "s/m²", "B of 1/α"),
        }
        if self._rig is not None and (point := good[-1].point) and (fit := good[-1].fit):
            draws = {prior.name: point.draws[..., k] for k, prior in enumerate(fit.model.priors)}
            quantities["sigma_m"] = (np.exp(draws["log_sigma"]), "m", "Lamp's width σ")
            quantities["blocker_bias_k"] = (draws["blocker_bias_k"], "K", "Blocker bias")
        return quantities

    def _lamp_warnings(self, good: list[Finding]) -> list[str]:
        if self._rig is None:
            return []
        if (span_v := self._rig.lamp.calibrated_v) is None:
            return ["There is no lamp_calibration, so the lamp is taken to be like Hu's, within 40 %."]
        if any(not span_v[0] - 1 <= finding.step.bias_v <= span_v[1] + 1 for finding in good):
            return [f"The lamp was calibrated from {span_v[0]:g} to {span_v[1]:g} V, and a bias lies beyond."]
        return []


def _arrays(
    curve: DiffusivityCurve, own: list[DiffusivityCurve], good: list[Finding]
) -> dict[str, np.ndarray]:
    grid_k = np.linspace(*curve.range_k, CURVE_POINTS)
    along = np.array([curve.diffusivity_m2_s(kelvin).ravel() for kelvin in grid_k])
    steps = [step.diffusivity_m2_s(step.temperature_k) for step in own]
    return {
        "temperature_k": grid_k,
        "diffusivity_m2_s": np.median(along, axis=1),
        "diffusivity_sd_m2_s": along.std(axis=1),
        "step_bias_v": np.array([finding.step.bias_v for finding in good]),
        "step_frequency_hz": np.array([finding.step.frequency_hz for finding in good]),
        "step_temperature_k": np.array([step.temperature_k for step in own]),
        "step_temperature_sd_k": np.array([step.at_k.std() for step in own]),
        "step_diffusivity_m2_s": np.array([np.median(draws) for draws in steps]),
        "step_diffusivity_sd_m2_s": np.array([draws.std() for draws in steps]),
    }


def _diagnostics(good: list[Finding]) -> dict[str, float]:
    """The last step's place and size, and the worst of any step's quality."""
    data, region, point = good[-1].data, good[-1].region, good[-1].point
    assert data is not None and region is not None and point is not None
    diagnostics = {
        "centre_x_px": data.rings.centre_px[0],
        "centre_y_px": data.rings.centre_px[1],
        "inner_radius_px": region.inner_px,
        "outer_radius_px": region.outer_px,
        "lit_radius_px": region.lit_px,
        "swing_k": 2 * float(np.abs(data.wave.amplitude[region.rings.start])),
        "camera_mean_k": point.seen_k,
        "periodic_cycles": data.wave.cycles if data.wave.settled else 0.0,
        "frames": sum(finding.data.frames for finding in good if finding.data),
        "misfit": max(finding.fit.misfit for finding in good if finding.fit),
        "sector_spread": max(finding.sectors.spread for finding in good if finding.sectors),
    }
    if posteriors := [finding.posterior for finding in good if finding.posterior]:
        diagnostics |= {
            "r_hat": max(posterior.chains.r_hat for posterior in posteriors),
            "ess": min(posterior.chains.ess for posterior in posteriors),
            "divergences": sum(posterior.chains.divergences for posterior in posteriors),
            "surrogate_order": max(posterior.surrogate_order for posterior in posteriors),
            "surrogate_error": max(posterior.surrogate_error for posterior in posteriors),
        }
    return diagnostics
