"""What the Ångström methods' planners share: limits, sensitivities and the choice of a frequency."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from labcontrol.core.units import format_duration, format_quantity
from labcontrol.core.views import Axis, Curve, Plot, View

BIOT_LIMIT = 0.01  # Hu 2021, eq. 2.17
LEAST_DEPTH_PX = 8.0
DRIFT_K_ROOT_S = 0.005  # a microbolometer's whole picture wanders by about this much in a second
FREQUENCY = Axis("Frequency", "Hz", log=True)


@dataclass(frozen=True)
class Option:
    """A frequency, with the shortest recording that reaches the aim, or else the longest that was tried."""

    frequency_hz: float
    duration_s: float
    precision: float  # the relative half-width of the diffusivity's 95 % interval
    region_px: tuple[int, int]
    faults: int  # how many of the method's limits it crosses


def best_option(options: Sequence[Option], aim: float, brief_s: float) -> Option:
    """The quickest that is sound and precise enough. Below `brief_s`, precision counts and time does not."""
    return min(
        options, key=lambda o: (o.faults, max(o.precision, aim), max(o.duration_s, brief_s), o.precision)
    )


def verdict(option: Option, aim: float, floor: float, floor_cause: str) -> tuple[str, list[str]]:
    """A note on what to expect, and a warning if that falls short."""
    note = (
        f"At {format_quantity(option.frequency_hz, 'Hz', 3)}, {format_duration(option.duration_s)} of "
        f"recording should give the diffusivity to ±{100 * option.precision:.2g} %. "
        f"The aim is ±{100 * aim:.2g} %."
    )
    if option.precision <= aim:
        return note, []
    if floor >= aim:
        return note, [f"No recording reaches the aim: ±{100 * floor:.2g} % comes from {floor_cause} alone."]
    return note, [
        "No recording of a sensible length reaches the aim. A larger swing or less noise would help."
    ]


def drift_sd_k(frequency_hz: float, duration_s: float) -> float:
    """What the camera's wandering adds to every line's amplitude."""
    return DRIFT_K_ROOT_S / (2 * math.pi * frequency_hz) * math.sqrt(2 / duration_s)


def main_effects(log_ratio: Callable[..., complex], levels: Sequence[tuple[float, float]]) -> np.ndarray:
    """Of a two-level factorial design (Hu 2021, eq. 3.19), in per cent: [amplitude ratio or lag, factor].

    `log_ratio` gives the logarithm of the wave at one place over that at another.
    """
    corners = np.array(list(itertools.product((0, 1), repeat=len(levels))))
    logs = np.array(
        [log_ratio(*(pair[k] for pair, k in zip(levels, corner, strict=True))) for corner in corners]
    )
    outputs = np.array([np.exp(logs.real - logs.real.max()), logs.imag])
    return 100 * np.abs(outputs @ (2 * corners - 1) / outputs.sum(axis=1, keepdims=True))


def plan_views(
    options: Sequence[Option], effects: np.ndarray, factors: Sequence[str], aim: float
) -> list[View]:
    """`effects` are the main effects at each option's frequency."""
    frequency_hz = np.array([option.frequency_hz for option in options])
    views: list[View] = []
    for output, title in enumerate(("Sensitivity of the amplitude ratio", "Sensitivity of the lag")):
        curves = tuple(
            Curve(factor, frequency_hz, np.maximum(effects[:, output, k], 1e-3), colour=k)
            for k, factor in enumerate(factors)
        )
        views.append(Plot("Plan", title, FREQUENCY, Axis("Main effect", "%", log=True), curves))
    sound = np.array([not option.faults for option in options])

    def split(values: np.ndarray) -> list[Curve]:
        kinds = (("within the method's limits", sound, 0), ("beyond them", ~sound, 1))
        return [
            Curve(label, frequency_hz[rows], values[rows], "points", k)
            for label, rows, k in kinds
            if rows.any()
        ]

    precision, duration_s = np.array([(100 * option.precision, option.duration_s) for option in options]).T
    aimed = Curve("aim", frequency_hz, np.full(len(options), 100 * aim), colour=2)
    return [
        *views,
        Plot(
            "Plan",
            "Expected precision",
            FREQUENCY,
            Axis("Half-width", "%", log=bool(precision.max() > 5 * precision.min())),
            (*split(precision), aimed),
        ),
        Plot(
            "Plan", "Recording needed", FREQUENCY, Axis("Duration", "s", log=True), tuple(split(duration_s))
        ),
    ]


def penetration_depth_m(diffusivity_m2_s: float, frequency_hz: float) -> float:
    """Over which a plane wave with no losses fades by 1/e, and lags by a radian."""
    return math.sqrt(diffusivity_m2_s / (math.pi * frequency_hz))


def biot_warning(biot: float) -> str:
    return (
        f"The Biot number is {biot:.2g}, above {BIOT_LIMIT:g}, so the sample does not have one temperature "
        "through its thickness, as the model assumes. Use a thinner one."
    )


def depth_warnings(
    diffusivity_m2_s: float,
    frequency_hz: float,
    pixel_m: float,
    thickness_m: float | None,
    length_m: float | None,
) -> list[str]:
    """`length_m` is how far the wave can be followed."""
    depth_m, warnings = penetration_depth_m(diffusivity_m2_s, frequency_hz), []
    frequency, depth = format_quantity(frequency_hz, "Hz", 3), format_quantity(depth_m, "m", 3)
    said = f"At {frequency} the penetration depth is {depth}"
    if depth_m < LEAST_DEPTH_PX * pixel_m:
        warnings.append(
            f"{said}, only {depth_m / pixel_m:.2g} pixels, and it should span {LEAST_DEPTH_PX:g}. "
            "Lower the frequency, or bring the camera closer."
        )
    if thickness_m and depth_m < thickness_m:
        warnings.append(
            f"{said}, less than the thickness, so the wave will not be the same on both faces. "
            "Lower the frequency, or use a thinner sample."
        )
    if length_m and depth_m > 1.5 * length_m:
        warnings.append(
            f"{said}, well beyond the {format_quantity(length_m, 'm', 3)} over which the wave can be "
            "followed, so it hardly fades or lags. Raise the frequency, or use a larger sample."
        )
    return warnings
