"""What an analysis says."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from labcontrol.core.diagnostics import Diagnostics
from labcontrol.core.notices import HasNotices, Notice
from labcontrol.core.views import View

Z_95 = 1.959964
POSTERIOR_MARGIN = 1.1  # the full posterior may be a little wider than the live estimate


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
    def log_normal(cls, log_value: float, log_sd: float, unit: str, label: str) -> Self:
        value, low, high = np.exp(log_value + np.array([0, -Z_95, Z_95]) * log_sd)
        return cls(float(value), float(low), float(high), unit, label)

    @classmethod
    def from_draws(cls, draws: np.ndarray, unit: str, label: str) -> Self:
        low, value, high = np.quantile(draws, [0.025, 0.5, 0.975])
        return cls(float(value), float(low), float(high), unit, label)

    def with_relative_sd(self, sd: float) -> Self:
        """With a further, independent error that scales the value."""
        extra = Z_95 * sd * abs(self.value)
        low = self.value - math.hypot(self.value - self.low, extra)
        high = self.value + math.hypot(self.high - self.value, extra)
        return replace(self, low=max(low, 0.0) if self.low >= 0 else low, high=high)

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class Progress:
    """What a live analysis tells its procedure, which may end a recording once that is good enough."""

    precision: float = math.inf  # the half-width of the main result's interval, over its value
    periodic: bool = False  # whether a thermal wave has settled
    step: int = 1  # in a run of several steps, the one of which this is said

    def reaches(self, precision: float) -> bool:
        return POSTERIOR_MARGIN * self.precision <= precision


@dataclass(init=False)
class Outcome(HasNotices):
    """`problem` says why there are no results, where the data support none; views may still show."""

    results: dict[str, Estimate]
    diagnostics: Diagnostics
    arrays: dict[str, np.ndarray]
    views: list[View]
    problem: str | None
    notices: list[Notice]
    progress: Progress

    def __init__(
        self,
        results: dict[str, Estimate] | None = None,
        diagnostics: Mapping[str, float] | None = None,
        warnings: Iterable[str] | None = None,
        arrays: dict[str, np.ndarray] | None = None,
        views: list[View] | None = None,
        problem: str | None = None,
        *,
        notices: Iterable[Notice] = (),
        progress: Progress | None = None,
    ) -> None:
        self.results = {} if results is None else results
        self.diagnostics = cast(Diagnostics, {} if diagnostics is None else diagnostics)
        self.arrays = {} if arrays is None else arrays
        self.views = [] if views is None else views
        self.problem = problem
        self.notices = list(notices)
        self.progress = progress or Progress()
        if warnings is not None:
            self.warnings = warnings

    def __setattr__(self, name: str, value: object) -> None:
        """A method may give its diagnostics as a plain dictionary of numbers."""
        if name == "diagnostics" and isinstance(value, Mapping) and not isinstance(value, Diagnostics):
            value = Diagnostics(value)
        super().__setattr__(name, value)
