"""What an analysis says."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from labcontrol.core.views import View

Z_95 = 1.959964


@dataclass(frozen=True)
class Estimate:
    """`low` and `high` bound the 95 % interval."""

    value: float
    low: float
    high: float
    unit: str
    label: str

    @classmethod
    def normal(cls, value: float, sd: float, unit: str, label: str) -> Self:
        return cls(float(value), float(value - Z_95 * sd), float(value + Z_95 * sd), unit, label)

    @classmethod
    def from_draws(cls, draws: np.ndarray, unit: str, label: str) -> Self:
        low, value, high = np.quantile(draws, [0.025, 0.5, 0.975])
        return cls(float(value), float(low), float(high), unit, label)


@dataclass
class Outcome:
    """`problem` says why there are no results, where the data support none; views may still show."""

    results: dict[str, Estimate] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    views: list[View] = field(default_factory=list)
    problem: str | None = None
