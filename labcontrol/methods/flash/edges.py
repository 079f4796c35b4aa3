"""Steps in the stack. Within about one depth of a step no column is one-dimensional, even to first order.

The step itself is sharp in the pictures: when contrast first appears, the Laplacian changes sign on it.
So the pixels beside it take the values of the sound pixels on their own side.
"""

from dataclasses import dataclass

import numpy as np

from labcontrol.methods.flash.lateral import Laplacian

STEEP = 0.15  # an unknown that changes by this share over one depth is taken for a step
FIRST_CONTRAST = 0.3  # of the greatest
DEPTHS, WIDTHS = 1.25, 3.5  # how far from a step columns are spoiled: by its depth, and by the smoothing
AROUND = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]


@dataclass(frozen=True)
class Rims:
    spoiled: np.ndarray  # [y, x]
    losing: np.ndarray  # [y, x]: the side of the step; true where heat flows away


def find_rims(
    found: Laplacian, axes: np.ndarray, points: np.ndarray, sd: np.ndarray, depth_px: np.ndarray
) -> Rims:
    """`axes` [axis, bin] turns the Laplacian into time. `points` and `sd` are [y, x, unknown]."""
    from scipy import ndimage

    shape = depth_px.shape
    axes = axes[: found.values.shape[1], len(axes.T) // 5 :: 2].T.astype(np.float32)
    bends = (axes @ found.values.T).reshape(-1, *shape)
    noise = np.linalg.norm(axes, axis=1)[:, None, None] * found.sd.reshape(shape).astype(np.float32)
    nearby = np.maximum(np.abs(bends) - 4 * noise, 0)
    clear = nearby > 0
    for _ in range(round(2 * found.width_px)):
        nearby = _grown(nearby)
    begun = nearby > FIRST_CONTRAST * nearby.max(axis=0)
    # Right on a step the first sign is the best guess, however faint. Elsewhere it must be clear.
    at_first, losing = (
        np.take_along_axis(bends, when.argmax(axis=0)[None], axis=0)[0] < 0 for when in (begun, begun & clear)
    )

    step = np.zeros(shape, bool)
    for a, b in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        change = np.abs(points[a] - points[b])
        steep = (change * np.maximum(depth_px[a], 1)[..., None] > STEEP) & (change > 3 * (sd[a] + sd[b]))
        crossing = steep.any(axis=-1) & (losing[a] != losing[b])
        step[a] |= crossing
        step[b] |= crossing
    # A defective pixel makes a step of its own, but a short one.
    labels, _ = ndimage.label(step, np.ones((3, 3)))
    step &= np.bincount(labels.ravel())[labels] > min(12, min(shape))
    if not step.any():
        return Rims(step, losing)
    reach_px = WIDTHS * found.width_px + DEPTHS * ndimage.uniform_filter(depth_px, 5)
    return Rims(ndimage.distance_transform_edt(~step) <= reach_px, np.where(step, at_first, losing))


def carry_over(
    rims: Rims, sound: np.ndarray, values: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Grows `values` [pixel, any] from the `sound` pixels into the rims, but never across a step.

    Returns the pixels that were reached, and their values. The inside of a small defect is not reached.
    """
    from scipy import ndimage

    height, width = rims.spoiled.shape
    pixels = np.flatnonzero(rims.spoiled)
    rows, columns = np.divmod(pixels, width)
    around = np.column_stack(
        [np.clip(rows + y, 0, height - 1) * width + np.clip(columns + x, 0, width - 1) for y, x in AROUND]
    )
    spoiled, losing = rims.spoiled.ravel(), rims.losing.ravel()
    passable = ~spoiled[around] | (losing[around] == losing[pixels, None])
    known, waiting = sound & ~spoiled, np.arange(len(pixels))
    # Averaged first, or each giver's noise would be drawn out into a streak.
    weighted = (np.vstack([np.ones(len(known)), values.T]) * known).astype(np.float32)
    sums = ndimage.uniform_filter(weighted.reshape(-1, height, width), (1, 3, 3)).reshape(len(weighted), -1)
    values = (sums[1:] / np.maximum(sums[0], 0.05)).T.astype(float, order="C")
    for _ in range(rounds):
        givers = known[around[waiting]] & passable[waiting]
        reached = givers.any(axis=1)
        given = np.where(givers[reached, :, None], values[around[waiting[reached]]], 0)
        values[pixels[waiting[reached]]] = given.sum(axis=1) / givers[reached].sum(axis=1, keepdims=True)
        known[pixels[waiting[reached]]] = True
        waiting = waiting[~reached]
    pixels = pixels[known[pixels]]
    return pixels, values[pixels]


def _grown(pictures: np.ndarray) -> np.ndarray:
    """Each pixel's greatest neighbour, in [n, y, x]."""
    grown = pictures.copy()
    for a, b in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[..., 1:], np.s_[..., :-1])):
        np.maximum(grown[a], pictures[b], out=grown[a])
        np.maximum(grown[b], pictures[a], out=grown[b])
    return grown
