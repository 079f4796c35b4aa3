"""Dividing the maps into regions, by Otsu's threshold, again and again."""

import numpy as np
import scipy

from labcontrol.methods.flash.arrays import NEIGHBOUR_PAIRS
from labcontrol.methods.flash.otsu import Split, threshold

MOST_REGIONS = 200
LEAST_STEP, STEP_SDS = 0.1, 4  # two regions differ by about that share of the value, and by so many sds
DISTINCT_SHARE = 0.8  # of the variance between two classes; a ramp has 0.75
SHARP_SHARE = 0.1  # of the classes' distance, from one pixel to the next across their border
MARGIN_PX = 5  # a region's rim shades into its neighbour, and is no region of its own
SOLID_PX = 3  # a part counts if it holds a square of this side that is clear of the rim
BAND_SHARE = 0.1  # of the height; centres that are closer lie on one line


def segment(maps: np.ndarray, sd: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """[y, x] from `maps` and their `sd` [map, y, x]. Region 0 is the largest; -1 marks pixels not `alive`."""
    height, width = alive.shape
    labels = np.zeros(alive.shape, np.int32)
    count = 1
    waiting = [(0, (slice(0, height), slice(0, width)))]  # labels, each with the box that holds it
    while waiting and count < MOST_REGIONS:
        label, box = waiting.pop(0)
        inside = labels[box] == label
        core = inside & alive[box]
        if count > 1:
            core &= scipy.ndimage.minimum_filter(inside, 2 * MARGIN_PX + 1, mode="constant")
        parts = _split(maps[:, box[0], box[1]], sd[:, box[0], box[1]], inside, core, MOST_REGIONS - count + 1)
        if parts is None:
            continue
        for part, inner in enumerate(scipy.ndimage.find_objects(parts), 1):
            new = label if part == 1 else count + part - 2
            labels[box][inner][parts[inner] == part] = new
            down, across = (
                slice(a.start + b.start, a.start + b.stop) for a, b in zip(box, inner, strict=True)
            )
            waiting.append((new, (down, across)))
        count += int(parts.max()) - 1
    return np.where(alive, _renumbered(labels), -1).astype(np.int32)


def _renumbered(labels: np.ndarray) -> np.ndarray:
    """The largest first, and the others by their centres, as text is read."""
    sizes = np.bincount(labels.ravel())
    rows, columns = (np.bincount(labels.ravel(), place.ravel()) / sizes for place in np.indices(labels.shape))
    by_row = np.argsort(rows)
    band = np.empty(len(sizes), int)
    band[by_row] = np.cumsum(np.diff(rows[by_row], prepend=0) > BAND_SHARE * len(labels))
    order = np.lexsort((columns, band, np.arange(len(sizes)) != sizes.argmax()))
    return np.argsort(order)[labels]


def _split(
    maps: np.ndarray, sd: np.ndarray, inside: np.ndarray, core: np.ndarray, most: int
) -> np.ndarray | None:
    """Connected parts, numbered from 1, or None if the region is of one piece."""
    if core.sum() < 2 * SOLID_PX**2:
        return None
    splits = [threshold(values[core]) for values in maps]
    for which in np.argsort([-split.distance for split in splits]):
        if _is_step(maps[which], sd[which], core, splits[which]):
            parts = _connected_parts(maps[which] > splits[which].level, inside, core, most)
            if parts is not None:
                return parts
    return None


def _is_step(values: np.ndarray, sd: np.ndarray, core: np.ndarray, split: Split) -> bool:
    """As opposed to noise or a ramp."""
    if split.distance < max(LEAST_STEP, STEP_SDS * np.median(sd[core][::7])):
        return False
    if split.share >= DISTINCT_SHARE:
        return True
    # Steps of equal size share no more variance than a ramp does, but they are sharp.
    above = values > split.level
    jumps = [
        np.abs(values[a] - values[b])[(above[a] != above[b]) & core[a] & core[b]] for a, b in NEIGHBOUR_PAIRS
    ]
    return bool(np.median(np.concatenate([*jumps, [0]])) > SHARP_SHARE * split.distance)


def _connected_parts(above: np.ndarray, inside: np.ndarray, core: np.ndarray, most: int) -> np.ndarray | None:
    """The `most` largest that are solid, each with the scraps that are nearest to it. None if not two."""
    lower, lower_count = scipy.ndimage.label(inside & ~above)
    upper, upper_count = scipy.ndimage.label(inside & above)
    parts = lower + np.where(upper, upper + lower_count, 0)
    side = np.where(core, 2 * above - 1, 0).astype(np.int8)
    solid_above = scipy.ndimage.minimum_filter(side, SOLID_PX) > 0
    solid_below = scipy.ndimage.maximum_filter(side, SOLID_PX) < 0
    sizes = np.bincount(parts[solid_above | solid_below], minlength=lower_count + upper_count + 1)
    kept = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), most)]
    if len(kept) < 2:
        return None
    numbers = np.zeros(len(sizes), np.int32)
    numbers[kept] = 1 + np.arange(len(kept))
    parts = numbers[parts]
    if (inside & (parts == 0)).any():
        nearest = scipy.ndimage.distance_transform_edt(
            parts == 0, return_distances=False, return_indices=True
        )
        parts = parts[tuple(nearest)] * inside
    return parts
