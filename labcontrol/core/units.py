"""Numbers at the edges: typed and shown with SI prefixes, and rounded to their uncertainty."""

import math
import re

from labcontrol.core.diagnostics import Diagnostic, Verdict
from labcontrol.core.errors import InputError
from labcontrol.core.results import Estimate

CELSIUS_K = 273.15
PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
EXPONENTS = {prefix: exponent for exponent, prefix in PREFIXES.items()} | {"u": -6, "μ": -6}
PREFIXED_UNITS = {"Hz", "V", "A", "F", "H", "S", "Ω", "m", "W"}
FIXED_SCALES = {"m²/s": (-6, "mm²/s"), "m²": (-6, "mm²"), "W/m³": (6, "MW/m³")}
QUANTITY = re.compile(r"([-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+))(?:[eE]([-+]?[0-9]{1,3}))?\s*(.*)")
THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


def parse_quantity(text: str, unit: str) -> float:
    """Read "10 mHz", "10m", "0.01" or "0,01" the same under every locale. A bare number is in `unit`."""
    match = QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if match is None:
        raise InputError(f"{text!r} is not a number.")
    digits, exponent, suffix = match.groups()
    if THOUSANDS.fullmatch(digits):
        raise InputError(
            f"{digits} could be {digits.replace(',', '.')} or {digits.replace(',', '')}; type one."
        )
    prefix = suffix.removesuffix(unit).strip()
    if prefix not in EXPONENTS or (prefix and unit not in PREFIXED_UNITS | {"s"}):
        raise InputError(f"{text!r} is not a number{f' in {unit}' if unit else ''}.")
    return float(f"{digits.replace(',', '.')}e{int(exponent or 0) + EXPONENTS[prefix]}")


def format_quantity(value: float, unit: str, digits: int = 12) -> str:
    exponent, shown_unit = _scale(value, unit)
    return f"{value / 10.0**exponent:.{digits}g} {shown_unit}".strip()


def format_estimate(estimate: Estimate) -> tuple[str, str, str]:
    """Value, interval and unit, to two digits of the interval's half-width."""
    exponent, unit = _scale(estimate.value, estimate.unit)
    value, low, high = (x / 10.0**exponent for x in (estimate.value, estimate.low, estimate.high))
    places = 1 - math.floor(math.log10((high - low) / 2)) if high > low else 6
    if value and high - low > abs(value):  # a value that is lost in its interval must not read as zero
        places = max(places, min(1 - math.floor(math.log10(abs(value))), places + 2))
    value_text, low_text, high_text = (f"{round(x, places):.{max(places, 0)}f}" for x in (value, low, high))
    return value_text, f"{low_text} to {high_text}", unit


def format_diagnostic(diagnostic: Diagnostic) -> tuple[str, str]:
    """The value with its unit, and the verdict, if it has one."""
    whole = not diagnostic.unit and abs(diagnostic.value) >= 1000
    value = f"{diagnostic.value:.0f}" if whole else format_quantity(diagnostic.value, diagnostic.unit, 4)
    return value, "" if diagnostic.verdict is Verdict.NONE else diagnostic.verdict.value


def diagnostic_line(diagnostic: Diagnostic) -> str:
    value, verdict = format_diagnostic(diagnostic)
    return f"{diagnostic.label}: {value} ({verdict})" if verdict else f"{diagnostic.label}: {value}"


def format_duration(seconds: float) -> str:
    minutes, whole = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {whole} s" if minutes else f"{whole} s"


def format_size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:.1f} GB" if size_bytes >= 1e9 else f"{math.ceil(size_bytes / 1e6)} MB"


def _scale(value: float, unit: str) -> tuple[int, str]:
    if unit in FIXED_SCALES:
        return FIXED_SCALES[unit]
    if unit not in PREFIXED_UNITS or value == 0 or not math.isfinite(value):
        return 0, unit
    exponent = min(max(3 * math.floor(math.log10(abs(value)) / 3), -12), 9)
    return exponent, PREFIXES[exponent] + unit
