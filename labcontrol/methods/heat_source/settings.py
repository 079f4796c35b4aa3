"""The settings of `heat-source`."""

from typing import Annotated, Literal

from pydantic import Field

from labcontrol.core.settings import adapted, setting
from labcontrol.thermography.regions import Roi
from labcontrol.thermography.triggered_recording import WatchSettings

Length = Annotated[float, Field(ge=1e-9, le=100)]
Estimator = Literal["auto", "fd", "spectral", "lsq", "pod-fd", "pod-spectral", "pod-lsq"]
WIDEST_WINDOW = 200


class SourceSettings(WatchSettings):
    geometry: Literal["bar", "plate"] = setting(
        "bar", "Specimen", main=True,
        help="A bar is averaged over its width, and gives s(x, t). A thin plate gives s(x, y, t).",
    )  # fmt: skip
    roi: Roi | None = adapted(
        WatchSettings,
        "roi",
        help="x0 y0 x1 y1, ends excluded; a bar lies along x. The whole picture if absent.",
    )
    density_kg_m3: float | None = setting(
        None, "Density", "kg/m³", main=True, ge=1e-3, le=1e5, help="Needed."
    )
    specific_heat_j_kgk: float | None = setting(
        None, "Specific heat", "J/(kg K)", main=True, ge=1, le=1e6, help="Needed."
    )
    conductivity_w_mk: float | None = setting(
        None, "Conductivity", "W/(m K)", main=True, ge=1e-6, le=1e5, help="Needed."
    )
    loss_time_s: float | None = setting(
        None, "Loss time", "s", main=True, ge=1e-6,
        help="τ = ρcS/(hP) of the narrowest section, or ρce/(2h) of a plate. If absent, nothing is lost.",
    )  # fmt: skip
    estimator: Estimator = setting(
        "auto", "Estimator", main=True,
        help="auto chooses its own smoothing. The others are finite differences, the spectral solution and "
        "local least squares, each also after projection on the POD basis.",
    )  # fmt: skip
    baseline_k: float | None = setting(
        None, "Baseline", "K", ge=0, le=1e4,
        help="The temperature at rest. If absent, the picture of the opening frames.",
    )  # fmt: skip
    widths_m: list[Length] | None = setting(
        None, "Widths", "m", min_length=2, max_length=4096,
        help="Of a bar whose section varies: at evenly spaced places from x0 to x1, both ends included.",
    )  # fmt: skip
    thickness_m: Length | None = setting(
        None, "Thickness", "m", help="With the widths, it says how the loss time varies along the bar."
    )
    loading_hz: float | None = setting(
        None, "Loading frequency", "Hz", ge=1e-6, le=1e6,
        help="Of a cyclic test. The thermoelastic swing at it is measured apart from the dissipation.",
    )  # fmt: skip
    pod_modes: int | None = setting(
        None, "POD modes", ge=1, le=100_000, help="For the pod- estimators; chosen if absent."
    )
    eigenfunctions: int | None = setting(
        None, "Eigenfunctions", ge=1, le=100_000, help="For the spectral estimators; chosen if absent."
    )
    window_px: int | None = setting(
        None, "Fit window, pixels", ge=1, le=WIDEST_WINDOW,
        help="Least squares fits so many pixels to either side; chosen if absent.",
    )  # fmt: skip
    window_frames: int | None = setting(
        None, "Fit window, frames", ge=1, le=WIDEST_WINDOW,
        help="Least squares fits so many frames to either side; chosen if absent.",
    )  # fmt: skip
    diffusivity_sd: float = setting(
        0.0, "k/ρc uncertainty", ge=0, le=0.5, help="Relative standard uncertainty of the diffusivity."
    )
    drift_sd_k_s: float = setting(
        3e-3, "Camera drift", "K/s", ge=0, le=1,
        help="How fast the level of the whole picture may creep. It looks like a uniform source.",
    )  # fmt: skip
