"""The pooling of repeated runs, against its closed forms."""

import numpy as np
import pytest
from scipy import stats

from labcontrol.numerics.repeats import pool_repeats

PROBABILITIES = [0.025, 0.5, 0.975]


def quantiles(posterior):
    return np.array([posterior.quantile(probability) for probability in PROBABILITIES])


def test_runs_that_agree_give_the_weighted_mean_and_its_error():
    sds = np.linspace(0.1, 0.3, 60)
    values = 5 + 0.3 * sds * np.random.default_rng(0).normal(size=60)
    exact = stats.norm(np.average(values, weights=sds**-2), np.sum(sds**-2) ** -0.5)
    pooled = pool_repeats(values, sds)
    assert pooled.agree and pooled.scatter == 0
    assert quantiles(pooled.posterior) == pytest.approx(exact.ppf(PROBABILITIES), abs=0.02 * exact.std())
    places = exact.ppf([0.1, 0.5, 0.8])
    assert pooled.posterior.density(places) == pytest.approx(exact.pdf(places), rel=0.01)


def test_a_shared_error_does_not_shrink():
    pooled = pool_repeats(np.zeros(60), np.full(60, 0.5), shared_sd=0.2)
    sd = np.sqrt(0.5**2 / 60 + 0.2**2)
    assert quantiles(pooled.posterior) == pytest.approx(stats.norm.ppf(PROBABILITIES, 0, sd), abs=0.005 * sd)
    wider = stats.norm.ppf(PROBABILITIES, 0, np.hypot(sd, 0.3))
    assert quantiles(pooled.posterior.with_sd(0.3)) == pytest.approx(wider, abs=0.005 * sd)


def test_runs_that_scatter_far_beyond_their_errors_give_students_interval():
    values = np.random.default_rng(1).normal(10, 1, 6)
    pooled = pool_repeats(values, np.full(6, 1e-3))
    # The prior's tail goes as 1/τ², which leaves as many degrees of freedom as there are runs.
    exact = stats.t(6, values.mean(), values.std() / np.sqrt(6))
    assert quantiles(pooled.posterior) == pytest.approx(exact.ppf(PROBABILITIES), abs=1e-3)
    assert not pooled.agree
    assert pooled.disagreement == pytest.approx(np.abs(values - values.mean()).max() / 1e-3)
    assert pooled.scatter == pytest.approx(values.std() * np.sqrt(6 / stats.chi2.median(6)), rel=0.01)
