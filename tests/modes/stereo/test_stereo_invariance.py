"""What should not matter to a disparity map does not."""

import numpy as np
import pytest
from layered_scenes import box_scene

import napari_liftbreg as lb

LEFT, RIGHT, _ = box_scene()


@pytest.fixture(scope="module")
def usual():
    return lb.stereo(LEFT, RIGHT)


def assert_alike(space, usual, index=np.s_[:], sign=1, share=0.002):
    assert np.mean(abs(sign * space.result[index] - usual.result) > 0.5) < share
    assert np.abs(space.confidence[index] - usual.confidence).mean() < 2 * share


def test_turning_both_views_upside_down(usual):
    assert_alike(lb.stereo(LEFT[::-1], RIGHT[::-1]), usual, np.s_[::-1], share=0.01)


def test_mirroring_both_views_negates_the_disparity_of_what_both_see(usual):
    mirrored = lb.stereo(LEFT[:, ::-1], RIGHT[:, ::-1], disparity=(-13, 1))
    is_seen = usual.confidence > 0.5
    assert is_seen.mean() > 0.85
    assert np.mean(abs(mirrored.result[:, ::-1] + usual.result)[is_seen] > 0.5) < 0.005


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (3, -500), (257, 1e5)])
def test_gain_and_offset(usual, gain, offset):
    assert_alike(lb.stereo(gain * LEFT + offset, gain * RIGHT + offset), usual)


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i4", "f2", "f4"])
def test_type(usual, dtype):
    assert_alike(lb.stereo(LEFT.astype(dtype), RIGHT.astype(dtype)), usual)


@pytest.mark.parametrize(
    ("widths", "value"),
    [(30, 0), (((0, 25), (7, 0)), 0), (((0, 0), (40, 9)), 255), (((11, 0), (0, 3)), np.nan)],
)
def test_margins(usual, widths, value):
    space = lb.stereo(*(np.pad(view, widths, constant_values=value) for view in (LEFT, RIGHT)))
    inside = np.pad(np.ones(LEFT.shape, bool), widths)
    np.testing.assert_array_equal(space.result[inside], usual.result.ravel())
    np.testing.assert_array_equal(space.iterates[-1][inside], usual.iterates[-1].ravel())
    assert not space.confidence[~inside].any()
    assert space.result[~inside].max() <= usual.result.min()


@pytest.mark.parametrize("fill", [np.nan, np.inf])
def test_a_view_without_a_finite_pixel_is_refused(fill):
    with pytest.raises(ValueError, match="right has no finite"):
        lb.stereo(LEFT, np.full(RIGHT.shape, fill))
