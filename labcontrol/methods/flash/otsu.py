"""Otsu's threshold, and the regions that it finds in maps."""

import numpy as np

LEVELS = 128


def threshold(values: np.ndarray) -> tuple[float, float, float]:
    """Where two classes differ most (Otsu 1979).

    Returns that value, the share of the variance that lies between the classes, and the distance between
    their means. The share is 0.64 for a bell, 0.75 for a ramp, and near 1 for two distinct levels.
    """
    low, high = float(values.min()), float(values.max())
    if not high > low:
        return high, 0.0, 0.0
    width = (high - low) / LEVELS
    counts = np.bincount(np.minimum(((values - low) / width).astype(np.intp), LEVELS - 1), minlength=LEVELS)
    shares, levels = counts / len(values), np.linspace(0, LEVELS - 1, LEVELS)
    levels = levels - shares @ levels
    below, moment = np.cumsum(shares)[:-1], np.cumsum(shares * levels)[:-1]
    distance = -moment / (below * (1 - below))
    between = -moment * distance
    best = np.flatnonzero(between >= between.max() * (1 - 1e-9))
    cut = best[len(best) // 2]  # the middle of an empty stretch
    return low + (cut + 1) * width, float(between[cut] / (shares @ levels**2)), float(distance[cut] * width)


def classes(maps: np.ndarray, least: int, depth: int = 3) -> list[np.ndarray]:
    """Splits the pixels of [map, pixel] again and again, each time along the map that varies most.

    Returns each class's pixels. One with fewer than `least` pixels stays whole.
    """
    found = [np.arange(maps.shape[1])]
    for _ in range(depth):
        parents, found = found, []
        for pixels in parents:
            if len(pixels) >= least:
                splits = [threshold(values[pixels]) for values in maps]
                best = int(np.argmax([distance for _, _, distance in splits]))
                above = maps[best][pixels] > splits[best][0]
                found += [part for part in (pixels[~above], pixels[above]) if len(part)]
            else:
                found.append(pixels)
    return found
