"""What should not matter to denoising does not. Changes are measured in units of the noise."""

import numpy as np
import pytest
from scipy import ndimage
from support import rmse

import napari_liftbreg as lb


@pytest.fixture(scope="module", params=[0, 1, 2])
def case(request):
    """A seeded scene's truth, a camera's picture of it, and its scale space."""
    random = np.random.default_rng(request.param)
    shape = random.integers(110, 150, 2)
    field = ndimage.gaussian_filter(random.normal(size=shape), random.uniform(3, 8))
    photons = random.uniform(1, 10) + random.uniform(20, 200) * (field / field.max()).clip(0)
    image = 100 + 2 * random.poisson(photons) + random.normal(0, 2, shape).round()
    return 100 + 2 * photons, image, lb.denoise(image)


def change(result, case):
    truth, image, space = case
    return rmse(result, space.result) / rmse(image, truth)


def loss_in_db(result, case, where=...):
    truth, _, space = case
    errors = (rmse(one[where], truth[where]) for one in (result, space.result))
    return 20 * np.log10(np.divide(*errors))


@pytest.mark.parametrize("turn", [np.flipud, np.fliplr, np.transpose])
def test_flips_and_transposition(case, turn):
    result = turn(lb.denoise(turn(case[1])).result)
    assert change(result, case) < 0.1
    assert abs(loss_in_db(result, case)) < 0.3


@pytest.mark.parametrize(("gain", "offset"), [(1e-4, 0), (37, -5000), (-1, 4095)])
def test_gain_and_offset(case, gain, offset):
    assert change((lb.denoise(gain * case[1] + offset).result - offset) / gain, case) < 0.01


@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.float32])
def test_the_type(case, dtype):
    assert change(lb.denoise(case[1].astype(dtype)).result, case) < 0.01


@pytest.mark.parametrize("value", [0, 110, 65535])
@pytest.mark.parametrize("widths", [((1, 0), (0, 0)), ((30, 3), (0, 200))], ids=["thin", "wide"])
def test_a_margin(case, widths, value):
    inside = np.pad(np.ones(case[1].shape, bool), widths)
    space = lb.denoise(np.pad(case[1], widths, constant_values=value))
    assert change(space.result[inside].reshape(case[1].shape), case) < 0.05
    assert np.all(space.result[~inside] == value)
    assert np.all(space.iterates[:, ~inside] == value)


@pytest.mark.parametrize("how", [{}, {"tile": 64}], ids=["whole", "tiles"])
@pytest.mark.parametrize("shape", ["wedge", "gap"])
def test_a_wedge_or_a_gap(case, shape, how):
    y, x = np.indices(case[1].shape)
    is_padding = y < 0.3 * x - 4 if shape == "wedge" else (abs(y - 50) < 15) & (abs(x - 60) < 25)
    result = lb.denoise(np.where(is_padding, 0, case[1]), **how).result
    # The pixels at its edge have lost neighbours, as those at any border have.
    assert loss_in_db(result, case, ndimage.distance_transform_edt(~is_padding) > 6) < 0.3
    assert np.all(result[is_padding] == 0)


@pytest.mark.parametrize("columns", [np.s_[51:52], np.s_[49:53], np.s_[42:54]])
def test_a_seam_between_tiles(case, columns):
    is_seam = np.zeros(case[1].shape, bool)
    is_seam[:, columns] = True
    result = lb.denoise(np.where(is_seam, 0, case[1])).result
    assert loss_in_db(result, case, ndimage.distance_transform_edt(~is_seam) > 6) < 0.3
    assert np.all(result[is_seam] == 0)


def test_padding_can_be_overruled(case):
    result = lb.denoise(np.pad(case[1], 20), padding=False).result
    assert np.any(result[:20] != 0)


@pytest.mark.parametrize("keep", ["steps", "result"])
def test_blank_frames(case, keep):
    image = case[1]
    result = lb.denoise(np.stack([0 * image, image, 0 * image + 7]), time_axis=0, keep=keep).result
    assert change(result[1], case) < 0.03
    assert np.all(result[0] == 0)
    assert np.all(result[2] == 7)


def test_a_repeated_frame_and_the_order_of_frames(case):
    image = case[1]
    result = lb.denoise(np.stack([image, image[::-1], image]), time_axis=0, temporal=False).result
    np.testing.assert_array_equal(result[0], result[2])
    assert change(result[0], case) < 0.1
    assert change(result[1, ::-1], case) < 0.1


def test_a_blank_slice_and_the_order_of_slices():
    random = np.random.default_rng(0)
    truth = 100 + 400 * ndimage.gaussian_filter(random.normal(size=(12, 48, 48)), 3)
    volume, others = truth + random.normal(0, 5, truth.shape), np.arange(12) != 5
    whole = rmse(lb.denoise(volume, channel_axis=None).result, truth)
    assert rmse(lb.denoise(volume[::-1], channel_axis=None).result[::-1], truth) < 1.04 * whole
    result = lb.denoise(volume * others[:, None, None], channel_axis=None).result
    assert np.all(result[5] == 0)
    assert rmse(result[others], truth[others]) < 1.15 * whole


def test_a_margin_of_a_colour_image(case):
    noise = np.random.default_rng(0).normal(0, 8, (*case[0].shape, 3))
    image = (case[0][..., None] * [1, 0.8, 0.6] + noise).round()
    padded = lb.denoise(np.pad(image, ((9, 0), (0, 9), (0, 0))), channel_axis=-1).result
    assert rmse(padded[9:, :-9], lb.denoise(image, channel_axis=-1).result) < 0.05
    assert np.all(padded[:9] == 0)


def test_tiles(case):
    assert change(lb.denoise(case[1], tile=48).result, case) < 0.02
