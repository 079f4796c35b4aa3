"""The cell as a capacitor: series resistance, capacitance, and a supercapacitor's ratings."""

import numpy as np
import scipy

from labcontrol.core.results import Estimate, Outcome
from labcontrol.core.units import format_quantity
from labcontrol.methods.eis import views
from labcontrol.methods.eis.impedance import Point
from labcontrol.methods.eis.reduction import Spectrum, as_arrays
from labcontrol.methods.eis.settings import ESR_HZ, EisSettings


def add_capacitor(outcome: Outcome, spectrum: Spectrum, settings: EisSettings, imported: bool) -> None:
    points, remarks = spectrum.found, outcome.warnings
    if (esr := spectrum.points.get(ESR_HZ)) is None:
        remarks.append("There is no ESR, because 1 kHz was not measured.")
    elif abs(esr.impedance_ohm.real) < 3 * esr.sd_along(1):
        bound = format_quantity(abs(esr.impedance_ohm.real) + 2 * esr.sd_along(1), "Ω", 2)
        remarks.append(
            f"The ESR is too small beside the reactance to be measured; it is below about {bound}."
        )
    else:
        label = "ESR (real part at 1 kHz)"
        outcome.results["esr_ohm"] = Estimate.normal(esr.impedance_ohm.real, esr.sd_along(1), "Ω", label)
    if capacitance := _capacitance(points, remarks, imported):
        outcome.results["capacitance_f"] = capacitance
    arrays = outcome.arrays
    arrays["capacitance_f"] = _series_capacitance_f(arrays["frequency_hz"], arrays["impedance_ohm"])
    # Only where the reactance stands clear of its error does its inverse mean anything.
    clear = [p for p in points if -p.impedance_ohm.imag > 3 * p.sd_along(1j)]
    capacitance_f = _series_capacitance_f(*as_arrays(clear))
    outcome.views += views.capacitor_views(points, clear, capacitance_f)
    _add_ratings(outcome, settings, clear, capacitance_f)


def _series_capacitance_f(frequency_hz: np.ndarray, impedance_ohm: np.ndarray) -> np.ndarray:
    """NaN where the cell is not capacitive."""
    return -1 / (2 * np.pi * frequency_hz * np.where(impedance_ohm.imag < 0, impedance_ohm.imag, np.nan))


def _add_ratings(
    outcome: Outcome, settings: EisSettings, points: list[Point], capacitance_f: np.ndarray
) -> None:
    """Hu's equations 6.10 and 6.11: E = CV²/2B, and P = V²/4RB into a matched load.

    Two such electrodes make a cell of half the capacitance, twice the resistance and twice the size.
    """
    bases = {"kg": settings.mass_kg, "m3": settings.volume_m3}
    if not (settings.max_voltage_v and any(bases.values())):
        if settings.max_voltage_v or any(bases.values()):
            outcome.warnings.append("Ratings need max_voltage_v, and mass_kg or volume_m3.")
        return
    results, resistance_ohm = outcome.results, as_arrays(points)[1].real
    c, r = results.get("capacitance_f"), results.get("esr_ohm")
    r = r if r and r.low > 0 else None
    for rating, source, lacking in (("energy", "capacitance", c is None), ("power", "ESR", r is None)):
        if lacking:
            outcome.warnings.append(f"There is no {rating} density, because there is no {source}.")
    for key, size in bases.items():
        if size is None:
            continue
        factor, per = (
            settings.max_voltage_v**2 / size / (4 if settings.electrodes == 3 else 1),
            key.replace("3", "³"),
        )
        energy = c and Estimate(
            factor * c.value / 2, factor * c.low / 2, factor * c.high / 2, f"J/{per}", "Energy density"
        )
        power = r and Estimate(
            factor / 4 / r.value, factor / 4 / r.high, factor / 4 / r.low, f"W/{per}", "Power density"
        )
        rated = {f"energy_density_j_{key}": energy, f"power_density_w_{key}": power}
        results |= {name: estimate for name, estimate in rated.items() if estimate}
        passive = resistance_ohm > 0
        curve = factor / (4 * resistance_ohm[passive]), factor * capacitance_f[passive] / 2
        outcome.views.append(views.ragone(key, *curve, power, energy))


def _capacitance(points: list[Point], remarks: list[str], imported: bool) -> Estimate | None:
    """-1/(ω Im Z) at the lowest frequency; or, where a plain leak spoils that, the capacitance
    beside the leak.
    """
    lowest = points[0]
    where, omega = format_quantity(lowest.frequency_hz, "Hz", 3), 2 * np.pi * lowest.frequency_hz
    decade = [p for p in points if p.frequency_hz <= 10.01 * lowest.frequency_hz]
    # A file's errors are judged from its own misfit, so over one decade a leak would fit nearly anything.
    if leaky := _leaky_capacitor(points) or (None if imported else _leaky_capacitor(decade)):
        return Estimate.normal(*leaky, "F", "Capacitance, beside its leak")
    reactance_ohm, sd_ohm = -lowest.impedance_ohm.imag, lowest.sd_along(1j)
    falling = len(decade) == 1 or -decade[-1].impedance_ohm.imag < reactance_ohm
    if reactance_ohm < 10 * sd_ohm or not falling:
        remarks.append(f"There is no capacitance, because the cell is not clearly capacitive at {where}.")
        return None
    if reactance_ohm < lowest.impedance_ohm.real:
        remarks.append(
            f"At {where} the cell is more resistor than capacitor, so its capacitance is an apparent one."
        )
    capacitance_f = 1 / (omega * reactance_ohm)
    return Estimate.normal(
        capacitance_f, capacitance_f * sd_ohm / reactance_ohm, "F", f"Capacitance at {where}"
    )


def _leaky_capacitor(points: list[Point]) -> tuple[float, float] | None:
    """C and its deviation from R + 1/(G + iωC), if that fits and G changes the answer."""
    if len(points) < 4:
        return None
    omega = np.array([p.frequency_hz for p in points]) / points[0].frequency_hz
    size_ohm = abs(points[0].impedance_ohm)
    measured = np.array([p.impedance_ohm for p in points]) / size_ohm
    sd = np.array([p.sd_ohm for p in points]) / size_ohm + 1e-7 * np.abs(measured)

    def residual(x: np.ndarray) -> np.ndarray:
        error = (x[0] + 1 / (x[1] + 1j * omega * x[2]) - measured) / sd
        return np.r_[error.real, error.imag]

    series = 0.9 * measured.real.min()
    start = 1 / (measured[0] - series)
    fit = scipy.optimize.least_squares(residual, [series, start.real, start.imag], x_scale="jac", max_nfev=40)
    _, conductance, capacitance = fit.x
    if 2 * fit.cost > 3 * (2 * len(points) - 3) or min(conductance, capacitance) <= 0:
        return None
    # The points share records and shunts, so together they are not taken for better than one.
    relative_sd = np.sqrt(np.linalg.pinv(fit.jac.T @ fit.jac)[2, 2] * len(points)) / capacitance
    if (conductance / capacitance) ** 2 < 0.2 * points[0].relative_sd or not 0 < relative_sd < 0.1:
        return None
    capacitance_f = capacitance / (2 * np.pi * points[0].frequency_hz * size_ohm)
    return capacitance_f, capacitance_f * relative_sd
