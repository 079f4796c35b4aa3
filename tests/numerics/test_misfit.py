"""The rule for misfit and the estimate of noise, against closed forms."""

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from labcontrol.core.errors import NoResultError
from labcontrol.numerics.misfit import MisfitRule, excess_widening, pattern_widening, relative_misfit
from labcontrol.numerics.noise import robust_sd, roughness, white_noise_sd


@given(st.integers(0, 1000), st.integers(1, 4))
def test_noise_is_read_through_a_smooth_signal_and_a_few_steps(seed, order):
    rng = np.random.default_rng(seed)
    values = (
        0.3 * np.sin(np.arange(5000) / 500) + rng.normal(0, 0.02, 5000) + np.cumsum(rng.random(5000) < 0.002)
    )
    assert robust_sd(roughness(values, order)) == pytest.approx(0.02, rel=0.06)
    assert white_noise_sd(values, clean_share=0.5) == pytest.approx(0.02, rel=0.06)


def test_no_values_have_no_noise():
    assert robust_sd(np.array([np.nan, np.inf])) == white_noise_sd(np.ones(2)) == 0


def test_noise_alone_is_no_misfit_and_a_pattern_shows_its_own_size():
    noise = np.random.default_rng(0).normal(0, 1, (200, 1000))
    assert np.mean([relative_misfit(row, np.ones(1000), 1e7) > 0 for row in noise]) < 0.02
    assert relative_misfit(noise[0] + 5, np.ones(1000), 1e7) == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.8])
def test_the_widening_for_a_pattern_is_what_the_mean_of_such_residuals_needs(correlation):
    white = np.random.default_rng(0).normal(size=(2000, 1000))
    series = scipy.signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)
    needed = np.std(series.mean(axis=1)) * np.sqrt(1000)
    assert np.median([pattern_widening(row[None]) for row in series[:100]]) == pytest.approx(needed, rel=0.06)


def test_residuals_that_are_all_pattern_count_as_one_place():
    assert pattern_widening(np.sin(np.linspace(0, np.pi, 50))[None]) == pytest.approx(np.sqrt(50))


def test_the_widening_for_an_excess_is_birges_ratio_and_never_narrows():
    assert excess_widening(40.0, 10) == 2 and excess_widening(5.0, 10) == 1
    assert excess_widening(18.0, 10, independent=1) == 3


def test_a_misfit_first_passes_then_warns_and_then_refuses():
    rule = MisfitRule("The model", "the wave", poor=0.01, useless=0.1)
    assert rule.notices(0.01, "") == [] and rule.diagnostic(0.01).verdict == "good"
    assert [n.code for n in rule.notices(0.05, "")] == ["misfit"] and rule.diagnostic(0.05).verdict == "poor"
    with pytest.raises(NoResultError, match=r"misses the wave by 20%\. Look"):
        rule.notices(0.2, "Look.")
