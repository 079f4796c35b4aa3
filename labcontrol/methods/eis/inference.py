"""A circuit's values with their 95 % intervals, and how far the data support them."""

from dataclasses import dataclass

import numpy as np
import scipy

from labcontrol.core.errors import NoResultError
from labcontrol.methods.eis.circuit_search import EXACT, Problem, minima
from labcontrol.methods.eis.model import Circuit
from labcontrol.numerics.misfit import pattern_widening

LOOSE_FACTOR, LOOSE_EXPONENT = 2.0, 0.25  # an interval that reaches further leaves its value undetermined
LOG_LINEAR_FACTOR = 1e3  # further from the estimate, the model is linear in a value or its inverse
WIDEST_FACTOR = 1e9
LEVERAGE_LIMIT = 0.9  # a point that decides a parameter alone leaves no residual to scale up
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
    size = len(circuit.names)
    if len(np.unique(frequency_hz)) * 2 < size + 2:
        raise NoResultError(f"{len(frequency_hz)} points are too few for {size} parameters")
    with np.errstate(all="ignore"):
        problem = Problem(circuit, frequency_hz, impedance_ohm)
        found, costs = minima(problem, seed)
        found = circuit.ordered(found)
        rows = problem.linearised(found[:1])[0]
    if not np.isfinite(rows).all():
        raise NoResultError("its impedance is beyond the range of numbers at these frequencies")
    slopes, residuals = rows[:-1], rows[-1]
    widening = pattern_widening(np.array([residuals.real, residuals.imag]))
    freedom = 2 * len(frequency_hz) - size
    variance = costs[0] / freedom + EXACT**2
    quantile = float(scipy.special.stdtrit(max(freedom / widening**2, 2.0), 0.975))
    sd = _deviations(slopes.view(float), residuals.view(float), variance, widening, shared)
    half_width = _half_width(circuit, quantile * sd)

    best = found[0]
    near = found[costs <= costs[0] + RIVAL_CHI_SQUARE * variance * widening**2]
    rivals = bool(np.any(np.abs(near - best) > 2 * half_width + 1e-3))
    spanned = near if rivals else found[:1]
    low, high = spanned.min(axis=0) - half_width, spanned.max(axis=0) + half_width
    undetermined = (high - low) / 2 > np.where(circuit.is_exponent, LOOSE_EXPONENT, np.log(LOOSE_FACTOR))
    low, high = (np.where(circuit.is_exponent, np.clip(end, 0, 1), end) for end in (low, high))
    return CircuitFit(
        circuit,
        values=circuit.values(best),
        low=circuit.values(low),
        high=circuit.values(high),
        undetermined=undetermined,
        residuals=-residuals * impedance_ohm / np.abs(impedance_ohm),
        widening=widening,
        rivals=rivals,
    )


def _half_width(circuit: Circuit, linearised: np.ndarray) -> np.ndarray:
    """Of each x's interval. Far from the estimate the logarithm is no guide, so the value's own is used."""
    tempered = np.maximum(np.minimum(linearised, np.log(LOG_LINEAR_FACTOR)), np.log1p(linearised))
    return np.where(circuit.is_exponent, linearised, np.minimum(tempered, np.log(WIDEST_FACTOR)))


def _deviations(
    slopes: np.ndarray, residuals: np.ndarray, variance: float, widening: float, shared: np.ndarray | None
) -> np.ndarray:
    """Of each x. Where the scatter is largest just where a parameter is decided, that scatter counts."""
    norms = np.linalg.norm(slopes, axis=1) + 1e-100
    left, strengths, right = np.linalg.svd(slopes / norms[:, None], full_matrices=False)
    # A direction that changes nothing gets a vast deviation; a pseudo-inverse would give it none.
    gain = (left / np.maximum(strengths, 1e-13)) @ right / norms[:, None]
    leverage = np.minimum(np.square(right).sum(axis=0), LEVERAGE_LIMIT)
    local = np.square(gain) @ (np.square(residuals) / (1 - leverage))
    total = np.maximum(variance * np.square(gain).sum(axis=1), local) * widening**2
    if shared is not None:
        total += np.square(gain @ np.ascontiguousarray(shared, complex).view(float).T).sum(axis=1)
    return np.sqrt(total)
