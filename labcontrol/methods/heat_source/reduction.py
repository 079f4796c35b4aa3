"""From frames to the rise of temperature along a bar or over a plate."""

from dataclasses import dataclass

import numpy as np

from labcontrol.core.errors import InputError, NoResultError
from labcontrol.methods.heat_source.model import Line, outer
from labcontrol.methods.heat_source.noise import white_sd_k
from labcontrol.methods.heat_source.settings import SourceSettings
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.time_series import Series, resting_k

LEAST_PX, MOST_PX, MOST_PLATE_PX = 8, 4096, 160
LEAST_FRAMES, UNREAD_SHARE = 6, 0.2
PATCHES, LEVEL_DRIFT_K = 16, 0.02
QUIET_SHARE = 0.75  # a source that sets in gently has begun some time before it shows


def pooled(field: np.ndarray, axis: int, size: int) -> np.ndarray:
    """Means of `size` neighbours along an axis. What is left over is cut off evenly at both ends."""
    if size == 1:
        return field
    count = field.shape[axis] // size
    first = field.shape[axis] % size // 2
    cut = np.moveaxis(field, axis, -1)[..., first : first + count * size]
    return np.moveaxis(cut.reshape(*cut.shape[:-1], count, size).mean(axis=-1, dtype=float), -1, axis)


class Specimen:
    """The region and the equation on it. Raises InputError for settings that do not suit the picture."""

    def __init__(self, settings: SourceSettings, width_px: int, height_px: int) -> None:
        pixel_m, conductivity = settings.pixel_m, settings.conductivity_w_mk
        density, specific_heat = settings.density_kg_m3, settings.specific_heat_j_kgk
        if pixel_m is None or conductivity is None or density is None or specific_heat is None:
            needed = ("pixel_m", "density_kg_m3", "specific_heat_j_kgk", "conductivity_w_mk")
            missing = ", ".join(name for name in needed if getattr(settings, name) is None)
            raise InputError(f"The heat equation needs these settings: {missing}.")
        self.heat_capacity_j_m3k = density * specific_heat
        self.crop = Crop.of(settings.roi, width_px, height_px)
        high, long = self.crop.shape
        self.plate = settings.geometry == "plate"
        if not LEAST_PX <= long <= MOST_PX or (self.plate and not LEAST_PX <= high <= MOST_PX):
            sides = "on either side" if self.plate else "long"
            raise InputError(
                f"The region must be {LEAST_PX} to {MOST_PX} pixels {sides}, not {long} × {high}."
            )
        if self.plate and settings.widths_m:
            raise InputError("widths_m is for a bar. The region of a plate must lie wholly on it.")

        diffusivity, loss_1_s = conductivity / self.heat_capacity_j_m3k, 1 / (settings.loss_time_s or np.inf)
        self._weights: np.ndarray | None = None
        self._pools = [-(-n // MOST_PLATE_PX) for n in (high, long)]
        if self.plate:
            self.lines = [
                Line(pixel_m * pool, diffusivity, np.ones(n), np.full(n, loss_1_s / 2), np.ones(n))
                for n, pool in (
                    (high // self._pools[0], self._pools[0]),
                    (long // self._pools[1], self._pools[1]),
                )
            ]
            return
        width_m, losses, variance = _widths_m(settings, long), np.full(long, loss_1_s), np.ones(long)
        if settings.widths_m and settings.thickness_m:  # eq. 4
            outline = 1 / settings.thickness_m + 1 / width_m
            losses *= outline / outline.max()
        if settings.widths_m and high > 1:
            # The specimen lies along the middle of the region. Its outermost pixels are partly background.
            from_middle_px = np.abs(np.arange(high) - (high - 1) / 2)[:, None]
            on = from_middle_px <= np.maximum(width_m / pixel_m / 2 - 1.5, 0.5)
            self._weights, variance = on / on.sum(axis=0), on.sum(axis=0).mean() / on.sum(axis=0)
        self.lines = [Line(pixel_m, diffusivity, width_m, losses, variance)]

    def average(self, region: np.ndarray) -> np.ndarray:
        if self.plate:
            return pooled(pooled(region, 2, self._pools[1]), 1, self._pools[0]).astype(float)
        if self._weights is not None:
            return np.einsum("tyx,yx->tx", region, self._weights)
        return region.mean(axis=1, dtype=float)


def _widths_m(settings: SourceSettings, count: int) -> np.ndarray:
    if not settings.widths_m:
        return np.ones(count)
    from scipy.interpolate import PchipInterpolator

    # A corner in the outline would show as a step in the source.
    places = np.linspace(0, count - 1, len(settings.widths_m))
    return PchipInterpolator(places, settings.widths_m)(np.arange(count))


@dataclass(frozen=True)
class Rise:
    time_s: np.ndarray
    rise_k: np.ndarray
    frames: np.ndarray
    noise_sd_k: float
    baseline_frames: int
    warnings: list[str]


def rise(series: Series, lines: list[Line], baseline_k: float | None) -> Rise:
    """Only the rows that can be read. Raises NoResultError if there are too few."""
    unread = np.isnan(series.temperature_k)
    space = tuple(range(1, unread.ndim))
    usable = (unread.mean(axis=space) <= UNREAD_SHARE) & ~unread.all(axis=-1, keepdims=True).any(axis=space)
    warnings = []
    if lost := int((~usable & (series.frames > 0)).sum()):
        warnings.append(
            f"In {lost} frames much of the region is saturated or has no values. They are left out."
        )
    if usable.sum() < LEAST_FRAMES:
        raise NoResultError(" ".join([f"A source needs {LEAST_FRAMES} usable frames at least.", *warnings]))
    kept = series[usable]
    if unread[usable].any():
        warnings.append("Some pixels are saturated or have no values. The source is not reliable near them.")
        _bridge(kept.temperature_k.reshape(-1, lines[-1].size))
    temperature_k, quiet = kept.temperature_k, 0
    sd_k = white_sd_k(temperature_k, kept.frames, lines[-1].noise)
    if baseline_k is None:
        pixel_sd_k = sd_k * np.sqrt(outer([line.noise for line in lines]))
        quiet = _opening_rows(temperature_k, pixel_sd_k.max() / np.sqrt(kept.frames[0]))
        opening_k = np.average(temperature_k[:quiet], axis=0, weights=kept.frames[:quiet])
        temperature_k -= resting_k(opening_k, pixel_sd_k / np.sqrt(kept.frames[:quiet].sum()))
    else:
        temperature_k -= baseline_k
        if (apart_k := np.abs(temperature_k[0]).min()) > 100:
            warnings.append(f"The first frame is {apart_k:.0f} K from baseline_k. Both must be in kelvin.")
    return Rise(kept.time_s, temperature_k, kept.frames, sd_k, int(kept.frames[:quiet].sum()), warnings)


def _bridge(profiles: np.ndarray) -> None:
    for index in np.flatnonzero(np.isnan(profiles).any(axis=1)):
        profile, known = profiles[index], ~np.isnan(profiles[index])
        profile[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), profile[known])


def _opening_rows(temperature_k: np.ndarray, sd_k: float) -> int:
    """How many rows show the specimen at rest: by single pixels, by patches, and by the whole region."""
    before = np.arange(1, len(temperature_k))
    change_k = temperature_k[1:] - (np.cumsum(temperature_k[:-1], axis=0).T / before).T
    change_sd_k, space = sd_k * np.sqrt(1 + 1 / before), tuple(range(1, change_k.ndim))
    level_k = change_k.mean(axis=space, keepdims=True)
    moved = np.abs(level_k).ravel() > 5 * change_sd_k / np.sqrt(change_k[0].size) + LEVEL_DRIFT_K
    patches = change_k = change_k - level_k
    for axis in space:
        patches = pooled(patches, axis, max(1, patches.shape[axis] // PATCHES))
    for parts in (change_k, patches):
        moved |= np.abs(parts).max(axis=space) > 5.5 * change_sd_k * np.sqrt(parts.size / change_k.size)
    return max(1, int(QUIET_SHARE * (1 + np.argmax(np.r_[moved, True]))))
