"""Each method still answers what release 4ba71da answered. `python tests/answers.py` shows every change."""

import pytest
from answers import MEASURED, SIMULATED, answer, recorded

# Of the recorded half-width. The samplers' own scatter, which differs between machines, is a third of these.
MOST_SHIFT, MOST_WIDTH_CHANGE = 0.25, 0.2


def assert_held(case, folder):
    now, then = answer(case, folder), recorded(case)
    for name, (value, low, high) in then["results"].items():
        new, new_low, new_high = now["results"][name]
        assert new == pytest.approx(value, abs=MOST_SHIFT * (high - low) / 2), name
        assert new_high - new_low == pytest.approx(high - low, rel=MOST_WIDTH_CHANGE), name
    assert set(now["diagnostics"]) >= set(then["diagnostics"])
    assert set(now["arrays"]) >= set(then["arrays"])
    assert len(now["warnings"]) == len(then["warnings"]), now["warnings"]


@pytest.mark.parametrize("case", SIMULATED)
def test_a_simulated_sample(case, tmp_path):
    assert_held(case, tmp_path)


@pytest.mark.parametrize("case", MEASURED)
def test_measured_data(case, samples, tmp_path):
    assert_held(case, tmp_path)
