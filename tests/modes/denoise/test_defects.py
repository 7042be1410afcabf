"""Hot clusters, marks in a margin and bright margins cost the rest of the picture nothing."""

import functools

import numpy as np
import pytest
from scipy import ndimage
from support import rmse

import napari_liftbreg as lb

Y, X = np.indices((128, 128))


@functools.cache
def scene(peak):
    """The photons of some cells on a dim ground, their counts, and the result for those."""
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.normal(size=Y.shape), 6)
    photons = peak * (0.05 + (field / field.max()).clip(0))
    counts = random.poisson(photons)
    return photons, counts, lb.denoise(counts).result


def loss_in_db(result, peak, where):
    photons, _, plain = scene(peak)
    return 20 * np.log10(rmse(result[where], photons[where]) / rmse(plain[where], photons[where]))


@pytest.mark.parametrize("peak", [1, 100])
@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (1, 9), (40, 1)])
def test_a_hot_cluster_or_line(shape, peak):
    is_hot = np.zeros(Y.shape, bool)
    is_hot[30 : 30 + shape[0], 70 : 70 + shape[1]] = True
    result = lb.denoise(np.where(is_hot, 4095, scene(peak)[1])).result
    assert loss_in_db(result, peak, ~is_hot) < 0.3
    assert np.all(result[is_hot] == 4095)


@pytest.mark.parametrize("blur", [0.7, 1.2])
def test_bright_beads_are_no_hot_clusters(blur):
    photons = 5 + 20_000 * ndimage.gaussian_filter(1.0 * ((Y % 32 == 16) & (X % 32 == 16)), blur)
    space = lb.denoise(np.random.default_rng(0).poisson(photons))
    assert not any(one.startswith("Hot pixels") for one in space.settings["report"])


@pytest.mark.parametrize("mark", [np.s_[10, 10], np.s_[6:9, 5:30]], ids=["hot pixel", "scale bar"])
def test_a_mark_in_a_wedge(mark):
    is_wedge = X + Y < 60
    image = np.where(is_wedge, 0, scene(100)[1])
    image[mark] = 4095
    result = lb.denoise(image).result
    assert loss_in_db(result, 100, X + Y > 68) < 0.3
    np.testing.assert_array_equal(result[is_wedge], image[is_wedge])


@pytest.mark.parametrize("peak", [0.3, 1])
def test_a_white_wedge_beside_few_photons(peak):
    is_wedge = X + Y < 60
    result = lb.denoise(np.where(is_wedge, 255, scene(peak)[1])).result
    assert loss_in_db(result, peak, X + Y > 68) < 0.3
    assert np.all(result[is_wedge] == 255)


@pytest.mark.parametrize("shift", [(0, 20.3), (8.5, -9.4)])
def test_a_margin_with_ripples(shift):
    photons, counts, _ = scene(100)
    truth, image = (
        ndimage.shift(100.0 + a, shift, mode="grid-constant") for a in (photons, counts)
    )
    inner = np.s_[24:-16, 24:-16]
    whole, cropped = lb.denoise(image).result[inner], lb.denoise(image[inner]).result
    assert rmse(whole, truth[inner]) < 1.035 * rmse(cropped, truth[inner])


def test_a_dark_noisy_ground_is_no_rippled_margin():
    disc = 1000.0 * (np.hypot(Y - 64, X - 64) < 55)
    image = disc + np.random.default_rng(0).normal(0, 1 + np.sqrt(disc) / 3)
    assert lb.denoise(image).result[:10, :10].std() < 0.5


@pytest.mark.parametrize("kind", ["specks", "rows", "rows of zeros"])
def test_scattered_missing_pixels(kind):
    is_missing = (
        np.random.default_rng(1).random(Y.shape) < 0.05 if kind == "specks" else Y % 16 == 8
    )
    image = np.where(is_missing, 0 if "zeros" in kind else np.nan, scene(100)[1])
    space = lb.denoise(image)
    assert any("with the brightness" in line for line in space.settings["report"])
    assert loss_in_db(space.result, 100, ~is_missing) < 0.6


def test_pieces_too_small_to_measure_are_named():
    with pytest.warns(lb.LiftBregWarning, match="pieces too small"):
        lb.denoise(np.where((Y % 16 < 5) | (X % 16 < 5), np.nan, scene(100)[1]))


@pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")
@pytest.mark.parametrize(("density", "photons"), [(0.02, 1000), (0.02, 200)])
def test_the_dark_ground_between_spots_is_no_padding(density, photons):
    random = np.random.default_rng(0)
    truth = photons * ndimage.gaussian_filter(1.0 * (random.random((256, 256)) < density), 0.7)
    counts = random.poisson(truth)
    result = lb.denoise(counts, keep="result").result
    assert rmse(result, truth) < 1.01 * rmse(counts, truth)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.005)


def test_zeros_that_touch_a_round_margin_are_measurements():
    is_margin = np.hypot(Y - 64, X - 64) > 55
    counts = np.where(is_margin, 0, np.random.default_rng(0).poisson(2, Y.shape))
    result = lb.denoise(counts).result
    assert not result[is_margin].any()
    assert result[np.hypot(Y - 64, X - 64) < 54].min() > 1  # the outline is known to a pixel


@pytest.mark.parametrize("seed", range(3))
def test_a_small_cell_on_a_ground_without_light(seed):
    random, is_cell = np.random.default_rng(seed), np.hypot(*np.indices((256, 256)) - 128) < 16
    truth = 100 + 40 * ndimage.gaussian_filter(1.0 * is_cell, 1.3)
    image = 2 * random.poisson((truth - 100) / 2) + random.normal(100, 1.5, truth.shape)
    result = lb.denoise(image, keep="result").result
    assert rmse(result[is_cell], truth[is_cell]) < 0.5 * rmse(image[is_cell], truth[is_cell])


@pytest.mark.filterwarnings("ignore:.* are specks")
@pytest.mark.parametrize("deviations", [7, 10, 15])
def test_faint_hot_pixels_cost_the_rest_little(deviations):
    photons, counts, _ = scene(200)
    is_hot = np.random.default_rng(1).random(Y.shape) < 0.003
    result = lb.denoise(counts + is_hot * deviations * np.sqrt(photons)).result
    assert loss_in_db(result, 200, ~is_hot) < 0.3


@pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")
def test_sharp_faint_spots_are_no_hot_pixels():
    points = 1.0 * (np.random.default_rng(1).random(Y.shape) < 0.003)
    counts = np.random.default_rng(2).poisson(20 + 150 * ndimage.gaussian_filter(points, 0.7))
    assert not [one for one in lb.denoise(counts).settings["report"] if one.startswith("Hot")]


@pytest.mark.filterwarnings("ignore:.* are specks")
def test_faint_dead_pixels_cost_the_rest_little():
    photons, counts, _ = scene(200)
    is_dead = np.random.default_rng(1).random(Y.shape) < 0.003
    result = lb.denoise(counts - is_dead * 9 * np.sqrt(photons)).result
    assert loss_in_db(result, 200, ~is_dead) < 0.3
