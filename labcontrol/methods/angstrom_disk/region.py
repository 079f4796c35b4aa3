"""Which rings are analysed: unlit, on the disk, and within the camera's range."""

from dataclasses import dataclass

import numpy as np

from labcontrol.core.errors import InputError, NoResultError
from labcontrol.methods.angstrom_disk.reduction import RingWave
from labcontrol.methods.angstrom_disk.rig import WINDOW
from labcontrol.methods.angstrom_disk.settings import DiskSettings

FEWEST_RINGS = 4
RIM_MARGIN_PX = 2.0  # the lens mixes the background into the last pixels
LIT_MARGIN = 1.25
USUAL_LAG_RAD, LEAST_CLARITY = 2.0, 15.0
COLDEST_K = 150.0


@dataclass(frozen=True)
class Region:
    rings: slice
    on_disk: slice  # the rings from the region's first to the last that shows the disk
    inner_px: float
    outer_px: float
    lit_px: float
    rim_px: float | None
    warnings: tuple[str, ...]


def lit_by_aperture_px(settings: DiskSettings) -> float:
    return (settings.aperture_m / 2 + WINDOW[0][-2]) / settings.pixel_size_m() if settings.aperture_m else 0.0


def check_region(settings: DiskSettings, width_px: int, height_px: int) -> None:
    """What the settings alone can tell."""
    inner, outer, rim_px = settings.inner_radius_px, settings.outer_radius_px, settings.rim_px()
    lit_px = lit_by_aperture_px(settings)
    settings.pixel_size_m()
    if min(width_px, height_px) < 16:
        raise InputError(f"A disk needs pictures of 16 × 16 pixels or more, not {width_px} × {height_px}.")
    if rim_px is not None and rim_px < lit_px + 8:
        raise InputError(
            f"The disk's rim lies {rim_px:.3g} pixels from its centre, which leaves too few unlit ones. "
            "Check diameter_m, aperture_m and pixel_m, which are in metres."
        )
    if rim_px is not None and rim_px > 50 * max(width_px, height_px):
        raise InputError(
            "The picture would show a speck of the disk. Check diameter_m and pixel_m, in metres."
        )
    x, y = settings.centre_px or (0.0, 0.0)
    if not (-0.5 <= x <= width_px and -0.5 <= y <= height_px):
        raise InputError(f"centre_px lies outside the picture of {width_px} × {height_px} pixels.")
    corner_px = np.hypot(max(x, width_px - x), max(y, height_px - y))
    for name, radius_px in (("inner_radius_px", inner), ("outer_radius_px", outer)):
        if radius_px is None:
            continue
        if radius_px < lit_px:
            raise InputError(
                f"The region is lit by the lamp: {name} is {radius_px:g}, and the light reaches to "
                f"{lit_px:.0f} pixels from the centre."
            )
        if rim_px is not None and radius_px > rim_px:
            raise InputError(
                f"The region runs off the disk: {name} is {radius_px:g}, and the rim lies {rim_px:.0f} "
                "pixels from the centre."
            )
        if radius_px > corner_px:
            raise InputError(f"{name} lies outside the picture of {width_px} × {height_px} pixels.")


def choose_region(data: RingWave, settings: DiskSettings) -> Region:
    """Raises NoResultError for a region that cannot be used."""
    radius_px, mean_k, warnings = data.rings.radius_px, data.wave.mean, []
    seen_rim_px, rim_px = _seen_rim_px(data), settings.rim_px()
    if rim_px and seen_rim_px and abs(seen_rim_px - rim_px) > 2 * data.rings.width_px + 0.02 * rim_px:
        warnings.append(
            f"The disk ends {seen_rim_px:.0f} pixels from the centre, where diameter_m and pixel_m make it "
            f"{rim_px:.0f}. If pixel_m is the wrong one, the diffusivity is "
            f"{(seen_rim_px / rim_px) ** 2:.2f} times the true one."
        )
        rim_px = seen_rim_px
    end_px = min(rim_px or np.inf, seen_rim_px or np.inf)
    on_disk = radius_px < end_px - RIM_MARGIN_PX
    too_cold = mean_k - np.abs(data.wave.amplitude) < data.step.floor_k
    if np.median(mean_k[on_disk]) < COLDEST_K:
        raise NoResultError(f"The disk reads below {COLDEST_K:g} K. The frames must be in kelvin.")
    lit_px, blur_px = _lit_px(data, on_disk)

    inner, outer = settings.inner_radius_px, settings.outer_radius_px
    for radius in filter(None, (inner, outer)):
        if radius > end_px + 1:
            raise NoResultError(
                f"The region runs off the disk, which ends {end_px:.0f} pixels from the centre. "
                "Lower outer_radius_px."
            )
        if radius > radius_px[-1] + 2 * data.rings.width_px:
            raise NoResultError(
                f"The region runs off the picture, which ends {radius_px[-1]:.0f} pixels from the centre."
            )
    if (nearest := outer if inner is None else inner) is not None and nearest < lit_px - blur_px:
        raise NoResultError(
            f"The region is lit by the lamp, whose light reaches about {1.08 * lit_px:.0f} pixels from the "
            f"centre. Let the region begin at {LIT_MARGIN * lit_px:.0f} or more (inner_radius_px)."
        )
    if inner is None:
        inner = max(LIT_MARGIN * lit_px + 1, 1.15 * lit_by_aperture_px(settings))
        inner = max(inner, radius_px[data.saturated & on_disk].max(initial=0) + 2)
    elif inner < max(1.08 * lit_px - blur_px, lit_by_aperture_px(settings)):
        warnings.append("The region begins at the edge of what the lamp lights. Raise inner_radius_px.")
    first = int(np.searchsorted(radius_px, max(inner, 2.0)))
    if outer is None:
        outer = _usual_outer_px(data, first, end_px, too_cold)
    rings = slice(first, int(np.sum(on_disk & (radius_px <= outer))))

    if data.saturated[rings].any() or (
        rings.stop - first < FEWEST_RINGS and data.saturated[on_disk][-8:].any()
    ):
        raise NoResultError(
            f"The region is saturated: the camera's range ends below the disk's temperature out to "
            f"{radius_px[data.saturated].max():.0f} pixels from the centre. Raise inner_radius_px, lower "
            "the bias, or film in a higher range."
        )
    if too_cold[first : max(rings.stop, first + FEWEST_RINGS)].any():
        raise NoResultError(
            f"The region is colder than the camera's range, which begins at {data.step.floor_k:g} K. "
            "Raise the bias, or lower max_temperature_k so that a lower range is picked."
        )
    if rings.stop - first < FEWEST_RINGS:
        raise NoResultError(
            f"The region holds fewer than {FEWEST_RINGS} rings. The lamp lights the disk to about "
            f"{1.08 * lit_px:.0f} pixels from the centre, and the region begins at {inner:.0f}. Widen it, or "
            "lower the frequency so that the wave reaches farther."
        )
    # The mean profile beyond the region is an input, so it must not be clipped either.
    readable = on_disk & ~too_cold & ~data.saturated
    beyond = slice(first, rings.stop + int(np.cumprod(readable[rings.stop :]).sum()))
    return Region(rings, beyond, float(inner), float(outer), lit_px, rim_px, tuple(warnings))


def _seen_rim_px(data: RingWave) -> float | None:
    """Where the mean temperature jumps, if it does."""
    radius_px, mean_k, span = data.rings.radius_px, data.wave.mean, 4
    jump_k = np.abs(mean_k[span:] - mean_k[:-span])
    if len(jump_k) <= 2 * span:
        return None
    beside_k = np.maximum(jump_k[: -2 * span], jump_k[2 * span :])
    sudden = (jump_k[span:-span] > 4 * beside_k + 10) & (data.rings.seen[span : -2 * span] > 0.1)
    if not sudden.any():
        return None
    at = span + int(np.argmax(sudden))
    around = slice(at, at + 2 * span)
    steps_k, middles_px = (
        np.abs(np.diff(mean_k[around])),
        radius_px[around][1:] - np.diff(radius_px[around]) / 2,
    )
    return float(np.average(middles_px, weights=steps_k**2))


def _lit_px(data: RingWave, on_disk: np.ndarray) -> tuple[float, float]:
    """With its uncertainty. The oscillating heat flow grows outward only while the lamp feeds it."""
    usable = on_disk & ~data.saturated
    radius_px, amplitude, sd = (v[usable] for v in (data.rings.radius_px, data.wave.amplitude, data.wave.sd))
    span = 2 * max(1, round(len(radius_px) / 100))
    if len(radius_px) <= span:
        return 0.0, 0.0
    middle_px, across_px = (radius_px[span:] + radius_px[:-span]) / 2, radius_px[span:] - radius_px[:-span]
    change = np.abs(amplitude[span:] - amplitude[:-span]) - 3 * np.hypot(sd[span:], sd[:-span])
    peak = int(np.argmax(middle_px * change / across_px))
    if peak == 0:  # the light ends within the saturated rings, if any
        return 0.0, 0.0
    return float(middle_px[peak]), float(across_px[peak] / 2)


def _usual_outer_px(data: RingWave, first: int, end_px: float, too_cold: np.ndarray) -> float:
    """As far as the wave is clear and the rings are whole, and over two penetration depths at most."""
    radius_px, amplitude = data.rings.radius_px[first:], data.wave.amplitude[first:]
    if not len(radius_px):
        return float(data.rings.radius_px[-1])
    lag_rad = np.abs(np.unwrap(np.angle(amplitude)) - np.angle(amplitude[0]))
    good = (np.abs(amplitude) > LEAST_CLARITY * data.wave.sd[first:]) & (lag_rad < USUAL_LAG_RAD)
    good &= data.rings.seen[first:] > 0.6 * np.median(data.rings.seen[first:][:5])
    good[: 2 * FEWEST_RINGS] = True
    good &= (radius_px < 0.9 * end_px) & ~too_cold[first:]
    return float(radius_px[max(int(np.cumprod(good).sum()) - 1, 0)] + 1e-6)
