"""The screening of frames, on pictures whose faults are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labcontrol.core.errors import InputError
from labcontrol.thermography.analysis import frames_in_gaps
from labcontrol.thermography.regions import Crop
from labcontrol.thermography.screened import FrameState
from labcontrol.thermography.screening import Screen

SHAPE = (20, 24)


def film(seed=0, count=60, noise_k=0.03, step_k=0.0, shape=SHAPE):
    """A warm spot that grows."""
    y, x = np.indices(shape)
    spot = np.exp(-((x - 12) ** 2 + (y - 10) ** 2) / 60)
    frames_k = 300 + 0.1 * np.arange(count)[:, None, None] * spot
    frames_k += np.random.default_rng(seed).normal(0, noise_k, frames_k.shape)
    return np.round(frames_k / step_k) * step_k if step_k else frames_k


def screened(frames, portion=1000, crop=None, kelvin_per_value=1.0, ceiling=None):
    screen = Screen(crop or Crop.of(None, *frames.shape[:0:-1]), kelvin_per_value, ceiling)
    time_s = np.arange(len(frames)) / 10
    parts = [slice(first, first + portion) for first in range(0, len(frames), portion)]
    blocks = [block for rows in parts for block in screen.feed(time_s[rows], frames[rows])]
    return screen, blocks + screen.flush()


def states(frames, **options):
    return np.concatenate([block.state for block in screened(frames, **options)[1]])


def means_k(blocks):
    return np.concatenate([block.average_k(lambda frames: frames.mean(axis=1)) for block in blocks])


@given(
    st.integers(0, 1000),
    st.integers(1, 70),
    st.lists(st.tuples(st.integers(1, 59), st.integers(0, 4)), max_size=6),
)
def test_verdicts_and_means_do_not_depend_on_the_portions(seed, portion, faults):
    frames_k = np.minimum(film(seed), 305.0)
    frames_k[:, 3, 4] = 0.0
    for row, kind in faults:
        frames_k[row, : 20 if kind else 3] = [np.nan, np.nan, 0.0, -np.inf, frames_k[row - 1]][kind]
    (screen, whole), (_, parts) = screened(frames_k), screened(frames_k, portion)
    assert np.array_equal(*(np.concatenate([block.state for block in blocks]) for blocks in (whole, parts)))
    np.testing.assert_allclose(means_k(whole), means_k(parts), rtol=1e-14)
    (again,) = screen.rewound().feed(np.arange(60) / 10, frames_k)
    assert np.array_equal(again.state, whole[0].state)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", "longdouble", "<i4", ">i4"])
@pytest.mark.parametrize("value", [-5.0, 0.0, 2e9, -2e9, np.nan, -np.nan, np.inf, -np.inf])
def test_a_value_is_missing_by_its_size_in_every_kind_of_number(dtype, value):
    frames = film().astype(dtype)
    value = value if frames.dtype.kind == "f" or np.isfinite(value) else 2e9
    frames[40, 3, 4] = value
    frames[50, 3, 4] = 400
    (block,) = screened(frames, ceiling=400)[1]
    assert np.argwhere(block.saturated).tolist() == [[50, 3, 4]]
    if abs(value) < 10:
        assert block.missing is None
    else:
        assert np.argwhere(block.missing).tolist() == [[40, 3, 4]]


@pytest.mark.parametrize("step_k", [0.0, 0.01, 0.04, 0.1, 1.0])
@pytest.mark.parametrize("noise_k", [0.0, 0.03])
def test_clean_frames_pass_however_coarsely_they_are_stored(noise_k, step_k):
    for seed in range(10):
        frames_k = film(seed, 200, noise_k, step_k)
        at_rest = (
            film(seed, 1, 0.0) + 0.013 * seed + np.random.default_rng(seed).normal(0, noise_k, (200, *SHAPE))
        )
        for frames in (frames_k, np.round(at_rest / step_k) * step_k if step_k else at_rest):
            assert not states(frames).any() and not screened(frames)[0].bad.any()


def test_the_noise_of_a_pixel_is_measured_through_a_strong_wave_and_a_fixed_pattern():
    wave_k = 5 * np.sin(np.arange(60)[:, None, None] / 3 - np.arange(24) / 8)
    pattern_k = np.random.default_rng(1).normal(0, 0.5, SHAPE)
    assert screened(film() + wave_k + pattern_k)[0].new_report().noise_k == pytest.approx(0.03, rel=0.1)


def test_a_picture_that_is_frozen_from_the_start_is_found():
    frames_k = film()
    frames_k[:30] = frames_k[0]
    assert np.flatnonzero(states(frames_k) == FrameState.FROZEN).tolist() == list(range(1, 30))


@pytest.mark.parametrize("stated", [True, False])
def test_a_ceiling_is_found_in_a_file_as_it_is_known_of_a_camera(stated):
    counts = np.minimum(np.rint(100 * film()), 30400).astype(np.uint16)
    _, blocks = screened(counts, kelvin_per_value=0.01, ceiling=30400 if stated else None)
    clipped = (counts == 30400).sum(axis=(1, 2))
    saturated = blocks[0].state == FrameState.SATURATED
    assert saturated[clipped >= (1 if stated else 20)].all() and not saturated[clipped == 0].any()
    assert np.isnan(means_k(blocks)[-1, 12]) and np.isfinite(means_k(blocks)[-1, 0])


def test_bad_pixels_are_found_and_a_sharp_peak_of_the_sample_is_not():
    y, x = np.indices(SHAPE)
    frames_k = film() + 500 * np.exp(-((x - 6) ** 2 + (y - 6) ** 2) / 12)
    expected = np.zeros(SHAPE, bool)
    expected[[2, 15, 17], [20, 3, 12]] = expected[:, 22] = True
    frames_k[:, 2, 20], frames_k[:, 15, 3] = np.nan, frames_k[0, 15, 3]
    frames_k[:, 17, 12] += 60
    frames_k[:, :, 22] = 0.0
    screen, blocks = screened(frames_k)
    assert np.array_equal(screen.bad, expected)
    assert np.isnan(means_k(blocks)[:, 22]).all()
    assert means_k(blocks)[:, 12] == pytest.approx(np.delete(frames_k[:, :, 12], 17, axis=1).mean(axis=1))


def test_the_frames_that_are_given_are_never_changed():
    frames_k = film()
    frames_k[:, 3, 3], frames_k[20, 5] = 0.0, np.nan
    frames_k.flags.writeable = False
    assert np.isfinite(means_k(screened(frames_k)[1])).all()


def test_gaps_count_only_where_the_stamps_keep_a_pace():
    rng = np.random.default_rng(0)
    time_s = np.arange(500) / 50 + rng.normal(0, 5e-4, 500)
    assert frames_in_gaps(np.delete(time_s, [7, 100, 101, 102])) == 4
    assert frames_in_gaps(np.r_[np.arange(100) / 100, 1 + np.arange(100) / 10]) == 0
    assert frames_in_gaps(np.geomspace(0.01, 100, 200)) == frames_in_gaps(np.sort(rng.random(300))) == 0


@given(st.tuples(*[st.integers(0, 26)] * 4))
def test_a_region_is_refused_or_cut_and_put_back_in_its_place(roi):
    picture = np.arange(20.0 * 24).reshape(SHAPE)
    x0, y0, x1, y1 = roi
    if max(x0, x1) > 24 or y1 > 20 or y0 >= y1 or x0 == x1:
        with pytest.raises(InputError, match="empty or lies outside"):
            Crop.of(roi, 24, 20)
        return
    crop = Crop.of(roi, 24, 20)
    back = crop.on_picture(crop.cut(picture))
    assert crop.roi == roi and crop.cut(picture)[0, 0] == picture[y0, x0 - (x0 > x1)]
    assert np.sum(back == picture) == np.isfinite(back).sum() == abs(x1 - x0) * (y1 - y0)
