"""Repeated runs on one sample, pooled in ln α. The errors of the pixel size and of ρc are common to them."""

from collections.abc import Sequence

import numpy as np

from labcontrol.core.diagnostics import Diagnostic, Verdict
from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice
from labcontrol.core.results import Estimate, Outcome
from labcontrol.methods.transient_plane import views
from labcontrol.methods.transient_plane.settings import PlaneSettings
from labcontrol.numerics.repeats import NormalMixture, pool_repeats

FIT_SD = "fit_sd"  # the diagnostic in which a stored run keeps its own error of ln α
DENSITY_POINTS, DENSITY_HALF_WIDTHS = 201, 1.8


def combine(runs: Sequence[tuple[PlaneSettings, Outcome]]) -> Outcome:
    singles = [outcome.results["diffusivity_m2_s"] for _, outcome in runs]
    logs = np.log([single.value for single in singles])
    if len(set(logs)) < len(runs):
        raise InputError("Two of these runs hold the same recording, which must not count twice.")
    sds = np.array([outcome.diagnostics[FIT_SD] for _, outcome in runs])
    pooled = pool_repeats(logs, sds, shared_sd=2 * max(settings.scale_sd for settings, _ in runs))
    joint = _estimate(pooled.posterior, 1.0, "m²/s", "Diffusivity")

    outcome = Outcome({"diffusivity_m2_s": joint})
    _add_conductivity(pooled.posterior, [settings for settings, _ in runs], outcome)
    outcome.diagnostics.add(
        Diagnostic("runs", len(runs), "Runs"),
        Diagnostic("scatter", pooled.scatter, "Scatter between runs", verdict=Verdict.good_if(pooled.agree)),
    )
    if not pooled.agree:
        text = (
            f"The runs differ by {np.expm1(np.ptp(logs)):.1%}, more than their own intervals allow. The "
            "joint interval includes that scatter. Check that they are of one sample, at one temperature."
        )
        outcome.notices.append(Notice("runs-disagree", text))

    reach = DENSITY_HALF_WIDTHS * np.log(joint.high / joint.low) / 2
    grid = np.log(joint.value) + np.linspace(-reach, reach, DENSITY_POINTS)
    density = pooled.posterior.density(grid)
    density /= density.max()
    outcome.arrays = {"diffusivity_m2_s": np.exp(grid), "relative_density": density}
    outcome.views = views.repeat_views(singles, joint, np.exp(grid), density)
    return outcome


def _add_conductivity(log_diffusivity: NormalMixture, runs: list[PlaneSettings], outcome: Outcome) -> None:
    capacities = {capacity for settings in runs if (capacity := settings.heat_capacity_j_m3k())}
    if len(capacities) == 1:
        posterior = log_diffusivity.with_sd(max(settings.heat_capacity_sd for settings in runs))
        conductivity = _estimate(posterior, capacities.pop(), "W/(m K)", "Conductivity")
        outcome.results["conductivity_w_mk"] = conductivity
    elif capacities:
        text = "The runs differ in density or specific heat, so there is no joint conductivity."
        outcome.notices.append(Notice("heat-capacity-differs", text))


def _estimate(logarithm: NormalMixture, factor: float, unit: str, label: str) -> Estimate:
    low, value, high = (factor * float(np.exp(logarithm.quantile(p))) for p in (0.025, 0.5, 0.975))
    return Estimate(value, low, high, unit, label)
