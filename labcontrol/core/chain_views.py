"""A sampler's draws of named quantities, and their plots: traces, autocorrelations and pairs."""

import itertools
from dataclasses import dataclass

import numpy as np

from labcontrol.core.results import Estimate
from labcontrol.core.views import Axis, Curve, Plot, View

SHOWN_DRAWS, SHOWN_LAGS, SHOWN_PAIRS = 250, 30, 6


@dataclass(frozen=True)
class Quantity:
    draws: np.ndarray  # [chain, draw]
    unit: str
    label: str

    def estimate(self) -> Estimate:
        return Estimate.from_draws(self.draws, self.unit, self.label)


Quantities = dict[str, Quantity]


def estimates(quantities: Quantities) -> dict[str, Estimate]:
    return {name: quantity.estimate() for name, quantity in quantities.items()}


def draw_arrays(quantities: Quantities) -> dict[str, np.ndarray]:
    return {f"draws_{name}": quantity.draws for name, quantity in quantities.items()}


def trace_views(quantities: Quantities) -> list[View]:
    views: list[View] = []
    for quantity in quantities.values():
        draws = quantity.draws
        step = max(1, draws.shape[1] // SHOWN_DRAWS)
        number = np.arange(draws.shape[1])[::step]
        curves = tuple(Curve("", number, chain[::step], colour=k) for k, chain in enumerate(draws))
        views.append(Plot("Traces", quantity.label, Axis("Draw"), Axis("", quantity.unit), curves))
    return views


def autocorrelation_views(quantities: Quantities) -> list[View]:
    """A quantity that is known exactly has none."""
    views: list[View] = []
    lags = np.arange(SHOWN_LAGS + 1)
    for quantity in quantities.values():
        draws = quantity.draws
        if np.ptp(draws, axis=1).all():
            off = draws - draws.mean(axis=1, keepdims=True)
            sums = np.array([np.sum(off[:, lag:] * off[:, : off.shape[1] - lag], axis=1) for lag in lags])
            curves = tuple(Curve("", lags, chain, colour=k) for k, chain in enumerate((sums / sums[0]).T))
            views.append(Plot("Autocorrelation", quantity.label, Axis("Lag, in draws"), Axis(""), curves))
    return views


def pair_views(quantities: Quantities) -> list[View]:
    views: list[View] = []
    for pair in itertools.islice(itertools.combinations(quantities.values(), 2), SHOWN_PAIRS):
        x, y = (each.draws.ravel()[:: max(1, each.draws.size // (4 * SHOWN_DRAWS))] for each in pair)
        across, up = (Axis(each.label, each.unit) for each in pair)
        # A label that begins with a symbol keeps its case.
        second = across.label.lower() if across.label.split()[0][1:].islower() else across.label
        views.append(Plot("Pairs", f"{up.label} and {second}", across, up, (Curve("", x, y, "cloud"),)))
    return views
