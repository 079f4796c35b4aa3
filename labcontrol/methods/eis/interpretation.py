"""What a finished spectrum is held against: the Kramers-Kronig relations, and an equivalent circuit."""

import numpy as np
import scipy

from labcontrol.core.errors import NoResultError
from labcontrol.core.results import Estimate, Outcome
from labcontrol.core.units import format_quantity
from labcontrol.core.views import Table
from labcontrol.methods.eis import views
from labcontrol.methods.eis.impedance import Point
from labcontrol.methods.eis.inference import CircuitFit, fit_circuit
from labcontrol.methods.eis.model import Circuit
from labcontrol.methods.eis.reduction import Spectrum, as_arrays
from labcontrol.numerics.kramers_kronig import kramers_kronig

IMPERFECT_FIT, POOR_FIT, NOISY = 0.01, 0.03, 0.03  # residuals, as fractions of |Z|
NOISE_FACTOR = 3.0  # a circuit that leaves so many times the spectrum's own scatter is missing something
FIT_COLOUR = 3


def add_kramers_kronig(outcome: Outcome, points: list[Point], imported: bool) -> None:
    frequency_hz, z = as_arrays(points)
    if (test := kramers_kronig(frequency_hz, z)) is None:
        return
    low, high = (
        test.residual * np.sqrt(test.freedom / scipy.special.chdtri(test.freedom, [0.025, 0.975]))
    ).tolist()
    outcome.results["kk_residual"] = Estimate(test.residual, low, high, "", "Kramers-Kronig residual, of |Z|")
    outcome.diagnostics["kk_order"] = test.order
    outcome.arrays["kk_residuals"] = _by_row(outcome, frequency_hz, test.residuals)
    title = "Kramers-Kronig residuals"
    outcome.views.append(views.residual_plot("Kramers-Kronig", title, frequency_hz, test.residuals))
    if (breached := test.breached(0.0 if imported else np.array([p.relative_sd for p in points]))).any():
        worst = format_quantity(frequency_hz[np.argmax(test.pattern * breached)], "Hz", 3)
        outcome.warnings.append(
            f"The spectrum fails the Kramers-Kronig test by up to {100 * test.pattern[breached].max():.2g} % "
            f"near {worst}. The cell drifted during the sweep or is not linear, or the instrument erred."
        )
    elif test.residual > NOISY:
        outcome.warnings.append(
            f"The spectrum scatters by {100 * test.residual:.2g} %, too much for the Kramers-Kronig test to "
            "tell whether the cell was steady."
        )


def add_circuit(outcome: Outcome, spectrum: Spectrum, text: str, imported: bool) -> None:
    circuit, points = Circuit(text), spectrum.found
    frequency_hz, z = as_arrays(points)
    try:
        fit = fit_circuit(circuit, frequency_hz, z, None if imported else _shared_errors(spectrum))
    except NoResultError as error:
        outcome.warnings.append(f"{circuit.text} was not fitted: {error}.")
        return
    scatter = outcome.results["kk_residual"].value if "kk_residual" in outcome.results else 0.0
    misses = fit.widening > 1 or fit.residual > NOISE_FACTOR * scatter
    poor = misses and fit.residual > POOR_FIT
    outcome.warnings += _doubts(fit, poor, misses and fit.residual > IMPERFECT_FIT)
    rows = []
    for k, (name, (meaning, unit, _)) in enumerate(zip(circuit.names, circuit.parameters, strict=True)):
        doubt = " (undetermined)" if fit.undetermined[k] else " (poor model)" if poor else ""
        value, low, high = (float(values[k]) for values in (fit.values, fit.low, fit.high))
        outcome.results[name] = Estimate(value, low, high, unit, f"{name}: {meaning}{doubt}")
        interval = "undetermined" if fit.undetermined[k] else f"{low:.4g} to {high:.4g}"
        rows.append((name, f"{value:.4g}", interval, unit))
    outcome.diagnostics["fit_residual"] = fit.residual
    outcome.arrays["fit_impedance_ohm"] = circuit.impedance_ohm(fit.values, outcome.arrays["frequency_hz"])
    dense_hz = np.geomspace(frequency_hz[0], frequency_hz[-1], 300)
    line = views.spectrum_curves(
        dense_hz, circuit.impedance_ohm(fit.values, dense_hz), views.look("circuit", "line", FIT_COLOUR)
    )
    measured = views.spectrum_curves(frequency_hz, z, views.look("spectrum", "points", 0))
    outcome.views = [
        *views.drawn_over(outcome.views, line),
        *views.together("Circuit", [measured, line], (views.NYQUIST, views.ANGLE)),
        Table(
            "Circuit",
            f"{circuit.text} leaves {100 * fit.residual:.3g} %",
            ("", "Value", "95 % interval", "Unit"),
            rows,
        ),
        views.residual_plot("Circuit", "Residuals", frequency_hz, fit.residuals),
    ]


def _doubts(fit: CircuitFit, poor: bool, imperfect: bool) -> list[str]:
    doubts, miss = [], f"{100 * fit.residual:.2g} % of |Z|"
    widened = f" The intervals are {fit.widening:.1f} times wider for it." if fit.widening > 1 else ""
    if poor:
        doubts.append(
            f"{fit.circuit.text} is a poor model: it misses by {miss}, so its values mean little.{widened}"
        )
    elif imperfect:
        doubts.append(f"{fit.circuit.text} misses by {miss}, which is more than noise.{widened}")
    if fit.rivals:
        doubts.append("Quite other values of the circuit fit about as well. The intervals reach to them.")
    if fit.undetermined.any():
        names = ", ".join(np.array(fit.circuit.names)[fit.undetermined])
        doubts.append(f"The spectrum leaves {names} undetermined. Use fewer elements, or a wider band.")
    return doubts


def _shared_errors(spectrum: Spectrum) -> np.ndarray:
    """A run's errors that a fit would absorb unseen: one of scale and one of phase for each shunt.

    No error that a shunt's points share can be larger than the smallest of theirs.
    """
    points = spectrum.found
    shunts_ohm = np.nan_to_num([spectrum.shunts_ohm[p.frequency_hz] for p in points])
    rows = []
    for turn in (1, 1j):
        sd = np.array([p.sd_along(turn * p.impedance_ohm) / abs(p.impedance_ohm) for p in points])
        rows += [
            turn * sd[shunts_ohm == shunt].min() * (shunts_ohm == shunt) for shunt in np.unique(shunts_ohm)
        ]
    return np.array(rows)


def _by_row(outcome: Outcome, frequency_hz: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In the order of the result's arrays, with NaN for a frequency that has no point."""
    known = dict(zip(frequency_hz.tolist(), values, strict=True))
    return np.array([known.get(f, complex(np.nan, np.nan)) for f in outcome.arrays["frequency_hz"].tolist()])
