"""Dividing the maps into regions, by Otsu's threshold, again and again."""

import numpy as np

from labcontrol.methods.flash.otsu import threshold

MOST_REGIONS = 200
LEAST_STEP = 0.1  # between the coordinates of two regions: about a tenth of the value
DISTINCT, SHARP = 0.8, 0.1
MARGIN_PX = 5  # a region's rim shades into its neighbour, and is no region of its own


def segment(maps: np.ndarray, sd: np.ndarray, live: np.ndarray) -> np.ndarray:
    """[y, x] from `maps` and their `sd` [map, y, x]. Region 0 is the largest; -1 marks pixels not `live`."""
    from scipy import ndimage

    labels = np.zeros(live.shape, np.int32)
    waiting, count = [(0, (slice(0, live.shape[0]), slice(0, live.shape[1])))], 1
    while waiting and count < MOST_REGIONS:
        label, box = waiting.pop(0)
        inside = labels[box] == label
        core = inside & live[box]
        if count > 1:
            core &= ndimage.minimum_filter(inside, 2 * MARGIN_PX + 1, mode="constant")
        parts = _split(maps[:, box[0], box[1]], sd[:, box[0], box[1]], inside, core, MOST_REGIONS - count + 1)
        if parts is None:
            continue
        for part, inner in enumerate(ndimage.find_objects(parts), 1):
            new = label if part == 1 else count + part - 2
            labels[box][inner][parts[inner] == part] = new
            down, across = (
                slice(a.start + b.start, a.start + b.stop) for a, b in zip(box, inner, strict=True)
            )
            waiting.append((new, (down, across)))
        count += int(parts.max()) - 1
    # The others are numbered as text is read, by their centres, in bands of a tenth of the height.
    sizes = np.bincount(labels.ravel())
    rows, columns = (np.bincount(labels.ravel(), place.ravel()) / sizes for place in np.indices(live.shape))
    by_row = np.argsort(rows)
    band = np.empty(count, int)
    band[by_row] = np.cumsum(np.diff(rows[by_row], prepend=0) > 0.1 * live.shape[0])
    order = np.lexsort((columns, band, np.arange(count) != sizes.argmax()))
    return np.where(live, np.argsort(order)[labels], -1).astype(np.int32)


def _split(
    maps: np.ndarray, sd: np.ndarray, inside: np.ndarray, core: np.ndarray, most: int
) -> np.ndarray | None:
    """Connected parts, numbered from 1, or None if the region is of one piece."""
    from scipy import ndimage

    if core.sum() < 18:
        return None
    splits = [threshold(values[core]) for values in maps]
    for which in np.argsort([-distance for _, _, distance in splits]):
        level, share, distance = splits[which]
        if distance < max(LEAST_STEP, 4 * np.median(sd[which][core][::7])):
            continue
        above = maps[which] > level
        # Steps of equal size share no more variance than a ramp does, but they are sharp.
        pairs = ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]))
        jumps = [
            np.abs(maps[which][a] - maps[which][b])[(above[a] != above[b]) & core[a] & core[b]]
            for a, b in pairs
        ]
        if share < DISTINCT and not np.median(np.concatenate([*jumps, [0]])) > SHARP * distance:
            continue
        parts, count = ndimage.label(inside & ~above)
        upper, more = ndimage.label(inside & above)
        parts += np.where(upper, upper + count, 0)
        # A part counts if it holds three pixels by three that are clear of the rim.
        side = np.where(core, 2 * above - 1, 0).astype(np.int8)
        solid = (ndimage.minimum_filter(side, 3) > 0) | (ndimage.maximum_filter(side, 3) < 0)
        sizes = np.bincount(parts[solid], minlength=count + more + 1)
        kept = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), most)]
        if len(kept) < 2:
            continue
        numbers = np.zeros(len(sizes), np.int32)
        numbers[kept] = 1 + np.arange(len(kept))
        parts = numbers[parts]
        if (inside & (parts == 0)).any():
            nearest = ndimage.distance_transform_edt(parts == 0, return_distances=False, return_indices=True)
            parts = parts[tuple(nearest)] * inside
        return parts
    return None
