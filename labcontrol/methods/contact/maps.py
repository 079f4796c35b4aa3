"""From draws to maps on the plate's pixels, and to a list of failures."""

from dataclasses import dataclass

import numpy as np
import scipy

from labcontrol.core.results import Estimate
from labcontrol.methods.contact.inference import Draws, Posterior

FINER, MOST_DRAWS = 3, 100  # than the cells; of each chain
SUSPECT = 0.2  # a pixel's probability of failure, from which it belongs to a failure's surroundings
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


def summarise(posterior: Posterior, draws: Draws) -> Maps:
    survey = posterior.survey
    pixels, size_m = survey.course.pixels, survey.course.modes.size_m
    threshold = survey.unknowns.failure_below_w_m2k
    kept = np.unique(np.linspace(0, draws.bond.shape[1] - 1, MOST_DRAWS).astype(int))
    draws = Draws(*(part[:, kept] for part in draws))
    rows, columns = (min(px, max(FINER * n, 60)) for n, px in zip(survey.grid, pixels, strict=True))
    conductance = posterior.conductance_w_m2k(draws, (rows, columns)).reshape(-1, rows, columns)
    failed, cell_m2 = conductance < threshold, np.prod(size_m) / conductance[0].size
    probability = failed.mean(axis=0)

    def area(cells: np.ndarray, label: str) -> Estimate:
        found = Estimate.from_draws(failed[:, cells].sum(axis=1) * cell_m2, "m²", label)
        if posterior.resolved or not found.value:
            # An edge is placed to a third of a cell, whatever the draws say.
            edge_m2 = 0.33 * np.sum(_edge(probability > 0.5) & cells) * cell_m2 * columns / survey.grid[1]
            low, high = min(found.low, found.value - edge_m2), max(found.high, found.value + edge_m2)
        else:
            # Under the blur the data show only area times contrast: a small open gap, or a wide faint one.
            contrast = failed[:, cells] / (1 + conductance[:, cells] * posterior.likelihood.impedance_m2k_w)
            low, high = np.quantile(contrast.sum(axis=1) * cell_m2, [0.025, 0.975]) / [
                1,
                survey.failing_contrast,
            ]
            low, high = min(low, found.low), max(high, found.high)
        return Estimate(
            found.value, max(float(low), 0.0), min(float(high), float(np.prod(size_m))), "m²", label
        )

    failures = []
    labels, count = scipy.ndimage.label(probability > (0.9 if survey.blind else SUSPECT), CORNERS_TOO)
    for cells in (labels == n for n in range(1, count + 1)):
        inside, chance = failed[:, cells], float(failed[:, cells].any(axis=1).mean())
        if chance > 0.5:
            row, column = scipy.ndimage.center_of_mass(probability * cells)
            typical = [
                np.median(values[gap])
                for values, gap in zip(conductance[:, cells], inside, strict=True)
                if gap.any()
            ]
            error = np.exp(GAP_ERROR * np.random.default_rng(0).standard_normal(len(typical)))
            gap = Estimate.from_draws(np.array(typical) * error, "W/(m² K)", "Conductance")
            if not posterior.resolved:
                gap = Estimate(gap.value, 0.0, threshold, gap.unit, gap.label)
            x_m, y_m = (column + 0.5) / labels.shape[1] * size_m[1], (row + 0.5) / labels.shape[0] * size_m[0]
            failures.append(Failure(x_m, y_m, area(cells, "Area"), gap, chance))

    nearest = np.ix_(
        *(((np.arange(px) + 0.5) * n / px).astype(int) for n, px in zip(labels.shape, pixels, strict=True))
    )
    return Maps(
        np.median(conductance, axis=0)[nearest],
        conductance.mean(axis=0)[nearest],
        conductance.std(axis=0)[nearest],
        probability[nearest],
        area(np.ones(labels.shape, bool), "Failed area"),
        sorted(failures, key=lambda failure: -failure.area.value),
    )


def _edge(mask: np.ndarray) -> np.ndarray:
    return mask & ~scipy.ndimage.binary_erosion(mask, border_value=1)
