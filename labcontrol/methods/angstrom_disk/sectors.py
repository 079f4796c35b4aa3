"""Whether the wave is the same in every direction."""

from dataclasses import dataclass

import numpy as np

from labcontrol.core.notices import Notice
from labcontrol.methods.angstrom_disk.reduction import RingWave
from labcontrol.methods.angstrom_disk.rings import SECTORS

DIFFUSIVITY_TOLERANCE, LEVEL_TOLERANCE = 0.03, 0.1  # by so much a sector's α, and its wave, may differ
CHANCE_SDS = 3  # of a sector's α, which are taken off its difference first
# Of a cell's wave, relative: the least that is assumed, and the most at which its logarithm is of use.
LEAST_NOISE, MOST_NOISE = 1e-4, 0.2
FEWEST_CELLS = 4  # for a sector's slope and the scatter about it


@dataclass(frozen=True)
class Sectors:
    """Arrays are [ring, sector], with NaN where the picture lacks a sector."""

    radius_px: np.ndarray
    ratio: np.ndarray  # the amplitude over that of the region's first ring
    lag_rad: np.ndarray
    spread: float  # of the sectors' apparent diffusivities beyond their noise, relative
    mean_sd: float  # what that leaves uncertain of their mean
    notices: list[Notice]


def compare_sectors(data: RingWave, region: slice, found_centre_px: tuple[float, float]) -> Sectors:
    rings = data.rings
    amplitude, sd, radius_px = (
        rings.by_sector(cells)[region]
        for cells in (data.cells.amplitude, data.cells.sd, rings.cell_radius_px)
    )
    ring_px = rings.radius_px[region]
    whole = rings.ring_means(data.cells.amplitude)[region] + 1e-300
    log_whole = np.log(np.abs(whole / whole[0])) + 1j * np.unwrap(np.angle(whole / whole[0]))
    # A cell's pixels do not lie at quite the mean radius of their ring.
    shift = np.gradient(log_whole, ring_px)[:, None] * (radius_px - ring_px[:, None])
    with np.errstate(all="ignore"):
        off = np.log(amplitude / whole[:, None]) - shift
        noise = np.hypot(sd / np.abs(whole[:, None]), LEAST_NOISE)
    log_wave = log_whole[:, None] + shift + off

    found = []
    for sector in range(SECTORS):
        clear = np.isfinite(off[:, sector]) & (noise[:, sector] < MOST_NOISE)
        if clear.sum() >= FEWEST_CELLS:
            found.append(_difference(log_whole[clear], off[clear, sector], noise[clear, sector] ** -2))
    spread = 0.0
    notices = []
    if len(found) >= 2:
        change, change_sd, level = np.array(found).T
        spread = float(np.sqrt(max(np.var(change, ddof=1) - np.mean(change_sd**2), 0.0)))
        beyond_chance = np.abs(change) - CHANCE_SDS * change_sd
        if beyond_chance.max() > DIFFUSIVITY_TOLERANCE or level.max() > LEVEL_TOLERANCE:
            x_px, y_px = found_centre_px
            cause = (
                f"The wave's centre is at [{x_px:.1f}, {y_px:.1f}], not at centre_px."
                if np.hypot(*np.subtract(found_centre_px, rings.centre_px)) > 1
                else "The lamp or the camera may be askew, the coating uneven or the disk anisotropic."
            )
            text = (
                f"The sectors disagree: by up to {np.abs(change).max():.0%} in diffusivity, and "
                f"{level.max():.0%} in the wave itself. {cause} The result is their mean, "
                "with a wider interval."
            )
            notices.append(Notice("sectors-disagree", text))
    mean_sd = spread / np.sqrt(max(len(found), 1))
    return Sectors(radius_px, np.exp(log_wave.real), -log_wave.imag, spread, float(mean_sd), notices)


def _difference(log_whole: np.ndarray, off: np.ndarray, weight: np.ndarray) -> tuple[float, float, float]:
    """Of a sector from the whole, relative: in α, that one's standard deviation, and in the wave itself."""
    decay, decay_sd = _slope(log_whole.real, off.real, weight)
    lag, lag_sd = _slope(log_whole.imag, off.imag, weight)
    # α goes inversely as the rate of decay times the rate of lag.
    return -decay - lag, np.hypot(decay_sd, lag_sd), abs(np.average(off, weights=weight))


def _slope(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """Of a weighted straight line, with its standard deviation by the residuals."""
    x, y = x - np.average(x, weights=weight), y - np.average(y, weights=weight)
    leverage = weight @ x**2 + 1e-300
    slope = weight @ (x * y) / leverage
    return slope, np.sqrt(weight @ (y - slope * x) ** 2 / (len(x) - 2) / leverage)
