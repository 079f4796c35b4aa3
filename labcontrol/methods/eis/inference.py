"""A circuit's values with their 95 % intervals, and how far the data support them."""

from dataclasses import dataclass

import numpy as np
import scipy

from labcontrol.core.errors import NoResultError
from labcontrol.methods.eis.circuit_search import EXACT, Problem, minima
from labcontrol.methods.eis.model import Circuit

LOOSE_FACTOR, LOOSE_EXPONENT = 2.0, 0.25  # an interval that reaches further leaves its value undetermined
WIDEST_FACTOR = 1e9
RIVAL_CHI_SQUARE = 9.0  # another minimum this close is at least a hundredth as likely as the best


@dataclass(frozen=True)
class CircuitFit:
    circuit: Circuit
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    undetermined: np.ndarray  # of bool
    residuals: np.ndarray  # (measured − model)/|measured| at each frequency
    widening: float  # of the intervals, for a pattern in the residuals; 1 if they look like noise
    rivals: bool  # whether other values, far from these, fit as well

    @property
    def residual(self) -> float:
        return float(np.sqrt(np.mean(np.abs(self.residuals) ** 2)))


def fit_circuit(
    circuit: Circuit,
    frequency_hz: np.ndarray,
    impedance_ohm: np.ndarray,
    shared: np.ndarray | None = None,
    seed: int = 0,
) -> CircuitFit:
    """Least squares with modulus weights, on ascending frequencies.

    The scatter is taken from the residuals. `shared` [error, frequency] adds errors that leave none, such as
    that of a shunt: each row is what one standard deviation of one error does to Z, as a fraction of Z.
    """
    size, freedom = len(circuit.names), 2 * len(frequency_hz) - len(circuit.names)
    if len(np.unique(frequency_hz)) * 2 < size + 2:
        raise NoResultError(f"{len(frequency_hz)} points are too few for {size} parameters")
    with np.errstate(all="ignore"):
        problem = Problem(circuit, frequency_hz, impedance_ohm)
        found, costs = minima(problem, seed)
        found = circuit.ordered(found)
        x, rows = found[0], problem.linearised(found[:1])[0]
    if not np.isfinite(rows).all():
        raise NoResultError("its impedance is beyond the range of numbers at these frequencies")
    residuals = -rows[-1] * impedance_ohm / np.abs(impedance_ohm)
    # Residuals that follow a pattern are as good as fewer independent ones (Bartlett's factor, for AR(1)).
    likeness = _correlation(rows[-1])
    patterned = likeness > 2.5 / np.sqrt(2 * len(frequency_hz))
    widening = min((1 + likeness) / (1 - likeness + 1e-9), len(frequency_hz)) ** 0.5 if patterned else 1.0
    variance = costs[0] / freedom + EXACT**2
    quantile = float(scipy.special.stdtrit(max(freedom / widening**2, 2.0), 0.975))
    half = quantile * _deviations(rows.view(float), variance, widening, shared)

    # Far from the estimate the logarithm is no guide: there the model is linear in a value or its inverse.
    reach = np.minimum(np.maximum(np.minimum(half, np.log(1e3)), np.log1p(half)), np.log(WIDEST_FACTOR))
    reach = np.where(circuit.is_exponent, half, reach)
    low, high = x - reach, x + reach
    near = found[costs <= costs[0] + RIVAL_CHI_SQUARE * variance * widening**2]
    if rivals := bool(np.any(np.abs(near - x) > 2 * reach + 1e-3)):
        low, high = np.minimum(low, (near - reach).min(axis=0)), np.maximum(high, (near + reach).max(axis=0))
    undetermined = (high - low) / 2 > np.where(circuit.is_exponent, LOOSE_EXPONENT, np.log(LOOSE_FACTOR))
    low, high = (np.where(circuit.is_exponent, np.clip(end, 0, 1), end) for end in (low, high))
    values, low, high = map(circuit.values, (x, low, high))
    return CircuitFit(circuit, values, low, high, undetermined, residuals, widening, rivals)


def _correlation(residuals: np.ndarray) -> float:
    """Of each complex residual with the next: near 0 for noise, and near 1 for a smooth pattern."""
    return float(np.vdot(residuals[1:], residuals[:-1]).real / (np.vdot(residuals, residuals).real + 1e-300))


def _deviations(rows: np.ndarray, variance: float, widening: float, shared: np.ndarray | None) -> np.ndarray:
    """Of each x. Where the scatter is largest just where a parameter is decided, that scatter counts."""
    slopes, residuals = rows[:-1], rows[-1]
    norms = np.linalg.norm(slopes, axis=1) + 1e-100
    left, strengths, right = np.linalg.svd(slopes / norms[:, None], full_matrices=False)
    # A direction that changes nothing gets a vast deviation; a pseudo-inverse would give it none.
    gain = (left / np.maximum(strengths, 1e-13)) @ right / norms[:, None]
    leverage = np.minimum(np.square(right).sum(axis=0), 0.9)
    local = np.square(gain) @ (np.square(residuals) / (1 - leverage))
    total = np.maximum(variance * np.square(gain).sum(axis=1), local) * widening**2
    if shared is not None:
        total += np.square(gain @ np.ascontiguousarray(shared, complex).view(float).T).sum(axis=1)
    return np.sqrt(total)
