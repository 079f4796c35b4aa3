"""What follows when a model misses the data by more than their noise.

Two numbers mean the same in every method:

- `misfit` is the root mean square of the residuals beyond their noise, over that of the signal.
- `widening` is the factor by which standard deviations grow because of it.

A small misfit only widens the intervals, a larger one also raises a notice, and past a limit there is no
result.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from labcontrol.core.diagnostics import Diagnostic, Verdict
from labcontrol.core.errors import NoResultError
from labcontrol.core.notices import Notice

CHANCE_SDS = 3.0  # noise may exceed its expected power by so many standard deviations, and be no misfit
PATTERN_SDS = 2.5  # likewise, before neighbouring residuals count as correlated
FEWEST_FOR_PATTERN = 8  # fewer residuals cannot show one

Number = TypeVar("Number", float, np.ndarray)


def relative_misfit(
    residual: np.ndarray, noise_variance: np.ndarray, signal_power: float, chance_sds: float = CHANCE_SDS
) -> float:
    """`residual` and `noise_variance` are real and [n]; `signal_power` is the signal's sum of squares."""
    by_chance = noise_variance.sum() + chance_sds * np.sqrt(2 * np.sum(noise_variance**2))
    return float(np.sqrt(max(np.sum(residual**2) - by_chance, 0.0) / (signal_power + 1e-300)))


def excess_widening(chi_square: Number, freedom: float, independent: float | None = None) -> Number:
    """Where the noise is known: √(1 + (χ² − ν)/m), for an excess that is made of m `independent` errors.

    By default each degree of freedom errs by itself, and this is Birge's ratio √(χ²/ν). With m = 1 the whole
    excess is one error, which may lie along a parameter just as well as across it.
    """
    return np.sqrt(1 + np.maximum(chi_square - freedom, 0) / (independent or freedom))


def lag_one_autocorrelation(residuals: np.ndarray) -> float:
    """`residuals` is [part, place], such as the real and the imaginary parts along a spectrum."""
    return float(np.sum(residuals[:, 1:] * residuals[:, :-1]) / (np.sum(residuals**2) + 1e-300))


def pattern_widening(residuals: np.ndarray) -> float:
    """Where the noise is taken from the residuals, [part, place]: √((1 + ρ)/(1 − ρ)).

    Residuals with a lag-1 autocorrelation ρ are worth that many times fewer independent ones, squared, as
    for a first-order autoregression. At least one place remains.
    """
    places = residuals.shape[1]
    correlation = lag_one_autocorrelation(residuals)
    if places < FEWEST_FOR_PATTERN or correlation <= PATTERN_SDS / math.sqrt(residuals.size):
        return 1.0
    return math.sqrt(min((1 + correlation) / (1 - correlation), places))


@dataclass(frozen=True)
class MisfitRule:
    """How much misfit a model can bear. That depends on how strongly a misfit biases its result."""

    model: str  # as in "The fin model"
    signal: str  # as in "misses the wave"
    poor: float
    useless: float

    def notices(self, misfit: float, advice: str) -> list[Notice]:
        """Raises NoResultError where a number would mislead."""
        if misfit > self.useless:
            raise NoResultError(
                f"{self.model} does not fit: it misses {self.signal} by {misfit:.0%}. {advice}"
            )
        if misfit <= self.poor:
            return []
        text = (
            f"{self.model} misses {self.signal} by {misfit:.1%} beyond the noise. The intervals are widened "
            f"for that, but the values may be biased by more. {advice}"
        )
        return [Notice("misfit", text)]

    def diagnostic(self, misfit: float) -> Diagnostic:
        return Diagnostic("misfit", misfit, "Misfit", verdict=Verdict.good_if(misfit <= self.poor))


def widening_diagnostic(widening: float) -> Diagnostic:
    return Diagnostic("widening", widening, "Widening of the intervals")
