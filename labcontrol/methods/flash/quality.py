"""The notices and diagnostics that qualify an inversion."""

import numpy as np

from labcontrol.core.diagnostics import Diagnostic, Verdict
from labcontrol.core.notices import Notice
from labcontrol.methods.flash.lateral import is_as_expected
from labcontrol.methods.flash.posterior import Flag, Inversion

USUAL_DEAD_SHARE = 0.01  # of the pixels; any camera may lack so many
# Shares of the pixels that the model misses: beyond the first the stack is wrong, and beyond the second
# there are more than a few at the edges of its features.
MOSTLY_MISSED, PARTLY_MISSED = 0.6, 0.03


def notices(inversion: Inversion, has_pixel_size: bool) -> list[Notice]:
    found = [*_missing_values(inversion), *_misfit(inversion, has_pixel_size)]
    flow = inversion.lateral_flow
    if flow and not is_as_expected(flow):
        text = (
            f"Heat spreads sideways {flow:.2g} times as fast as the layers and pixel_m imply, and "
            "that rate was used. Unless the material is anisotropic, check pixel_m."
        )
        found.append(Notice("setting-contradicted", text))
    if inversion.shared.dropped_bins:
        first_s = inversion.history.mean_s[inversion.history.first_lit] - inversion.shared.flash_s
        text = (
            f"No stack explains the first {first_s:.2g} s after the flash, which were left out. "
            "The lamp may glow on, or shine into the sample."
        )
        found.append(Notice("afterglow", text))
    return found


def diagnostics(inversion: Inversion, regions: int, cell_area_px: float) -> list[Diagnostic]:
    """`cell_area_px` is how many of the camera's pixels one of the inversion's stands for."""
    dead = inversion.dead
    dead_pixels = round(np.count_nonzero(dead) * cell_area_px)
    few_dead = Verdict.good_if(dead.mean() <= USUAL_DEAD_SHARE)
    misfit = float(np.median(inversion.misfit[~dead]))
    mostly_fits = Verdict.good_if(_missed_share(inversion) <= MOSTLY_MISSED)
    flow = inversion.lateral_flow
    as_expected = Verdict.good_if(is_as_expected(flow)) if flow else Verdict.NONE
    return [
        Diagnostic("noise_k", inversion.noise_k, "Noise in the fit", "K"),
        Diagnostic("median_misfit", misfit, "Median residual over the noise", verdict=mostly_fits),
        Diagnostic("regions", regions, "Regions"),
        Diagnostic("dead_pixels", dead_pixels, "Dead, saturated or unlit pixels", verdict=few_dead),
        Diagnostic("drift_k_s", inversion.shared.drift_k_s, "Drift", "K/s"),
        Diagnostic("lateral_flow", flow, "Sideways flow, seen over expected", verdict=as_expected),
    ]


def _missing_values(inversion: Inversion) -> list[Notice]:
    found = []
    for unknown, flags in zip(inversion.stack.unknowns, inversion.flags.T, strict=True):
        name = unknown.label.lower()
        if (held := flags == Flag.AT_LIMIT).any():
            text = "it is at the edge of its range, or held by another that is. Widen the range."
            found.append(Notice("at-range-limit", f"{_pixels_have(held)} no {name}: {text}"))
        if (unresolved := flags == Flag.UNRESOLVED).any():
            text = "it cannot be resolved. Record for longer, heat more, or leave fewer unknowns."
            found.append(Notice("not-resolved", f"{_pixels_have(unresolved)} no {name}: {text}"))
    if (unfitted := inversion.worst == Flag.NO_FIT).any():
        text = "no values, because no stack within the ranges comes near the data there."
        found.append(Notice("misfit", f"{_pixels_have(unfitted)} {text}"))
    if inversion.dead.mean() > USUAL_DEAD_SHARE:
        text = "no usable signal: dead, saturated or unlit."
        found.append(Notice("no-signal", f"{_pixels_have(inversion.dead)} {text}"))
    return found


def _misfit(inversion: Inversion, has_pixel_size: bool) -> list[Notice]:
    missed = _missed_share(inversion)
    if missed > MOSTLY_MISSED:
        text = (
            f"The 1D model misses {missed:.0%} of the pixels by more than their noise, and their "
            "intervals are widened. Check the layers, h_w_m2k, the heating and pulse_s."
        )
        return [Notice("misfit", text)]
    if missed > PARTLY_MISSED and not inversion.lateral_flow:
        text = f"The 1D model misses {missed:.0%} of the pixels, whose values are rough."
        if not has_pixel_size:
            text += " Set pixel_m to allow for heat that flows sideways."
        return [Notice("misfit", text)]
    return []


def _missed_share(inversion: Inversion) -> float:
    return float(np.mean(inversion.probability[~inversion.dead] < 0.5))


def _pixels_have(mask: np.ndarray) -> str:
    count = np.count_nonzero(mask)
    if count < 0.01 * len(mask):  # it would be rounded to 0 % or 1 %
        return "One pixel has" if count == 1 else f"{count} pixels have"
    return f"{count / len(mask):.0%} of the pixels have"
