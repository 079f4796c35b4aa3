"""The contour's step response, against closed forms."""

import numpy as np
import pytest

from labcontrol.numerics.laplace import Contour, invert


def test_a_heated_surface_rises_as_the_root_of_time_even_before_the_first_time():
    contour = Contour(1e-2, 100.0, 1e-8)
    time_s = np.r_[-1.0, 0.0, np.geomspace(1e-6, 100.0, 30)]
    rise = invert(contour.p**-0.5, contour.step_kernel(time_s))
    assert rise == pytest.approx(2 * np.sqrt(np.maximum(time_s, 0) / np.pi), rel=1e-4, abs=0)


def test_a_lag_follows_a_step_exponentially():
    contour = Contour(1e-2, 100.0, 1e-8)
    time_s = np.geomspace(1e-2, 100.0, 30)
    followed = invert(1 / (1 + 3 * contour.p), contour.step_kernel(time_s))
    assert followed == pytest.approx(-np.expm1(-time_s / 3), abs=1e-6)
