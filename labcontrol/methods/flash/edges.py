"""Steps in the stack. Within about one depth of a step no column is one-dimensional, even to first order.

The step itself is sharp in the pictures: when contrast first appears, the Laplacian changes sign on it.
So the pixels beside it take the values of the measured pixels on their own side.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from labcontrol.methods.flash.arrays import AROUND, NEIGHBOUR_PAIRS
from labcontrol.methods.flash.lateral import Laplacian

STEEP, STEP_SDS = 0.15, 3  # a step changes an unknown by this share over one depth, and by so many sds
CLEAR_SDS = 4  # of the Laplacian's noise, for contrast
FIRST_CONTRAST = 0.3  # contrast has appeared once it has this share of its greatest
DEFECT_PX = 12  # a defective pixel makes a step of its own, but no longer than this
DEPTHS, WIDTHS = 1.25, 3.5  # how far from a step columns are spoiled: by its depth, and by the smoothing


@dataclass(frozen=True)
class Rims:
    beside_step: np.ndarray  # [y, x]
    warm_side: np.ndarray  # [y, x]: true where heat flows away


def find_rims(
    laplacian: Laplacian, rises: np.ndarray, points: np.ndarray, sd: np.ndarray, depth_px: np.ndarray
) -> Rims:
    """`rises` [axis, bin] turns the Laplacian into time. `points` and `sd` are [y, x, unknown]."""
    shape = depth_px.shape
    faintly_warm, warm = _warm_sides(laplacian, rises, shape)
    step = np.zeros(shape, bool)
    for a, b in NEIGHBOUR_PAIRS:
        change = np.abs(points[a] - points[b])
        steep = change * np.maximum(depth_px[a], 1)[..., None] > STEEP
        clear = change > STEP_SDS * (sd[a] + sd[b])
        crossing = (steep & clear).any(axis=-1) & (warm[a] != warm[b])
        step[a] |= crossing
        step[b] |= crossing
    labels, _ = scipy.ndimage.label(step, np.ones((3, 3)))
    step &= np.bincount(labels.ravel())[labels] > min(DEFECT_PX, *shape)
    if not step.any():
        return Rims(step, warm)
    reach_px = WIDTHS * laplacian.width_px + DEPTHS * scipy.ndimage.uniform_filter(depth_px, 5)
    # Right on a step the first sign is the best guess, however faint. Elsewhere it must be clear.
    return Rims(scipy.ndimage.distance_transform_edt(~step) <= reach_px, np.where(step, faintly_warm, warm))


def _warm_sides(
    laplacian: Laplacian, rises: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Where the Laplacian is negative: as contrast first appears nearby, and once it is clear there too."""
    later_bins = slice(rises.shape[1] // 5, None, 2)
    to_time = rises[: laplacian.values.shape[1], later_bins].T.astype(np.float32)
    in_time = (to_time @ laplacian.values.T).reshape(-1, *shape)
    noise = np.linalg.norm(to_time, axis=1)[:, None, None] * laplacian.sd.reshape(shape).astype(np.float32)
    contrast = np.maximum(np.abs(in_time) - CLEAR_SDS * noise, 0)
    clear = contrast > 0
    for _ in range(round(2 * laplacian.width_px)):
        contrast = _grown(contrast)
    appeared = contrast > FIRST_CONTRAST * contrast.max(axis=0)

    def negative_at_first(when: np.ndarray) -> np.ndarray:
        return np.take_along_axis(in_time, when.argmax(axis=0)[None], axis=0)[0] < 0

    return negative_at_first(appeared), negative_at_first(appeared & clear)


def carry_over(
    rims: Rims, measured: np.ndarray, values: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Grows `values` [pixel, any] from the `measured` pixels into the rims, but never across a step.

    Returns the pixels that were reached, and their values. The inside of a small defect is not reached.
    """
    height, width = rims.beside_step.shape
    beside_step = rims.beside_step.ravel()
    warm_side = rims.warm_side.ravel()
    pixels = np.flatnonzero(beside_step)
    rows, columns = np.divmod(pixels, width)
    around = np.column_stack(
        [np.clip(rows + y, 0, height - 1) * width + np.clip(columns + x, 0, width - 1) for y, x in AROUND]
    )
    passable = ~beside_step[around] | (warm_side[around] == warm_side[pixels, None])
    known = measured & ~beside_step
    values = _local_means(values, known, (height, width))  # or each source's noise would become a streak
    waiting = np.arange(len(pixels))
    for _ in range(rounds):
        sources = known[around[waiting]] & passable[waiting]
        reached = sources.any(axis=1)
        offered = np.where(sources[reached, :, None], values[around[waiting[reached]]], 0)
        values[pixels[waiting[reached]]] = offered.sum(axis=1) / sources[reached].sum(axis=1, keepdims=True)
        known[pixels[waiting[reached]]] = True
        waiting = waiting[~reached]
    pixels = pixels[known[pixels]]
    return pixels, values[pixels]


def _local_means(values: np.ndarray, known: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Of `values` [pixel, any], over the known ones among three pixels by three."""
    weighted = (np.vstack([np.ones(len(known)), values.T]) * known).astype(np.float32)
    means = scipy.ndimage.uniform_filter(weighted.reshape(-1, *shape), (1, 3, 3)).reshape(len(weighted), -1)
    known_share, sums = means[0], means[1:]
    return (sums / np.maximum(known_share, 0.05)).T.astype(float, order="C")


def _grown(pictures: np.ndarray) -> np.ndarray:
    """Each pixel's greatest neighbour, in [n, y, x]."""
    grown = pictures.copy()
    for a, b in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[..., 1:], np.s_[..., :-1])):
        np.maximum(grown[a], pictures[b], out=grown[a])
        np.maximum(grown[b], pictures[a], out=grown[b])
    return grown
