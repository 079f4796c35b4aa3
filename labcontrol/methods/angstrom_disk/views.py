"""Thermogram, temperatures, the wave by sector with its fit, and α(T)."""

import numpy as np

from labcontrol.core.recording import Recording, Stream
from labcontrol.core.results import Z_95, Estimate
from labcontrol.core.units import CELSIUS_K, format_estimate
from labcontrol.core.views import Axis, Curve, Plot, Table, View, thin
from labcontrol.methods.angstrom_disk.judgement import Finding
from labcontrol.methods.angstrom_disk.materials import Material
from labcontrol.methods.angstrom_disk.reduction import StepLines
from labcontrol.methods.angstrom_disk.rings import SECTORS

RADIUS, PIXELS, TIME = Axis("Radius", "m"), Axis("Radius", "px"), Axis("Time", "s")
CELSIUS = Axis("Temperature", "°C")
SHOWN_RINGS = 40


def disk_views(recording: Recording, lines: StepLines | None, finding: Finding | None) -> list[View]:
    views: list[View] = []
    if history := stream_with(recording, "history", "time_s", "hottest_k"):
        columns = history.read()
        curve = Curve("", *thin(columns["time_s"], columns["hottest_k"] - CELSIUS_K))
        views.append(Plot("Disk", "Hottest point", TIME, CELSIUS, (curve,)))
    if lines is None:
        return views
    radius_px, profile = lines.rings.radius_px, []
    region = slice(len(radius_px) // 4, len(radius_px) // 2)
    if finding is not None and finding.region is not None:
        region = finding.region.rings
    shown = np.linspace(region.start, region.stop - 1, 3).astype(int)
    time_s, values = lines.lockin.recent(shown)
    traces = [
        Curve(f"{radius_px[ring]:.0f} px", time_s, values[:, k] - CELSIUS_K, colour=k)
        for k, ring in enumerate(shown)
    ]
    if finding is not None and finding.data is not None:
        celsius = finding.data.wave.mean - CELSIUS_K
        swing = np.abs(finding.data.wave.amplitude)
        profile = [Curve("mean and swing", radius_px, celsius, y_error=swing)]
        if finding.region is not None:
            profile.append(Curve("region", radius_px[region], celsius[region], "points", colour=1))
    return [
        *views,
        Plot("Disk", "Ring temperatures", TIME, CELSIUS, tuple(traces)),
        Plot("Disk", "Profile", PIXELS, CELSIUS, tuple(profile)),
    ]


def wave_views(finding: Finding | None) -> list[View]:
    if finding is None or finding.sectors is None or finding.data is None:
        return []
    sectors, fit = finding.sectors, finding.fit
    ratios, lags, residuals = list[Curve](), list[Curve](), list[Curve]()
    for sector in range(SECTORS):
        rings = np.flatnonzero(np.isfinite(sectors.ratio[:, sector] + sectors.lag_rad[:, sector]))
        rings = rings[:: 1 + len(rings) // SHOWN_RINGS]
        # Opposite sectors share a colour, so that anisotropy shows as colours that part.
        style, colour = ("line", sector) if sector < SECTORS // 2 else ("points", sector - SECTORS // 2)
        for curves, values in ((ratios, sectors.ratio), (lags, sectors.lag_rad)):
            x, y = sectors.radius_px[rings, sector], values[rings, sector]
            curves.append(Curve(f"{360 * sector // SECTORS}°", x, y, style, colour))  # type: ignore[arg-type]
    of_step = f" at {finding.step.name}"
    views: list[View] = [
        Plot("Sectors", "Amplitude by sector", PIXELS, Axis("Amplitude ratio" + of_step), tuple(ratios)),
        Plot("Sectors", "Phase by sector", PIXELS, Axis("Lag", "rad"), tuple(lags)),
    ]
    if fit is None:
        return views
    for title, axis, model, measured in (
        ("Amplitude", Axis("Amplitude ratio"), fit.ratio, fit.ratio * (1 + fit.residual[0])),
        ("Phase", Axis("Lag", "rad"), fit.lag_rad, fit.lag_rad - fit.residual[1]),
    ):
        both = (
            Curve("measured", fit.radius_m, measured, "points"),
            Curve("model", fit.radius_m, model, colour=1),
        )
        views.append(Plot("Fit", title, RADIUS, axis, both))
    for title, axis, scale in (
        ("amplitude", Axis("Residual", "%"), 100),
        ("phase", Axis("Residual", "mrad"), -1e3),
    ):
        noise = Curve("noise", fit.radius_m, 0 * fit.noise, colour=1, y_error=abs(scale) * Z_95 * fit.noise)
        residuals.append(Curve("", fit.radius_m, scale * fit.residual[len(residuals)], "points"))
        views.append(Plot("Fit", f"Residuals of {title}", RADIUS, axis, (noise, residuals[-1])))
    return views


def curve_views(
    arrays: dict[str, np.ndarray],
    material: Material,
    reference: tuple[np.ndarray, np.ndarray] | None,
    findings: list[Finding],
) -> list[View]:
    grid_k, step_k, step_m2_s = (
        arrays[name] for name in ("temperature_k", "step_temperature_k", "step_diffusivity_m2_s")
    )
    step_sd_m2_s, step_sd_k = arrays["step_diffusivity_sd_m2_s"], arrays["step_temperature_sd_k"]
    curves = [
        Curve("measured", grid_k, arrays["diffusivity_m2_s"], y_error=Z_95 * arrays["diffusivity_sd_m2_s"]),
        Curve("steps", step_k, step_m2_s, "points", 2, Z_95 * step_sd_m2_s, np.zeros(len(step_k))),
    ]
    if reference is not None:
        # The nearest value on either side too, so that a sparse table still shows.
        low, high = np.searchsorted(reference[0], grid_k[[0, -1]])
        near = slice(max(low - 1, 0), high + 1)
        curves.append(Curve("reference table", reference[0][near], reference[1][near], "points", 1))
    elif material.reference is not None:
        curves.append(Curve("reference", grid_k, 1 / np.polyval(material.reference, grid_k), colour=1))
    rows = []
    for k, finding in enumerate(findings):
        value, interval, _ = format_estimate(Estimate.normal(step_m2_s[k], step_sd_m2_s[k], "m²/s", ""))
        region = f"{finding.region.inner_px:.0f} to {finding.region.outer_px:.0f}" if finding.region else ""
        rows.append(
            (finding.step.name, region, f"{step_k[k]:.0f} ± {Z_95 * step_sd_k[k]:.0f}", value, interval)
        )
    header = ("Step", "Region (px)", "Temperature (K)", "α (mm²/s)", "95 % interval")
    return [
        Plot("Diffusivity", "α(T)", Axis("Temperature", "K"), Axis("Diffusivity", "m²/s"), tuple(curves)),
        Table("Diffusivity", "Steps", header, rows),
    ]


def stream_with(recording: Recording, name: str, *columns: str) -> Stream | None:
    stream = recording.streams.get(name)
    return stream if stream and stream.rows and set(columns) <= set(stream.columns) else None


def outlines(finding: Finding | None) -> tuple[Curve, ...]:
    """The centre, the region's two circles, and the borders of its sectors."""
    if finding is None or finding.data is None:
        return ()
    paths = [np.array([-3, 3, np.nan, -3j, 3j]) * finding.data.rings.radius_px[-1] / 200]
    if (region := finding.region) is not None:
        radii = np.array([region.inner_px, region.outer_px])
        paths += list(np.outer(radii, np.exp(2j * np.pi * np.linspace(0, 1, 121))))
        borders = np.exp(2j * np.pi * (np.arange(SECTORS) + 0.5) / SECTORS)
        paths.append(np.outer(borders, [*radii, np.nan]).ravel())
    x, y = finding.data.rings.centre_px
    return tuple(Curve("", x + 0.5 + path.real, y + 0.5 + path.imag) for path in paths)
