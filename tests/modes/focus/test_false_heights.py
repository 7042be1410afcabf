"""Things that are sharp, or look so, at another height than the specimen's."""

import numpy as np
import pytest
from focal_scenes import (
    COUNT,
    INNER,
    SHAPE,
    X,
    Y,
    counted,
    drifting,
    each,
    eight_bit,
    grain,
    line,
    surface,
    through_aperture,
    tone_mapped,
)
from scipy import ndimage

import napari_liftbreg as lb
from napari_liftbreg._modes.focus.sample import defocused


@pytest.mark.parametrize(("strength", "focus"), [(250, 4), (40, 7)])
def test_glints_stay_small_and_flat(strength, focus):
    glints = np.zeros(SHAPE)
    glints[[25, 40, 70], [30, 75, 45]] = strength
    scene = (0.2 + 0.04 * grain(0)) + ndimage.gaussian_filter(glints, 0.7)
    space = lb.focus(tone_mapped(through_aperture(scene, focus)))
    assert np.mean(np.abs(space.result - focus) > 1) < 0.01
    assert np.mean(space.fused > tone_mapped(scene) + 25.0) < 0.005


@pytest.mark.parametrize("kind", ["flicker", "drift", "in single slices"])
def test_hot_pixels_that_demosaicing_has_spread(kind):
    _, heights, light = surface()
    shape = light.shape if kind == "in single slices" else (1, *SHAPE)
    hot = np.random.default_rng(0).random(shape) < 0.003 / shape[0]
    spread = ndimage.convolve(45.0 * hot, np.outer([1, 2, 1], [1, 2, 1])[None])
    light = {
        "flicker": light * each(np.resize([1, 0.7, 1.2], COUNT)),
        "drift": drifting(light),
    }.get(kind, light)
    space = lb.focus(eight_bit(light / 2 + spread))
    assert np.mean(np.abs(space.result - heights)[INNER] > 1) < 0.01


@pytest.mark.parametrize("seed", range(2))
def test_dim_nuclei_beside_bright_ones(seed):
    photons, heights = np.full((17, *SHAPE), 3.0), np.zeros(SHAPE)
    for y, x, z, brightness in (
        (25, 27, 4, 300),
        (25, 77, 9, 40),
        (70, 27, 12, 50),
        (70, 77, 7, 200),
    ):
        nucleus = np.hypot(Y - y, X - x) < 12
        heights[np.hypot(Y - y, X - x) < 10] = z
        stain = brightness * nucleus * (1 + 0.2 * grain(seed))
        photons += [ndimage.gaussian_filter(stain, 0.8 + 0.6 * abs(k - z)) for k in range(17)]
    result = lb.focus(counted(photons, seed=seed)).result
    assert np.mean(np.abs(result - heights)[heights > 0] > 1.5) < 0.02


def test_a_dim_strip_close_to_a_bright_one():
    texture = (3 + grain(0)).clip(0.2)
    bright, dim = 3000 * texture * (abs(X - 30) < 20), 100 * texture * (abs(X - 66) <= 10)
    photons = [
        sum(
            ndimage.gaussian_filter(one, 0.8 + 0.8 * abs(k - z))
            for one, z in ((bright, 3), (dim, 8))
        )
        for k in range(COUNT)
    ]
    result = lb.focus(counted(np.array(photons) + 100)).result
    assert np.mean(np.abs(result - 8)[dim > 0] > 1) < 0.15


@pytest.mark.parametrize(("strength", "most"), [(50, 0.01), (200, 0.15)])
def test_saturated_blur_discs_get_no_confidence(strength, most):
    scene = 0.3 + 0.06 * grain(0)
    scene[[20, 30, 55, 75], [25, 80, 50, 20]] = strength
    space = lb.focus(eight_bit(255 * through_aperture(scene, 4)))
    is_false = np.abs(space.result - 4) > 1
    assert is_false.mean() < most
    assert np.mean(is_false & (space.confidence > 0.5)) < 0.02


def test_glints_are_reported_and_can_be_overruled():
    scene = 0.3 + 0.06 * grain(0)
    scene[[20, 30, 55, 75], [25, 80, 50, 20]] = 50
    stack = eight_bit(255 * through_aperture(scene, 4))
    usual, overruled = lb.focus(stack), lb.focus(stack, glints=False)
    assert line(usual, "Glints").endswith("Overrule with glints=False.")
    assert line(overruled, "Glints: not looked for").endswith("Overrule with glints=True.")
    assert np.mean(np.abs(overruled.result - 4) > 1) > 3 * np.mean(np.abs(usual.result - 4) > 1)


def test_hot_pixels_are_reported_and_can_be_overruled():
    stack = eight_bit(surface()[2] / 2)
    stack[9, 40, 30] = 255
    usual, overruled = lb.focus(stack), lb.focus(stack, hot_pixels=False)
    assert line(usual, "Hot pixels: given no say").endswith("Overrule with hot_pixels=False.")
    assert line(overruled, "Hot pixels: not looked for").endswith("Overrule with hot_pixels=True.")
    assert usual.result[40, 30] < 5 and overruled.result[40, 30] > 8


def test_small_beads_in_a_short_stack_are_no_hot_pixels():
    beads = (Y % 24 == 12) & (X % 24 == 12)
    light = defocused(ndimage.gaussian_filter(4000.0 * beads, 1), 1 + 2.0 * (X > 48), 5, 0.4)
    space = lb.focus(counted(light + 5))
    assert "spots" not in line(space, "Hot pixels") and space.confidence[beads].min() > 0.9
    assert np.abs(space.result - (1 + 2 * (X > 48)))[beads].mean() < 0.25


def test_beads_that_are_barely_wider_than_a_pixel_keep_their_heights():
    beads = (Y % 24 == 12) & (X % 24 == 12)
    heights = 3 + Y // 24
    picture = 4000.0 * beads
    light = [
        ndimage.gaussian_filter(picture * (heights == z), 0.7 + 0.2 * abs(k - z))
        for k in range(COUNT)
        for z in range(3, 7)
    ]
    result = lb.focus(counted(np.reshape(light, (COUNT, 4, *SHAPE)).sum(axis=1) + 5)).result
    assert np.abs(result - heights)[beads].max() < 0.5


@pytest.mark.parametrize("count", [3, 5])
def test_spread_hot_pixels_that_outshine_the_texture_of_a_short_stack(count):
    heights = (0.1 + 0.8 * X / SHAPE[1]) * (count - 1)
    hot = (Y % 24 == 12) & (X % 24 == 12)
    spread = ndimage.convolve(25.0 * hot, np.outer([1, 2, 1], [1, 2, 1]))
    space = lb.focus(eight_bit(defocused(110 + 6 * grain(0), heights, count, 6 / count) + spread))
    assert np.abs(space.result - heights)[ndimage.maximum_filter(hot, 5)].max() < 0.7
    assert "16 spots stay sharp" in line(space, "Hot pixels")
