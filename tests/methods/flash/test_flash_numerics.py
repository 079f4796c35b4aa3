"""Laplace inversion, quadrupoles, Otsu's threshold and the simulated plate, each against another route."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfcx

from hardware_sims.samples.plate import Build, Column, Sideways
from hardware_sims.samples.pockets import PocketPlate, Shot
from labcontrol.methods.flash.model import heated_kernel
from labcontrol.methods.flash.otsu import threshold
from labcontrol.methods.flash.reduction import _two_points
from labcontrol.methods.flash.regions import segment
from labcontrol.numerics.laplace import Contour, invert
from labcontrol.numerics.quadrupoles import Slab, front_impedance, through


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


def rise(slabs, time_s, h=0.0, lit_s=0.0):
    contour = Contour(time_s.min() / 4, time_s.max(), 1e-9)
    return invert(front_impedance(slabs, contour.p, h), heated_kernel(contour, time_s, lit_s))


@given(powers_of_ten(-9, 3), powers_of_ten(0, 7), powers_of_ten(-2, 2))
def test_one_contour_serves_every_time_between_its_limits(first_s, ratio, decays):
    time_s, contour = np.geomspace(first_s, first_s * ratio, 30), Contour(first_s, first_s * ratio)
    kernel, rate = contour.kernel(time_s), decays / time_s[15]
    assert invert(contour.p**-0.5, kernel) == pytest.approx((np.pi * time_s) ** -0.5, rel=1e-5)
    assert invert(1 / (contour.p + rate), kernel) == pytest.approx(np.exp(-rate * time_s), abs=1e-6)
    assert not contour.kernel(np.array([-1.0, 0.0])).any()


@given(powers_of_ten(-2, 2.6), powers_of_ten(5, 6.7), powers_of_ten(-6, -1))
def test_an_insulated_plate_follows_parkers_series(k, capacity, thickness_m):
    fourier = np.geomspace(1e-3, 10, 20)
    series = 1 + 2 * np.exp(-np.outer(fourier, (np.pi * np.arange(1, 200)) ** 2)).sum(axis=1)
    found = rise([Slab(k, capacity, thickness_m)], fourier * thickness_m**2 * capacity / k)
    assert found == pytest.approx(series / (capacity * thickness_m), rel=1e-5)


@pytest.mark.parametrize("lit_s", [0.0, 0.3, np.inf])
def test_a_thick_solid_with_losses_under_an_impulse_a_pulse_and_a_step(lit_s):
    time_s, h, effusivity = np.array([1e-4, 0.1, 0.5, 30.0]), 40.0, np.sqrt(0.2 * 1.44e6)
    beta = h / effusivity

    def step(age_s):
        return (1 - erfcx(beta * np.sqrt(np.maximum(age_s, 0)))) / h

    expected = {
        0.0: ((np.pi * time_s) ** -0.5 - beta * erfcx(beta * np.sqrt(time_s))) / effusivity,
        0.3: (step(time_s) - step(time_s - 0.3)) / 0.3,
        np.inf: step(time_s),
    }
    with np.errstate(over="raise", invalid="raise"):  # cosh would overflow for a metre at 0.1 ms
        assert rise([Slab(0.2, 1.44e6, 1.0)], time_s, h, lit_s) == pytest.approx(expected[lit_s], rel=1e-5)


SLABS = st.builds(
    Slab, powers_of_ten(-1, 2), powers_of_ten(6, 6.6), powers_of_ten(-5, -3), st.floats(0, 0.01)
)


@given(st.lists(SLABS, min_size=1, max_size=5), st.floats(0, 100), st.floats(0, 1e6))
def test_any_stack_equals_the_product_of_its_matrices(slabs, h, wavenumber2):
    p, matrix = 0.7 + 2j, np.eye(2)
    for k, capacity, thickness_m, resistance in slabs:
        gamma = np.sqrt(p * capacity / k + wavenumber2)
        cosh, sinh = np.cosh(gamma * thickness_m), np.sinh(gamma * thickness_m)
        matrix = matrix @ [[cosh, sinh / (k * gamma)], [k * gamma * sinh, cosh]] @ [[1, resistance], [0, 1]]
    temperature, flux = matrix @ [1, h]
    found = through(slabs, np.array([p]), h, wavenumber2)
    assert found.admittance == pytest.approx(flux / temperature, rel=1e-8)
    assert found.gain * np.exp(found.depth) == pytest.approx(temperature, rel=1e-8)


@given(st.lists(st.integers(0, 200), min_size=1, max_size=30, unique=True))
def test_two_points_average_a_cubic_over_any_frames(frames):
    time_s = (np.array(frames) - min(frames)) / 200
    points, weights = _two_points(np.array([[np.mean(time_s**n) for n in (1, 2, 3)]]))
    cubic = np.polynomial.Polynomial([1, -2, 3, 5])
    assert (weights * cubic(points)).sum() == pytest.approx(cubic(time_s).mean())


@given(st.lists(st.integers(0, 40), min_size=2, max_size=60).filter(lambda values: len(set(values)) > 1))
def test_otsus_threshold_leaves_the_least_variance_within_the_classes(values):
    values = np.array(values, float)

    def within(level):
        return sum(len(part) * part.var() for part in (values[values <= level], values[values > level]))

    least = min(map(within, np.unique(values)[:-1]))
    assert within(threshold(values).level) <= least + 0.02 * len(values) * values.var()


def test_regions_follow_steps_and_not_noise_or_ramps():
    noise, live = 0.01 * np.random.default_rng(0).standard_normal((1, 40, 100)), np.ones((40, 100), bool)
    sd, ramp = np.full(noise.shape, 0.01), np.linspace(0, 2, 100)
    assert not segment(noise, sd, live).any() and not segment(noise + ramp, sd, live).any()
    stairs = np.maximum(np.arange(100) - 5, 0) // 19
    assert (segment(noise + stairs / 2, sd, live) == stairs).all()
    noise[0, 5:9, 5:9] += 1
    noise[0, 30, 50] += 1
    live[0, 0] = False
    assert np.bincount(segment(noise, sd, live).ravel() + 1).tolist() == [1, 3983, 16]


def test_the_simulated_columns_agree_with_the_quadrupoles():
    plate, time_s = PocketPlate(conduction="1d", uneven=0), np.geomspace(0.005, 20, 8)
    shot = Shot(plate)
    simulated = np.array([shot.rise_k(age_s) for age_s in time_s])
    for kind, cover_m in enumerate(plate.all_covers_m()):
        slabs = [Slab(0.2, 1.44e6, cover_m, (1e-3 - cover_m) / 0.025), Slab(200, 2.43e6, 5e-3)]
        expected = 4e3 * rise(slabs, time_s, 10, 1e-3)
        assert simulated[:, plate.kinds() == kind][:, 0] == pytest.approx(expected, rel=5e-5)


@pytest.mark.parametrize("turned", [False, True])
def test_sideways_flow_agrees_with_an_exact_solution_on_a_finer_grid(turned):
    """A groove, so that two dimensions suffice: all cells in one matrix, solved by its eigenvectors."""
    build, cell_m, width = Build(0.2, 1.44e6, 0.025, 1e-3, 200, 2.43e6, 5e-3, 10, 1e-6), 3e-4, 16
    kind, covers_m = (np.arange(width) < 7).astype(int), np.array([950e-6, 200e-6])
    energy = np.linspace(4e3, 3e3, width)
    heights_m = np.r_[np.full(40, 25e-6), 5e-3]
    solid = np.cumsum(heights_m)[:, None] - 1e-9 < covers_m[kind]
    k, capacity = np.where(solid, 0.2, 0.025), np.where(solid, 1.44e6, 10.0)
    k[-1], capacity[-1] = 200, 2.43e6
    root = np.sqrt(capacity * heights_m[:, None]).ravel()

    def surface(sideways, time_s):
        matrix = np.zeros((*k.shape, *k.shape))
        for z, x in itertools.product(*map(range, k.shape)):
            matrix[z, x, z, x] += 10 * (z in (0, 40))
            links = (
                {(z + 1, x): 2 / (heights_m[z] / k[z, x] + heights_m[z + 1] / k[z + 1, x])} if z < 40 else {}
            )
            if sideways and x + 1 < width:
                links[z, x + 1] = 2 * heights_m[z] / cell_m**2 / (1 / k[z, x] + 1 / k[z, x + 1])
            for other, link in links.items():
                for a, b in itertools.product(((z, x), other), repeat=2):
                    matrix[a + b] += link if a == b else -link
        rates, modes = np.linalg.eigh(matrix.reshape(k.size, -1) / np.outer(root, root))
        top = modes[:width] / root[:width, None]
        return np.exp(-np.outer(time_s, rates)) * (energy @ top) @ top.T

    time_s = np.array([0.5, 2, 8, 20])
    expected = surface(True, time_s) - surface(False, time_s)
    laid = (lambda line: np.tile(line, (2, 1)).T.copy()) if turned else (lambda line: np.tile(line, (2, 1)))
    marched = Sideways(build, covers_m, laid(kind), laid(energy), cell_m)
    found = np.array([(marched.surface_k(t).T if turned else marched.surface_k(t))[0] for t in time_s])
    assert np.abs(expected).max() > 3
    assert (np.abs(found - expected).max(axis=1) < 0.04 * np.abs(expected).max(axis=1)).all()
    assert Column(build, 200e-6, np.zeros(1)).rise(2.0) * energy[0] == pytest.approx(
        surface(False, [2.0])[0, 0], rel=2e-3
    )
