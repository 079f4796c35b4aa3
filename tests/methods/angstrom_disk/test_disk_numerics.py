"""The periodic solver, the marching simulator, the rings and the surrogate, against what is known exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from other_disks import SIGMA, bessel_disk, graphite_j_m3k, integrated_disk
from scipy.integrate import dblquad

from hardware_sims.samples.disk_marching import MarchedDisk
from labcontrol.methods.angstrom_disk.chaos import Expansion
from labcontrol.methods.angstrom_disk.curve import Point, join
from labcontrol.methods.angstrom_disk.rig import view_factor
from labcontrol.methods.angstrom_disk.rings import Rings, find_centre
from labcontrol.methods.angstrom_disk.solver import NODES, Exposure, node_areas_m2, periodic_state
from labcontrol.methods.angstrom_disk.surrogate import Inversion, sample_surrogate

RADIUS_M = 0.04425


def graphite_m2_s(kelvin):
    return 1 / (41 * kelvin + 6000)


def test_the_periodic_solve_matches_a_stiff_integrator_at_a_large_swing():
    time_s = np.arange(32) / 32 / 0.05
    cells_m, kelvin = integrated_disk(
        graphite_j_m3k, 41, 6000, 0.92e-3, 0.05, time_s, volts=(5, 4), nodes=500
    )
    radius_m = np.linspace(0, RADIUS_M, NODES)
    faces_m = np.minimum(np.r_[0, radius_m + radius_m[1] / 2], 0.01)
    lit = 0.91 * 0.0065 / (2 * np.pi) * np.diff(np.log(0.0065**2 + faces_m**2)) / node_areas_m2(radius_m)
    gain = 56994 * (0.0932 * 5 + 0.4295) * lit + 0.88 * SIGMA * (900.0**4 + 300.0**4)
    exposure = Exposure(gain, 56994 * 0.0932 * 4 * lit, np.full(NODES, 1.76))
    state = periodic_state(radius_m, 0.92e-3, graphite_j_m3k, graphite_m2_s, exposure, 0.05)
    spectrum = np.fft.rfft(kelvin, axis=0) / len(time_s)
    assert abs(state[1, 0]) > 200
    # The integrator's lamp follows a sine, and the solver's a cosine.
    for ours, theirs in ((state[0], spectrum[0]), (state[1], 2j * spectrum[1])):
        assert np.abs(ours / np.interp(radius_m, cells_m, theirs) - 1).max() < 0.002


def test_marching_matches_the_bessel_solution():
    disk = MarchedDisk(RADIUS_M, 1e-3, 354, lambda t: 0 * t + 2e6, lambda t: 0 * t + 3e-5, 1000.0)
    emissivity, lit, wave = np.full(354, 2.0), disk.radius_m < 0.01, 0
    for step in range(800):
        disk.step(0.1, 2 * SIGMA * 1e12 + 100 * lit * np.cos(2 * np.pi * (step + 0.5) / 100), emissivity)
        wave += (step >= 700) * (disk.temperature_k - 1000) * np.exp(-2j * np.pi * (step + 1) / 100)
    radius_m, parts = bessel_disk(3e-5, 8 * SIGMA * 1e9 / 2e3, 0.1, np.array([0, 2.5]), mean_k=0)
    ratio = wave / np.interp(disk.radius_m, radius_m, parts[0] - 1j * parts[1])
    assert np.abs(ratio / ratio[0] - 1).max() < 0.002


@pytest.mark.parametrize("radius_m", [0.0, 0.009, 0.015])
def test_the_view_factor_is_its_integral(radius_m):
    def kernel(angle, ring_m):
        return (
            4e-6
            * ring_m
            / np.pi
            / (4e-6 + radius_m**2 + ring_m**2 - 2 * radius_m * ring_m * np.cos(angle)) ** 2
        )

    assert view_factor(radius_m, 0.01, 2e-3) == pytest.approx(dblquad(kernel, 0, 0.01, 0, 2 * np.pi)[0])


@hypothesis_settings(max_examples=25)
@given(st.floats(6, 54), st.floats(6, 42), st.floats(4, 12))
def test_the_centre_is_found_anywhere_and_rings_keep_every_pixel(x, y, width_px):
    radius = np.hypot(np.arange(60) - x, np.arange(48)[:, None] - y)
    pattern, valid = 1 / (1 + (radius / width_px) ** 2), np.ones(radius.shape, bool)
    assert np.allclose(find_centre(pattern, valid, 20), (x, y), atol=0.05)
    rings = Rings((x, y), valid, np.inf)
    assert rings.pixels.sum() == radius.size
    assert np.allclose(rings.ring_means(rings.cell_means(radius[None]))[0], rings.radius_px)


@hypothesis_settings(max_examples=25)
@given(st.integers(1, 5), st.integers(1, 4), st.integers(0, 100))
def test_chaos_reproduces_a_polynomial_and_its_gradient(dimensions, order, seed):
    weights, point = np.random.default_rng(seed).normal(size=(2, dimensions))
    expansion = Expansion(lambda z: np.array([(1 + weights @ z) ** order]), dimensions, order)
    assert expansion(point)[0] == pytest.approx((1 + weights @ point) ** order, abs=1e-8)
    gradient = expansion.basis.gradient(expansion.basis(point), expansion.coefficients[:, 0])
    assert np.allclose(gradient, order * (1 + weights @ point) ** (order - 1) * weights)


def test_a_thin_curved_posterior_is_sampled_truly():
    # y = x₁ + 0.2 x₀² is measured as 0 ± 0.005, so x₀ has the density exp(−x₀²/2 − 0.02 x₀⁴).
    root = np.diag([1, 1 / np.hypot(1, 200)])
    problem = Inversion(
        lambda x: x[1:] + 0.2 * x[:1] ** 2, np.zeros(1), np.array([[0.005**2]]), np.zeros(2), root
    )
    posterior = sample_surrogate(problem)
    x0, x1 = posterior.draws.reshape(-1, 2).T
    grid = np.linspace(-6, 6, 1001)
    assert posterior.chains.converged
    assert x0.var() == pytest.approx(
        np.average(grid**2, weights=np.exp(-(grid**2) / 2 - 0.02 * grid**4)), rel=0.08
    )
    assert np.std(x1 + 0.2 * x0**2) == pytest.approx(0.005, rel=0.08)


def test_steps_off_one_curve_widen_it():
    def point(kelvin, factor):
        middle = [np.log(factor * graphite_m2_s(kelvin)), 41 * kelvin * graphite_m2_s(kelvin), 0]
        draws = np.random.default_rng(int(kelvin)).normal(middle, [0.002, 0.05, 0], (1, 4000, 3))
        return Point(kelvin, (kelvin - 20, kelvin + 20), draws, 0.0)

    good, bad = (join([point(800, 1), point(950, factor), point(1100, 1)], 0) for factor in (1, 1.03))
    assert np.median(good.diffusivity_m2_s(1050)) == pytest.approx(graphite_m2_s(1050), rel=5e-4)
    assert np.median(good.a_s_m2k) == pytest.approx(41, rel=0.005) and good.range_k == (780, 1120)
    assert good.widening == 1 and bad.widening > 4
    assert bad.diffusivity_m2_s(950).std() > 4 * good.diffusivity_m2_s(950).std()
