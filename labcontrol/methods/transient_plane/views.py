"""Rows over time and profiles over depth with the erf model, the residuals, and the posterior."""

import numpy as np

from labcontrol.core.results import Z_95, Estimate
from labcontrol.core.units import CELSIUS_K
from labcontrol.core.views import Axis, Curve, Image, Plot, View
from labcontrol.methods.transient_plane.model import CONTACT, LOG_DIFFUSIVITY, OFFSET, model
from labcontrol.methods.transient_plane.window import Window
from labcontrol.thermography.time_series import Series

PAGE = "Contact"
TIME, DEPTH, TEMPERATURE = Axis("Time", "s"), Axis("From the face", "mm"), Axis("Temperature", "°C")
DIFFUSIVITY, DENSITY = Axis("Diffusivity", "m²/s"), Axis("Relative density")
SHOWN_POINTS, SHOWN_PX = 300, 400


def fit_views(
    series: Series, window: Window | None, pixel_m: float, results: dict[str, Estimate]
) -> list[View]:
    courses: list[Curve] = []
    profiles: list[Curve] = []
    more = []
    if window is None:
        for k, row in enumerate((np.array([0, 0.25, 0.5]) * series.temperature_k.shape[1]).astype(int)):
            courses.append(_points(f"row {row}", series.time_s, series.temperature_k[:, row], k))
    else:
        courses, profiles = _fitted(window, 1e3 * pixel_m)
        more = [_residuals(window, 1e3 * pixel_m)]
    posterior = [density("", results["diffusivity_m2_s"], 0)] if results else []
    return [
        Plot(PAGE, "Rows, and the fit where it holds", TIME, TEMPERATURE, tuple(courses)),
        Plot(PAGE, "Profiles after the contact", DEPTH, TEMPERATURE, tuple(profiles)),
        Plot(PAGE, "Posterior", DIFFUSIVITY, DENSITY, tuple(posterior)),
        *more,
    ]


def density(label: str, estimate: Estimate, colour: int) -> Curve:
    """Of a log-normal estimate."""
    sds = np.linspace(-4, 4, 81)
    values = estimate.value * np.exp(sds * np.log(estimate.high / estimate.value) / Z_95)
    return Curve(label, values, np.exp(-(sds**2) / 2), colour=colour)


def _points(label: str, x: np.ndarray, temperature_k: np.ndarray, colour: int) -> Curve:
    shown = np.flatnonzero(np.isfinite(temperature_k))[:: 1 + len(x) // SHOWN_POINTS]
    return Curve(label, x[shown], temperature_k[shown] - CELSIUS_K, "cloud", colour)


def _fitted(window: Window, pixel_mm: float) -> tuple[list[Curve], list[Curve]]:
    contact, best, cells = window.contact, window.fit.best, window.fit.cells
    depth_mm, age_s = (contact.row + best[OFFSET]) * pixel_mm, cells.time_s.max() - best[CONTACT]
    reach = min(2 * np.sqrt(np.exp(best[LOG_DIFFUSIVITY]) * age_s), cells.row.max() + best[OFFSET])
    courses, profiles = [], []
    for k, (depth, age) in enumerate(((0.05, 0.1), (0.25, 0.4), (0.6, 1.0))):
        row = cells.row[np.abs(cells.row + best[OFFSET] - depth * reach).argmin()]
        time_s, index = np.unique(cells.time_s[np.abs(cells.row - row) < 0.5]), round(row) - contact.row[0]
        courses.append(
            _points(f"{depth_mm[index]:.2f} mm", contact.time_s, contact.temperature_k[:, index], k)
        )
        courses.append(Curve("", time_s, model(best, time_s, contact.row[index])[0] - CELSIUS_K, colour=k))
        when_s = cells.time_s[np.abs(cells.time_s - best[CONTACT] - age * age_s).argmin()]
        rows, index = (
            cells.row[np.abs(cells.time_s - when_s) < 1e-3 * contact.frame_s],
            int(np.abs(contact.time_s - when_s).argmin()),
        )
        label = f"{contact.time_s[index] - best[CONTACT]:.2g} s"
        profiles.append(_points(label, depth_mm, contact.temperature_k[index], k))
        fitted_k = model(best, contact.time_s[index], rows)[0]
        profiles.append(Curve("", (rows + best[OFFSET]) * pixel_mm, fitted_k - CELSIUS_K, colour=k))
    return courses, profiles


def _residuals(window: Window, pixel_mm: float) -> Image:
    """Over the frames that were used, and as far as any row was."""
    contact, best, cells = window.contact, window.fit.best, window.fit.cells
    count = int(((contact.time_s >= cells.time_s.min()) & (contact.time_s <= cells.time_s.max())).sum())
    even_s, step_s = np.linspace(
        cells.time_s.min(), cells.time_s.max(), np.clip(count, 2, SHOWN_PX), retstep=True
    )
    frames = np.round(np.interp(even_s, contact.time_s, np.arange(len(contact.time_s)))).astype(int)
    rows = np.arange(round(cells.row.min()), round(cells.row.max()) + 1, 1 + len(contact.row) // SHOWN_PX)
    time_s = contact.time_s[frames, None]
    residual_k = contact.temperature_k[np.ix_(frames, rows - contact.row[0])] - model(best, time_s, rows)[0]
    times_s, firsts = np.unique(np.sort(cells.time_s).round(7), return_index=True)
    deepest = np.maximum.reduceat(cells.row[np.argsort(cells.time_s)], firsts)
    residual_k[rows > 1.02 * np.interp(time_s, times_s, deepest) + 1] = np.nan
    left, right = (rows[[0, -1]] + best[OFFSET] + [-0.5, 0.5]) * pixel_mm
    return Image(
        "Residuals",
        "Measured less fitted",
        (1e3 * residual_k).astype(np.float32),
        "mK",
        colours="diverging",
        axes=(DEPTH, TIME),
        extent=(float(left), float(right), float(even_s[0] - step_s / 2), float(even_s[-1] + step_s / 2)),
    )
