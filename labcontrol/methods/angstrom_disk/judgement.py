"""One step's wave: its region, its fit, and what speaks against it."""

import math
from dataclasses import dataclass, field

import numpy as np

from labcontrol.core.errors import NoResultError
from labcontrol.methods.angstrom_disk.curve import Point
from labcontrol.methods.angstrom_disk.inference import Fit, first_guess_m2_s
from labcontrol.methods.angstrom_disk.materials import biot_number, material_of
from labcontrol.methods.angstrom_disk.model import LampModel, MeasuredBoundary, Profile
from labcontrol.methods.angstrom_disk.reduction import RingWave, StepLines
from labcontrol.methods.angstrom_disk.region import Region, choose_region
from labcontrol.methods.angstrom_disk.rig import Rig
from labcontrol.methods.angstrom_disk.sectors import Sectors, compare_sectors
from labcontrol.methods.angstrom_disk.settings import DiskSettings
from labcontrol.methods.angstrom_disk.steps import Step
from labcontrol.methods.angstrom_disk.surrogate import Posterior
from labcontrol.thermography.wave_planning import BIOT_LIMIT, biot_warning

WIDEST_LOG_SD = 0.2
SURROGATE_LIMIT = 5e-3
POOR_MISFIT, USELESS_MISFIT = 0.004, 0.05
MISFIT_WEIGHT = 1.5  # a wrong model hides in α more than it shows in the residuals
POSSIBLE = {"fall": (-2.5, 3.0), "loss": (-0.7, 15.0)}
UNLIKE_REFERENCE = 3.0
ADVICE = (
    "Check that the region is not lit by the lamp or off the disk, and check the material and the centre."
)
LAMP_DOUBT = "the lamp calibration, the blocker's temperatures, bias_v and the emissivities"
# What to check when the data contradict a prior.
CONTRADICTIONS = {
    "fall": "the material, and its specific heat",
    "loss": "thickness_m, the material, the emissivities, and that the region is not lit by the lamp",
    "rim": "diameter_m and pixel_m",
    "rim_loss": "what holds the disk's rim",
    "log_sigma": LAMP_DOUBT,
    "blocker_bias_k": LAMP_DOUBT,
    "log_power": LAMP_DOUBT,
}


@dataclass
class Finding:
    """Filled as far as the data allow; `problem` says why it ends there."""

    step: Step
    data: RingWave | None = None
    region: Region | None = None
    sectors: Sectors | None = None
    fit: Fit | None = None
    posterior: Posterior | None = None
    point: Point | None = None
    warnings: list[str] = field(default_factory=list)
    problem: str | None = None


def examine(
    lines: StepLines,
    found_centre_px: tuple[float, float],
    settings: DiskSettings,
    rig: Rig | None,
    final: bool,
) -> Finding:
    """With a rig, by the model `lamp`."""
    finding = Finding(lines.step)
    try:
        finding.data = data = lines.result()
        finding.warnings += data.warnings
        finding.region = region = choose_region(data, settings)
        finding.sectors = sectors = compare_sectors(data, region.rings, found_centre_px)
        finding.warnings += [*region.warnings, *filter(None, [sectors.warning])]
        profile = _profile(data, region, settings.pixel_size_m())
        fit = Fit(MeasuredBoundary(settings, profile, first_guess_m2_s(settings, profile)), profile)
        if rig is not None and fit.misfit < USELESS_MISFIT:
            fit = Fit(LampModel(settings, profile, float(np.exp(fit.best[0])), rig), profile)
        finding.fit = fit
        finding.warnings += _doubts(fit, profile, settings)
        if final:
            finding.posterior = fit.sample()
            finding.warnings += _sampling_doubts(finding.posterior)
    except NoResultError as error:
        finding.problem = str(error)
        return finding
    except np.linalg.LinAlgError:
        finding.problem = f"The model cannot be fitted to this wave. {ADVICE}"
        return finding
    mean_k = profile.mean_k[: profile.count]
    finding.point = Point(
        profile.region_mean(mean_k),
        (float(mean_k.min()), float(mean_k.max())),
        finding.posterior.draws if finding.posterior else fit.quick_draws(),
        math.hypot(data.frequency_sd, sectors.mean_sd, MISFIT_WEIGHT * fit.misfit),
    )
    return finding


def _profile(data: RingWave, region: Region, pixel_m: float) -> Profile:
    rings, wave = region.on_disk, data.wave
    return Profile(
        data.step,
        region.rings.stop - region.rings.start,
        data.rings.radius_px[rings] * pixel_m,
        data.rings.pixels[rings],
        wave.mean[rings],
        wave.amplitude[rings],
        wave.overtone[rings],
        np.maximum(wave.sd[rings], 1e-7 * np.abs(wave.amplitude).max()),
        wave.shared_sd,
        region.rim_px and region.rim_px * pixel_m,
    )


def _doubts(fit: Fit, profile: Profile, settings: DiskSettings) -> list[str]:
    """Raises NoResultError where a number would mislead."""
    if not fit.misfit < USELESS_MISFIT:
        raise NoResultError(f"The model does not fit: it misses the wave by {fit.misfit:.0%}. {ADVICE}")
    values = {prior.name: value for prior, value in zip(fit.model.priors, fit.best, strict=True)}
    if not all(low < values[name] < high for name, (low, high) in POSSIBLE.items()):
        raise NoResultError(f"The model fits this wave only with properties that no material has. {ADVICE}")
    if not fit.sd[0] < WIDEST_LOG_SD:
        raise NoResultError(
            "The data cannot decide the diffusivity: the wave is too weak, or changes too little across the "
            "region. Widen the region, raise the frequency or record for longer."
        )
    doubts = []
    if fit.misfit > POOR_MISFIT:
        doubts.append(
            f"The model misses the wave by {fit.misfit:.1%} beyond its noise, and the intervals are widened "
            f"for that. {ADVICE}"
        )
    if causes := dict.fromkeys(CONTRADICTIONS[name] for name in fit.contradicted):
        doubts.append(
            f"The wave does not suit the settings, so the result is in doubt. Check {'; '.join(causes)}."
        )
    mean_k = profile.region_mean(profile.mean_k)
    if reference := material_of(settings).reference:
        times = float(np.exp(fit.best[0]) * np.polyval(reference, mean_k))
        if not 1 / UNLIKE_REFERENCE < times < UNLIKE_REFERENCE:
            doubts.append(
                f"The diffusivity is {times:.2g} times that of ordinary {settings.material}. Check material "
                "and pixel_m, and that the region is not lit by the lamp."
            )
    if (biot := biot_number(settings, mean_k, np.exp(fit.best[0]))) > BIOT_LIMIT:
        doubts.append(biot_warning(biot))
    return doubts


def _sampling_doubts(posterior: Posterior) -> list[str]:
    doubts = [notice.text for notice in posterior.chains.notices()]
    if posterior.surrogate_error > SURROGATE_LIMIT:
        doubts.append(
            f"The surrogate misses the solver by up to {posterior.surrogate_error:.1%}, more than the "
            f"{SURROGATE_LIMIT:.1%} that it should. The intervals allow for that only roughly."
        )
    return doubts
