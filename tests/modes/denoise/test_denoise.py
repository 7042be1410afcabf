import warnings
import weakref

import numpy as np
import pytest
from scipy.ndimage import median_filter
from skimage import color, data
from skimage.restoration import denoise_tv_chambolle
from support import assert_same_space, psnr, rmse

import napari_liftbreg as lb
from napari_liftbreg._runtime.cores import limited_threads

TERMS = ["quadratic", "truncated", "absolute"]


def test_defaults_beat_a_weight_tuned_on_the_clean_picture():
    lead = []
    for clean in (data.coins() / 255, color.rgb2gray(data.astronaut())[:256, 100:356]):
        for sigma in (0.05, 0.1):
            noisy = clean + np.random.default_rng(1).normal(0, sigma, clean.shape)
            weights = sigma * np.linspace(0.4, 1.2, 9)
            tuned = max(psnr(denoise_tv_chambolle(noisy, weight), clean) for weight in weights)
            space = lb.denoise(noisy)
            lead.append(psnr(space.result, clean) - tuned)
            assert space.settings["noise"] == pytest.approx(sigma, rel=0.2)
    assert min(lead) > 0


@pytest.mark.parametrize("term", TERMS[1:])
def test_robust_terms_beat_median_filters(term):
    clean, random = data.camera()[40:232, 120:312] / 255, np.random.default_rng(2)
    noisy = clean + random.normal(0, 0.05, clean.shape)
    hit = random.random(clean.shape) < 0.25
    noisy[hit] = random.integers(0, 2, hit.sum())
    medians = [psnr(median_filter(noisy, size), clean) for size in (3, 5)]
    assert psnr(lb.denoise(noisy, data_term=term).result, clean) > max(medians) + 0.3


def test_the_parts_of_a_scale_space_add_up(noisy):
    space = lb.denoise(noisy)
    assert space.iterates.dtype == np.float32
    assert space.converged.all()
    np.testing.assert_allclose(space.start, noisy.mean(), rtol=1e-5)
    np.testing.assert_allclose(
        space.start + space.differences.sum(0), space.iterates[-1], atol=1e-5
    )
    np.testing.assert_allclose(space.spectrum, np.abs(space.differences).mean((1, 2)), rtol=1e-4)
    np.testing.assert_allclose(space.filter(np.ones(len(space)), residual=1), noisy, atol=1e-5)
    gains = np.random.default_rng(0).random(len(space))
    rebuilt = space.start + np.tensordot(gains, space.differences, 1)
    np.testing.assert_allclose(space.filter(gains), rebuilt, atol=1e-5)
    with pytest.raises(ValueError, match="one value per step"):
        space.filter([1])


def test_iterate_yields_the_same_steps_and_keeps_none_of_its_arrays(noisy):
    space, numbers, images = lb.denoise(noisy), [], []
    for step in lb.iterate("denoise", noisy, steps=4):
        np.testing.assert_array_equal(step.image, space.iterates[step.number - 1])
        assert step.spectrum == space.spectrum[step.number - 1]  # it needs the image before
        step.image[:] = np.nan
        numbers.append(step.number)
        images.append(weakref.ref(step.image))
        assert all(earlier() is None for earlier in images[:-1])
    assert numbers == [1, 2, 3, 4]


def test_the_result_is_the_same_twice_and_on_any_number_of_threads():
    image = data.coins() + np.random.default_rng(0).normal(0, 20, (303, 384))
    with limited_threads(1):
        alone = lb.denoise(image)
    assert_same_space(alone, lb.denoise(image))


@pytest.mark.parametrize(
    ("limit", "settings"),
    [(3, {}), (3, {"tv": "anisotropic"})]
    + [(limit, {"data_term": "truncated", "tol": 1e-12}) for limit in (401, 470, 613)],
)
def test_the_iteration_limit_is_kept_and_reported(noisy, limit, settings):
    with pytest.warns(lb.LiftBregWarning, match="iteration limit"):
        space = lb.denoise(noisy, weight=2, steps=1, max_iterations=limit, **settings)
    assert space.iterations[0] == limit
    assert not space.converged[0]
    assert space.gaps[0] > space.settings["tol"]


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize(("factor", "offset"), [(4095, 1000), (1e-6, 0), (1e12, -3e12)])
def test_units_and_offsets_do_not_matter(noisy, term, factor, offset):
    moved = lb.denoise(factor * noisy + offset, data_term=term).result
    assert rmse((moved - offset) / factor, lb.denoise(noisy, data_term=term).result) < 1e-3


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i4", "u8", "f2", ">f4", "g", "?"])
def test_every_real_type_read_only_and_strided(noisy, dtype):
    image = (noisy > 0.5 if dtype == "?" else (noisy.clip(0, 1) * 100).round()).astype(dtype)
    image = image.T[::-1]
    image.flags.writeable = False
    assert rmse(lb.denoise(image).result, lb.denoise(image.astype(float)).result) < 1e-3


@pytest.mark.parametrize("term", TERMS)
def test_missing_pixels_are_filled_and_never_spread(clean, noisy, term):
    holed = noisy.copy()
    holed[5:10, 5:10], holed[30, 40], holed[50, 3] = np.nan, np.inf, -np.inf
    before, space = holed.copy(), lb.denoise(holed, data_term=term)
    np.testing.assert_array_equal(holed, before)
    assert np.isfinite(space.iterates).all()
    assert rmse(space.result[5:10, 5:10], clean[5:10, 5:10]) < 0.06
    masked = np.ma.array(np.nan_to_num(holed, nan=77), mask=~np.isfinite(holed))
    np.testing.assert_array_equal(lb.denoise(masked, data_term=term).result, space.result)


@pytest.mark.parametrize("term", TERMS)
def test_hot_pixels_do_not_spoil_the_rest(clean, noisy, term):
    hot = np.zeros(noisy.shape, bool)
    hot[[5, 30, 50], [7, 60, 20]] = True
    spoiled, usual = (lb.denoise(one, data_term=term).result for one in (noisy + 500 * hot, noisy))
    assert psnr(spoiled[~hot], clean[~hot]) > psnr(usual[~hot], clean[~hot]) - 0.3


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (2, 2), (20, 20), (9,)])
def test_constant_and_tiny_images(term, shape):
    np.testing.assert_allclose(lb.denoise(np.full(shape, 7), data_term=term).result, 7, rtol=1e-3)
    result = lb.denoise(np.random.default_rng(0).random(shape), data_term=term).result
    assert result.shape == shape
    assert np.all((result > -0.1) & (result < 1.1))


def test_frames_and_channels_are_solved_apart(noisy):
    planes = np.stack([[noisy, noisy[::-1], 1 - noisy], [noisy**2, noisy[:, ::-1], noisy / 2]])
    settings = {"weight": 0.3, "steps": 2, "growth": 2, "tol": 1e-5}
    space = lb.denoise(np.moveaxis(planes, 1, -1), time_axis=0, channel_axis=-1, **settings)
    for frame, channel in np.ndindex(2, 3):
        alone = lb.denoise(planes[frame, channel], **settings)
        assert rmse(space.iterates[:, frame, ..., channel], alone.iterates) < 1e-3


def test_rgba_keeps_its_alpha(clean, noisy):
    result = lb.denoise(
        np.dstack([noisy, noisy, noisy, np.ones_like(noisy)]), channel_axis=2
    ).result
    np.testing.assert_allclose(result[..., 3], 1, atol=1e-5)
    assert psnr(result[..., 0], clean) > psnr(noisy, clean) + 4


def test_a_volume_gains_from_its_third_axis(clean):
    volume = clean + np.random.default_rng(0).normal(0, 0.1, (8, *clean.shape))
    as_volume = lb.denoise(volume, channel_axis=None)
    as_frames = lb.denoise(volume, time_axis=0, temporal=False)
    assert psnr(as_volume.result, clean) > psnr(as_frames.result, clean) + 1


def test_three_bare_axes_are_never_taken_silently():
    with pytest.raises(ValueError, match="channel_axis"):
        lb.denoise(np.zeros((20, 20, 3)))
    with pytest.warns(lb.LiftBregWarning, match="channel_axis"):
        lb.denoise(np.zeros((8, 9, 10)))


@pytest.mark.parametrize(
    ("image", "error", "words"),
    [
        ("a.png", FileNotFoundError, "a.png"),
        (["a", 1], TypeError, "array"),
        (None, TypeError, "array"),
        (np.ones((4, 4), complex), TypeError, "real"),
        (np.ones((0, 4)), ValueError, "no image"),
        (np.full((4, 4), np.nan), ValueError, "no finite"),
        (np.ones((5, 5, 5, 5)), ValueError, "channel_axis"),
        ([[1, 2], [3]], ValueError, "rectangular"),
    ],
)
def test_bad_images(image, error, words):
    with pytest.raises(error, match=words):
        lb.denoise(image)


@pytest.mark.parametrize(
    "setting",
    [
        {"weight": 0},
        {"weight": float("nan")},
        {"weight": "1"},
        {"growth": 0.5},
        {"steps": 0},
        {"steps": 2.5},
        {"steps": 10**9},
        {"labels": 1},
        {"labels": 10**7},
        {"labels": [0, 0.5, 0.2]},
        {"tv": "iso"},
        {"tol": -1},
        {"backend": "cuda"},
        {"data_term": "huber"},
        {"channel_axis": 2},
        {"spacing": (1, 1, 1)},
        {"spacing": (1, 0)},
        {"value_range": (1, 0)},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(noisy, setting):
    with pytest.raises((ValueError, TypeError), match=next(iter(setting))):
        lb.denoise(noisy, **setting)


def test_what_cannot_fit_is_refused_with_what_would(monkeypatch):
    monkeypatch.setenv("LIFTBREG_MEMORY", "8GB")
    view = np.broadcast_to(np.uint8(0), (4000, 6000))
    with warnings.catch_warnings(action="error"):
        with pytest.raises(ValueError, match=r"needs about [\d.]+ GB.*would fit with labels="):
            lb.stereo(view, view, disparity=(0, 320), labels=64)
        with pytest.raises(ValueError, match="would fit with steps="):
            lb.denoise(view, steps=5000)
