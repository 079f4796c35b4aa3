"""Repeated runs on one sample, as one posterior.

Each run measures ln α with its own fit's error, and with a further scatter from run to run, whose size is
unknown and integrated out. The errors of the pixel size and of ρc are common, and do not shrink.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from labcontrol.core.errors import InputError
from labcontrol.core.results import Estimate, Outcome
from labcontrol.core.views import Axis, Curve, Plot
from labcontrol.methods.transient_plane import views
from labcontrol.methods.transient_plane.settings import PlaneSettings

SCATTERS = 2000
DISAGREEMENT = 3.0  # standard deviations


def combine(runs: Sequence[tuple[PlaneSettings, Outcome]]) -> Outcome:
    singles = [outcome.results["diffusivity_m2_s"] for _, outcome in runs]
    logs = np.log([single.value for single in singles])
    sds = np.array([outcome.diagnostics["fit_sd"] for _, outcome in runs])
    if len(set(logs)) < len(runs):
        raise InputError("Two of these runs hold the same recording, which must not count twice.")
    shared_sd = 2 * max(settings.scale_sd for settings, _ in runs)

    # Refocusing may change the scale from run to run, so it counts in each run's own variance too. What the
    # mean loses of it is added back below.
    sds = np.hypot(sds, shared_sd)
    shared_sd *= np.sqrt(1 - 1 / len(runs))

    # The scatter's prior: even odds that there is none, or else half a Cauchy as wide as a run's uncertainty.
    width = np.median(sds)
    scatter = np.geomspace(1e-3 * sds.min(), 1e3 * (width + np.ptp(logs)), SCATTERS)
    precision = 1 / (sds**2 + scatter[:, None] ** 2)
    variance = 1 / precision.sum(axis=1)
    mean = variance * (precision @ logs)
    log_weight = 0.5 * (
        np.log(variance) + (np.log(precision) - precision * (logs - mean[:, None]) ** 2).sum(axis=1)
    )
    prior = scatter / (1 + (scatter / width) ** 2)
    prior[0] += prior.sum()
    weight = np.exp(log_weight - log_weight.max()) * prior
    weight /= weight.sum()

    def estimate(factor: float, extra_sd: float, unit: str, label: str) -> Estimate:
        sd = np.sqrt(variance + extra_sd**2)
        ends = mean.min() - 5 * sd.max(), mean.max() + 5 * sd.max()
        value, low, high = (
            factor
            * float(
                np.exp(
                    scipy.optimize.brentq(
                        lambda x, p=p: weight @ scipy.special.ndtr((x - mean) / sd) - p, *ends
                    )
                )
            )
            for p in (0.5, 0.025, 0.975)
        )
        return Estimate(value, low, high, unit, label)

    outcome = Outcome({"diffusivity_m2_s": (joint := estimate(1.0, shared_sd, "m²/s", "Diffusivity"))})
    capacities = {
        (settings.density_kg_m3 or 0) * (settings.specific_heat_j_kgk or 0) for settings, _ in runs
    } - {0}
    if len(capacities) == 1:
        doubt = np.hypot(shared_sd, max(settings.heat_capacity_sd for settings, _ in runs))
        outcome.results["conductivity_w_mk"] = estimate(capacities.pop(), doubt, "W/(m K)", "Conductivity")
    elif capacities:
        outcome.warnings.append(
            "The runs differ in density or specific heat, so there is no joint conductivity."
        )
    typical = float(scatter[np.searchsorted(np.cumsum(weight), 0.5)] - scatter[0])
    outcome.diagnostics = {"runs": len(runs), "scatter": typical}
    if (np.abs(logs - np.log(joint.value)) > DISAGREEMENT * sds).any():
        outcome.warnings.append(
            f"The runs differ by {np.expm1(np.ptp(logs)):.1%}, more than their own intervals allow. The "
            "joint interval includes that scatter. Check that they are of one sample, at one temperature."
        )

    reach = 1.8 * np.log(joint.high / joint.low) / 2
    grid, sd = (
        np.log(joint.value) + np.linspace(-reach, reach, 201)[:, None],
        np.sqrt(variance + shared_sd**2),
    )
    density = np.exp(-0.5 * ((grid - mean) / sd) ** 2) / sd @ weight
    curves = [views.density("" if k else "single runs", single, 4) for k, single in enumerate(singles)]
    curves.append(Curve("together", np.exp(grid[:, 0]), density / density.max()))
    number = np.arange(1.0, len(runs) + 1)
    values, halves = np.exp(logs), np.array([(single.high - single.low) / 2 for single in singles])
    compared = (
        Curve(
            "together",
            number[[0, -1]] + [-0.5, 0.5],
            np.full(2, joint.value),
            y_error=np.full(2, (joint.high - joint.low) / 2),
        ),
        Curve("single runs", number, values, "points", 4, halves, np.zeros(len(runs))),
    )
    outcome.views = [
        Plot("Runs", "Posterior", views.DIFFUSIVITY, views.DENSITY, tuple(curves)),
        Plot("Runs", "Run by run", Axis("Run"), views.DIFFUSIVITY, compared),
    ]
    outcome.arrays = {"diffusivity_m2_s": np.exp(grid[:, 0]), "relative_density": density / density.max()}
    return outcome
