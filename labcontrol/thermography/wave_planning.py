"""What the Ångström methods share before a run: limits, sensitivities and the choice of a frequency."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from labcontrol.core.errors import InputError
from labcontrol.core.notices import Notice
from labcontrol.core.units import format_duration, format_quantity
from labcontrol.core.views import Axis, Curve, Plot, View

BIOT_LIMIT = 0.01  # Hu 2021, eq. 2.17
LEAST_DEPTH_PX = 8.0  # a shorter penetration depth is not resolved
MOST_DEPTH = 1.5  # times the visible length; a longer wave hardly fades or lags there
DRIFT_K_ROOT_S = 0.005  # a microbolometer's whole picture wanders by about this much in a second
FREQUENCY = Axis("Frequency", "Hz", log=True)


@dataclass(frozen=True)
class Option:
    """A frequency, with the shortest recording that reaches the aim, or else the longest that was tried."""

    frequency_hz: float
    duration_s: float
    precision: float  # the relative half-width of the diffusivity's 95 % interval
    region_px: tuple[int, int]
    limits_crossed: int  # how many of the method's


def check_cycles(duration_s: float, frequency_hz: float, fewest: int) -> None:
    if duration_s * frequency_hz < fewest - 1e-9:
        raise InputError(f"duration_s must hold {fewest} cycles at least: {fewest / frequency_hz:g} s.")


def check_frames_per_cycle(rate_hz: float, frequency_hz: float, fewest: int) -> None:
    if rate_hz < fewest * frequency_hz:
        raise InputError(
            f"At {rate_hz:g} frames a second, the frequency can be {rate_hz / fewest:g} Hz at most."
        )


def best_option(options: Sequence[Option], aim: float, brief_s: float) -> Option:
    """The quickest within the limits and the aim. Below `brief_s`, precision counts and time does not."""
    return min(
        options,
        key=lambda o: (o.limits_crossed, max(o.precision, aim), max(o.duration_s, brief_s), o.precision),
    )


def forecast(option: Option, aim: float) -> str:
    return (
        f"At {format_quantity(option.frequency_hz, 'Hz', 3)}, {format_duration(option.duration_s)} of "
        f"recording should give the diffusivity to ±{100 * option.precision:.2g} %. "
        f"The aim is ±{100 * aim:.2g} %."
    )


def aim_notices(option: Option, aim: float, floor: float, floor_cause: str) -> list[Notice]:
    """`floor` is the precision that no recording improves."""
    if option.precision <= aim:
        return []
    text = "No recording of a sensible length reaches the aim. A larger swing or less noise would help."
    if floor >= aim:
        text = f"No recording reaches the aim: ±{100 * floor:.2g} % comes from {floor_cause} alone."
    return [Notice("precision-not-reached", text)]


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
    within = np.array([not option.limits_crossed for option in options])

    def split(values: np.ndarray) -> list[Curve]:
        kinds = (("within the method's limits", within, 0), ("beyond them", ~within, 1))
        return [
            Curve(label, frequency_hz[rows], values[rows], "points", k)
            for label, rows, k in kinds
            if rows.any()
        ]

    precision = np.array([100 * option.precision for option in options])
    duration_s = np.array([option.duration_s for option in options])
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


def biot_notices(biot: float) -> list[Notice]:
    if biot <= BIOT_LIMIT:
        return []
    text = (
        f"The Biot number is {biot:.2g}, above {BIOT_LIMIT:g}, so the sample does not have one temperature "
        "through its thickness, as the model assumes. Use a thinner one."
    )
    return [Notice("biot-number", text)]


def depth_notices(
    diffusivity_m2_s: float, frequency_hz: float, pixel_m: float, thickness_m: float, length_m: float
) -> list[Notice]:
    """`length_m` is how far the wave can be followed."""
    depth_m = penetration_depth_m(diffusivity_m2_s, frequency_hz)
    frequency = format_quantity(frequency_hz, "Hz", 3)
    said = f"At {frequency} the penetration depth is {format_quantity(depth_m, 'm', 3)}"
    notices = []
    if depth_m < LEAST_DEPTH_PX * pixel_m:
        text = (
            f"{said}, only {depth_m / pixel_m:.2g} pixels, and it should span {LEAST_DEPTH_PX:g}. "
            "Lower the frequency, or bring the camera closer."
        )
        notices.append(Notice("not-resolved", text))
    if depth_m < thickness_m:
        text = (
            f"{said}, less than the thickness, so the wave will not be the same on both faces. "
            "Lower the frequency, or use a thinner sample."
        )
        notices.append(Notice("sample-too-thick", text))
    if depth_m > MOST_DEPTH * length_m:
        text = (
            f"{said}, well beyond the {format_quantity(length_m, 'm', 3)} over which the wave can be "
            "followed, so it hardly fades or lags. Raise the frequency, or use a larger sample."
        )
        notices.append(Notice("sample-too-small", text))
    return notices
