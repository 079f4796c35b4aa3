"""What the operator sees of a flash."""

from dataclasses import replace
from typing import Any

import numpy as np

from labcontrol.core.views import Axis, Curve, Image, PixelCurve, PixelPlot, Plot, View, thin
from labcontrol.methods.flash.maps import Map
from labcontrol.methods.flash.onset import LevelTrace
from labcontrol.methods.flash.posterior import Flag, Inversion
from labcontrol.thermography.regions import Crop

AGE = Axis("Time since the flash", "s", log=True)
ELLIPSE_POINTS, ELLIPSE_95 = 21, 2.4477


def level_view(trace: LevelTrace) -> View:
    level = Curve("", *thin(trace.time_s, trace.level_k))
    return Plot("Thermogram", "Mean rise", Axis("Time", "s"), Axis("Rise", "K"), (level,))


def on_picture(view: View, crop: Crop) -> View:
    """A map of a region, or a live one of fewer pixels, keeps the camera's coordinates."""
    if not isinstance(view, Image):
        return view
    outlines = (
        replace(line, x=line.x + crop.columns.start, y=line.y + crop.rows.start) for line in view.outlines
    )
    return replace(view, extent=crop.extent, outlines=tuple(outlines))


def image(page: str, title: str, values: np.ndarray, unit: str = "", **options: Any) -> Image:
    return Image(page, title, values.astype(np.float32), unit, **{"colours": "sequential", **options})


def map_image(page: str, shown: Map, **options: Any) -> Image:
    factor, unit = shown.shown
    return image(page, shown.label, factor * shown.value, unit, **options)


def map_views(found: Inversion, maps: list[Map]) -> list[View]:
    unknowns, shape = maps[: len(found.stack.unknowns)], found.history.shape
    views: list[View] = [map_image("Maps", shown) for shown in unknowns]
    for shown in unknowns:
        sd = 100 * shown.sd / np.maximum(shown.value, shown.sd)
        # A few rims would otherwise take the whole scale.
        some = sd[np.isfinite(sd)][::7]
        levels = (0.0, float(f"{5 * np.median(some):.1g}")) if len(some) else None
        views.append(
            image("Maps", f"{shown.label}: uncertainty (sd)", sd, "%", colours="heat", levels=levels)
        )
    dead = found.worst == Flag.DEAD
    misfit = np.log10(np.where(dead, np.nan, np.maximum(found.misfit, 0.1))).reshape(shape)
    probability = np.where(dead, np.nan, found.probability).reshape(shape)
    return [
        *views,
        image("Fit", "Probability that the 1D model fits", probability, levels=(0.0, 1.0)),
        image(
            "Fit",
            "Misfit of the 1D model",
            misfit,
            "log₁₀ of residual/noise",
            colours="heat",
            levels=(0.0, 2.0),
        ),
        image("Fit", "Flags", found.worst.reshape(shape), colours="heat", levels=(0.0, float(Flag.DEAD))),
    ]


def pixel_views(found: Inversion, maps: list[Map], cells: int) -> list[View]:
    """Curves for about that many cells: every pixel, if there are no more than that."""
    history, shape = found.history, found.history.shape
    rows, columns = spaced(shape, cells)
    pixels, grid = (rows[:, None] * shape[1] + columns).ravel(), (len(rows), len(columns), -1)
    after = slice(int(history.has_baseline), None)
    age_s, root = history.mean_s[after] - found.shared.flash_s, np.sqrt(history.frames[after])
    alive = np.where(found.worst[pixels, None] == Flag.DEAD, np.nan, 1).astype(np.float32)
    fitted = found.fitted.take(pixels, axis=0) * alive
    residual_k = (
        found.residuals.take(pixels, axis=0) @ found.residual_axes[:, after].astype(np.float32) * alive
    )
    rise_k = fitted @ found.rises[:, after].astype(np.float32) + residual_k / root.astype(np.float32)
    curves = (
        PixelCurve("Measured", age_s, _half(rise_k).reshape(grid), "points"),
        PixelCurve("1D fit", age_s, fitted.reshape(grid), colour=1, basis=found.rises[:, after]),
    )
    residual = PixelCurve("", age_s, _half(residual_k / np.float32(found.noise_k)).reshape(grid), "points")
    return [
        map_image("Pixel", maps[0]),
        PixelPlot("Pixel", "Cooling curve", AGE, Axis("Rise", "K", log=True), curves),
        _posterior(found, maps, pixels, grid),
        PixelPlot("Pixel", "Residual", AGE, Axis("Residual over noise"), (residual,)),
    ]


def relief_views(
    maps: list[Map], interfaces: list[tuple[str, np.ndarray]], pixel_m: float | None
) -> list[View]:
    """Sections along the row and the column of the pixel that was clicked."""
    views: list[View] = [map_image("Relief", shown) for shown in (maps[0], maps[-1])[: len(maps)]]
    unit, scale = ("px", 1.0) if pixel_m is None else ("mm", 1e3 * pixel_m)
    for name, side in (("x", "row"), ("y", "column")):
        curves = []
        for n, (label, depth_m) in enumerate(interfaces):
            height_mm = (-1e3 * depth_m).astype(np.float32)
            lines = height_mm[:, None] if side == "row" else height_mm.T[None]
            curves.append(PixelCurve(label, scale * (np.arange(lines.shape[2]) + 0.5), lines, colour=n))
        surface = PixelCurve("Surface", curves[0].x[[0, -1]], np.zeros((1, 1, 2)), colour=len(curves))
        axes = Axis(name, unit), Axis("Height", "mm")
        views.append(PixelPlot("Relief", f"Section along the {side}", *axes, (surface, *curves)))
    return views


def spaced(shape: tuple[int, int], cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns in the middles of an even grid of at most about that many cells."""
    stride = int(np.ceil(np.sqrt(shape[0] * shape[1] / cells)))
    rows, columns = (((np.arange(-(-n // stride)) + 0.5) * n / -(-n // stride)).astype(int) for n in shape)
    return rows, columns


def _posterior(found: Inversion, maps: list[Map], pixels: np.ndarray, grid: tuple[int, ...]) -> PixelPlot:
    """The 95 % contour of the first two unknowns, or the density of the only one."""
    shown = maps[: min(len(found.stack.unknowns), 2)]
    axes = [Axis(part.label, part.shown[1]) for part in shown]
    middle, sd = (
        [(part.shown[0] * getattr(part, name).ravel()[pixels, None]).astype(np.float32) for part in shown]
        for name in ("value", "sd")
    )
    if len(shown) == 1:
        steps = np.linspace(-3.5, 3.5, ELLIPSE_POINTS, dtype=np.float32)
        bell = PixelCurve("", (middle[0] + sd[0] * steps).reshape(grid), np.exp(-(steps**2) / 2)[None, None])
        return PixelPlot("Pixel", "Posterior", axes[0], Axis("Density over its peak"), (bell,))
    covariance = found.covariance.take(pixels, axis=0)
    correlation = (covariance[:, 0, 1] / np.sqrt(covariance[:, 0, 0] * covariance[:, 1, 1]))[:, None]
    angle = np.linspace(0, 2 * np.pi, ELLIPSE_POINTS)
    basis = np.array(
        [np.ones_like(angle), ELLIPSE_95 * np.cos(angle), ELLIPSE_95 * np.sin(angle)], np.float32
    )
    across = np.hstack([middle[0], sd[0]]) @ basis[:2]
    up = np.hstack(
        [middle[1], sd[1] * correlation, sd[1] * np.sqrt(np.maximum(1 - correlation**2, 0))], dtype=np.float32
    )
    curves = (
        PixelCurve("95 %", across.reshape(grid), up.reshape(grid), basis=basis),
        PixelCurve("Estimate", middle[0].reshape(grid), middle[1].reshape(grid), "points", 1),
    )
    return PixelPlot("Pixel", "Posterior", axes[0], axes[1], curves)


def _half(values: np.ndarray) -> np.ndarray:
    """Three digits are plenty to draw, and halve what is sent and stored."""
    return np.clip(values, -6e4, 6e4).astype(np.float16)


def outline(regions: np.ndarray, scale: tuple[float, float]) -> Curve:
    """The borders between regions, along the pixels' edges. `scale` is a cell's height and width."""
    pieces = []
    for a, b, along in ((np.s_[1:], np.s_[:-1], (0, 1)), (np.s_[:, 1:], np.s_[:, :-1], (1, 0))):
        border = (regions[a] != regions[b]) & (np.minimum(regions[a], regions[b]) >= 0)
        start = np.argwhere(border)[:10_000] + along[::-1]
        pieces.append(np.stack([start, start + along, np.full(start.shape, np.nan)], axis=1).reshape(-1, 2))
    y, x = (np.concatenate(pieces) * scale).astype(np.float32).T
    return Curve("", x, y)
