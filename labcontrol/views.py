"""Views as data. A method declares them, and any front end draws them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Axis:
    label: str
    unit: str = ""
    log: bool = False


@dataclass(frozen=True)
class Curve:
    label: str  # empty for none in the legend
    x: np.ndarray
    y: np.ndarray
    style: Literal["line", "points", "cloud"] = "line"
    colour: int = 0  # an index into the front end's palette
    y_error: np.ndarray | None = None  # half-widths of the 95 % band
    x_error: np.ndarray | None = None


@dataclass(frozen=True)
class Plot:
    page: str  # views of one page show together
    title: str
    x: Axis
    y: Axis
    curves: tuple[Curve, ...]
    equal_axes: bool = False


@dataclass(frozen=True)
class Region:
    setting: str  # dragging the region changes this setting
    bounds: tuple[int, ...]  # x0, y0, x1, y1


@dataclass(frozen=True)
class Image:
    page: str
    title: str
    values: np.ndarray  # [y, x]
    unit: str
    regions: tuple[Region, ...] = ()


View = Plot | Image


def thin(x: np.ndarray, y: np.ndarray, limit: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    """At most about `limit` points that draw like the whole line: each stretch's lowest and highest."""
    if len(x) <= limit:
        return x, y
    size = -(-2 * len(x) // limit)
    stretches = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(stretches))
    kept = np.unique(
        np.r_[0, starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), len(x) - 1]
    )
    return x[kept], y[kept]
