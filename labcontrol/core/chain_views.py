"""Plots of a sampler's draws: traces, autocorrelations and pairs."""

import itertools

import numpy as np

from labcontrol.core.views import Axis, Curve, Plot, View

Quantities = dict[str, tuple[np.ndarray, str, str]]  # draws [chain, draw], unit, label

SHOWN_DRAWS, SHOWN_LAGS, SHOWN_PAIRS = 250, 30, 6


def trace_views(quantities: Quantities) -> list[View]:
    views: list[View] = []
    for draws, unit, label in quantities.values():
        step = max(1, draws.shape[1] // SHOWN_DRAWS)
        number = np.arange(draws.shape[1])[::step]
        curves = tuple(Curve("", number, chain[::step], colour=k) for k, chain in enumerate(draws))
        views.append(Plot("Traces", label, Axis("Draw"), Axis("", unit), curves))
    return views


def autocorrelation_views(quantities: Quantities) -> list[View]:
    """A quantity that is known exactly has none."""
    views: list[View] = []
    lags = np.arange(SHOWN_LAGS + 1)
    for draws, _, label in quantities.values():
        if np.ptp(draws, axis=1).all():
            off = draws - draws.mean(axis=1, keepdims=True)
            sums = np.array([np.sum(off[:, lag:] * off[:, : off.shape[1] - lag], axis=1) for lag in lags])
            curves = tuple(Curve("", lags, chain, colour=k) for k, chain in enumerate((sums / sums[0]).T))
            views.append(Plot("Autocorrelation", label, Axis("Lag, in draws"), Axis(""), curves))
    return views


def pair_views(quantities: Quantities) -> list[View]:
    views: list[View] = []
    for pair in itertools.islice(itertools.combinations(quantities.values(), 2), SHOWN_PAIRS):
        x, y = (draws.ravel()[:: max(1, draws.size // (4 * SHOWN_DRAWS))] for draws, _, _ in pair)
        across, up = (Axis(label, unit) for _, unit, label in pair)
        # A label that begins with a symbol keeps its case.
        second = across.label.lower() if across.label.split()[0][1:].islower() else across.label
        views.append(Plot("Pairs", f"{up.label} and {second}", across, up, (Curve("", x, y, "cloud"),)))
    return views
