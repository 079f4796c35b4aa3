"""Otsu's threshold, and the classes that it finds in maps."""

from typing import NamedTuple

import numpy as np

LEVELS = 128  # of the histogram


class Split(NamedTuple):
    level: float
    # Of the variance, between the classes: 0.64 for a bell, 0.75 for a ramp, near 1 for two distinct levels.
    share: float
    distance: float  # between the classes' means


def threshold(values: np.ndarray) -> Split:
    """Where two classes differ most (Otsu 1979)."""
    low, high = float(values.min()), float(values.max())
    if not high > low:
        return Split(high, 0.0, 0.0)
    width = (high - low) / LEVELS
    counts = np.bincount(np.minimum(((values - low) / width).astype(np.intp), LEVELS - 1), minlength=LEVELS)
    shares = counts / len(values)
    levels = np.arange(LEVELS, dtype=float)
    levels = levels - shares @ levels
    below = np.cumsum(shares)[:-1]
    moment = np.cumsum(shares * levels)[:-1]
    distance = -moment / (below * (1 - below))
    between = -moment * distance
    best = np.flatnonzero(between >= between.max() * (1 - 1e-9))
    cut = best[len(best) // 2]  # the middle of an empty stretch
    share = float(between[cut] / (shares @ levels**2))
    return Split(low + (cut + 1) * width, share, float(distance[cut] * width))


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
                best = int(np.argmax([split.distance for split in splits]))
                above = maps[best][pixels] > splits[best].level
                found += [part for part in (pixels[~above], pixels[above]) if len(part)]
            else:
                found.append(pixels)
    return found
