"""From draws to maps on the plate's pixels, and to a list of failures."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from labcontrol.core.results import Estimate
from labcontrol.methods.contact.inference import Draws, Fit, Posterior

FINER, FEWEST_POINTS = 3, 60  # along a side: for each cell, and in all; but no more than there are pixels
MOST_DRAWS = 100  # of each chain
SUSPECT = 0.2  # a pixel's probability of failure, from which it belongs to a failure's surroundings
SUSPECT_IF_BLIND = 0.9  # the prior alone then gives every pixel more than the usual limit
EDGE_CELLS = 0.33  # an edge is placed no better than this, whatever the draws say
GAP_ERROR = 0.07  # of a failure's conductance: the cells ring behind its edge, alike in all draws
CORNERS_TOO = np.ones((3, 3))


@dataclass(frozen=True)
class Failure:
    x_m: float  # of its centre, from the plate's first column and row
    y_m: float
    area: Estimate
    conductance: Estimate
    probability: float


@dataclass(frozen=True)
class Maps:
    """Arrays [y, x] on the plate's pixels."""

    median_w_m2k: np.ndarray
    mean_w_m2k: np.ndarray
    sd_w_m2k: np.ndarray
    probability: np.ndarray
    area: Estimate
    failures: list[Failure]


def summarise(fit: Fit) -> Maps:
    prefit = fit.posterior.prefit
    pixels = prefit.binned.pixels
    kept = fit.draws.spread(MOST_DRAWS)
    draws = Draws(*(part[:, kept] for part in fit.draws))
    rows, columns = (
        min(px, max(FINER * n, FEWEST_POINTS)) for n, px in zip(prefit.resolution.grid, pixels, strict=True)
    )
    conductance = fit.posterior.conductance_w_m2k(draws, (rows, columns)).reshape(-1, rows, columns)
    drawn = DrawnMaps(fit.posterior, conductance)
    nearest = np.ix_(
        *(((np.arange(px) + 0.5) * n / px).astype(int) for n, px in zip((rows, columns), pixels, strict=True))
    )
    return Maps(
        np.median(conductance, axis=0)[nearest],
        conductance.mean(axis=0)[nearest],
        conductance.std(axis=0)[nearest],
        drawn.probability[nearest],
        drawn.area(np.ones((rows, columns), bool), "Failed area"),
        sorted(drawn.failures(), key=lambda failure: -failure.area.value),
    )


class DrawnMaps:
    """Conductances [draw, y, x]. A `region` is a mask [y, x]."""

    def __init__(self, posterior: Posterior, conductance_w_m2k: np.ndarray) -> None:
        self._posterior = posterior
        self._conductance = conductance_w_m2k
        self._threshold = posterior.prefit.unknowns.failure_below_w_m2k
        self._failed = conductance_w_m2k < self._threshold
        self.probability = self._failed.mean(axis=0)

    def failures(self) -> list[Failure]:
        """The suspect regions that are likelier than not to hold a failure."""
        prefit = self._posterior.prefit
        height_m, width_m = prefit.binned.modes.size_m
        rows, columns = self.probability.shape
        suspect = SUSPECT_IF_BLIND if prefit.resolution.blind else SUSPECT
        labels, count = scipy.ndimage.label(self.probability > suspect, CORNERS_TOO)
        failures = []
        for region in (labels == n for n in range(1, count + 1)):
            chance = float(self._failed[:, region].any(axis=1).mean())
            if chance > 0.5:
                row, column = scipy.ndimage.center_of_mass(self.probability * region)
                x_m, y_m = (column + 0.5) / columns * width_m, (row + 0.5) / rows * height_m
                failures.append(Failure(x_m, y_m, self.area(region, "Area"), self._gap(region), chance))
        return failures

    def area(self, region: np.ndarray, label: str) -> Estimate:
        prefit = self._posterior.prefit
        whole_m2 = prefit.binned.modes.area_m2
        point_m2 = whole_m2 / region.size
        failed = self._failed[:, region]
        found = Estimate.from_draws(failed.sum(axis=1) * point_m2, "m²", label)
        if self._posterior.resolved or not found.value:
            edge_m2 = EDGE_CELLS * np.sum(_edge(self.probability > 0.5) & region) * point_m2
            edge_m2 = edge_m2 * region.shape[1] / prefit.resolution.grid[1]
            low, high = found.value - edge_m2, found.value + edge_m2
        else:
            # Under the blur the data show only area times contrast: a small open gap, or a wide faint one.
            impedance = self._posterior.likelihood.model.response.impedance_m2k_w
            contrast = failed / (1 + self._conductance[:, region] * impedance)
            if_open = Estimate.from_draws(contrast.sum(axis=1) * point_m2, "m²", label)
            low, high = if_open.low, if_open.high / prefit.failing_contrast
        low, high = min(float(low), found.low), max(float(high), found.high)
        return replace(found, low=max(low, 0.0), high=min(high, whole_m2))

    def _gap(self, region: np.ndarray) -> Estimate:
        medians = [
            np.median(values[failed])
            for values, failed in zip(self._conductance[:, region], self._failed[:, region], strict=True)
            if failed.any()
        ]
        error = np.exp(GAP_ERROR * np.random.default_rng(0).standard_normal(len(medians)))
        gap = Estimate.from_draws(np.array(medians) * error, "W/(m² K)", "Conductance")
        return gap if self._posterior.resolved else replace(gap, low=0.0, high=self._threshold)


def _edge(mask: np.ndarray) -> np.ndarray:
    return mask & ~scipy.ndimage.binary_erosion(mask, border_value=1)
