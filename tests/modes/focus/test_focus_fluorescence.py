"""Still fluorescent specimens that look like borders, blank slices, flicker or drift."""

import numpy as np
import pytest
from focal_scenes import SHAPE, X, Y, counted, each, grain, line
from scipy import ndimage
from scipy.signal import fftconvolve

import napari_liftbreg as lb

SECTIONS = 16


def sectioned(volume, brightest, depth=0.7):
    light = ndimage.gaussian_filter(volume, (depth, 1, 1), mode="constant")
    return light * brightest / light.max()


def sheets(*numbers):
    volume = np.zeros((SECTIONS, *SHAPE))
    for seed, number in enumerate(numbers):
        volume[number] = 0.5**seed * (3 + grain(seed)).clip(0.2)
    return volume


def filaments(seed):
    rng, volume = np.random.default_rng(seed), np.zeros((SECTIONS, *SHAPE))
    for _ in range(25):
        ends = rng.random((2, 3)) * (np.array(volume.shape) - 1)
        volume[tuple(np.linspace(*ends, 300).round().astype(int).T)] = 1
    return volume


def shells(seed):
    z = each(np.arange(SECTIONS))
    centres = np.random.default_rng(seed).random((6, 2)) * SHAPE
    distances = (np.hypot(3 * (z - 8), np.hypot(Y - y, X - x)) for y, x in centres)
    return sum(np.exp(-np.square(one - 13)) for one in distances)


def assert_untouched(stack):
    space = lb.focus(stack)
    assert "none" in line(space, "Blanks")
    assert (space.settings["exposure"], space.settings["align"]) == (False, False)
    return space


@pytest.mark.parametrize("specimen", [filaments, shells])
@pytest.mark.parametrize(("brightest", "subtracted"), [(15, 0), (900, 60), (900, 200)])
@pytest.mark.slow
def test_a_ground_of_zeros_is_no_border(specimen, brightest, subtracted):
    photons = counted(sectioned(specimen(1), brightest), 0)
    assert_untouched((photons - float(subtracted)).clip(0))


@pytest.mark.parametrize("offset", [0, 100])
@pytest.mark.parametrize("numbers", [(8,), (3, 12), (5, 9)])
def test_thin_layers_between_dark_sections(numbers, offset):
    stack = counted(sectioned(sheets(*numbers), 900, 0.6) + offset / 25, offset)
    assert assert_untouched(stack).fused.mean() > 0.85 * stack[numbers[0]].mean()


def test_a_masked_layer_between_empty_sections():
    stack = counted(sectioned(sheets(8), 900))
    assert_untouched(stack * (stack > 250))


def test_masked_beads_that_show_in_one_section_are_kept():
    y, x = (one.ravel() for one in np.mgrid[8:90:16, 8:100:16])
    z, beads = np.random.default_rng(0).integers(2, 14, y.size), np.zeros((SECTIONS, *SHAPE))
    beads[z, y, x] = 1
    stack = counted(sectioned(beads, 300))
    space = assert_untouched(stack * (stack > 250))
    assert np.mean(np.abs(space.result[y, x] - z) < 1) > 0.9


def test_sparse_puncta_above_a_bright_layer_are_kept():
    places = np.array([9, 11, 13, 10]), np.array([15, 40, 60, 80]), np.array([80, 92, 78, 90])
    puncta = np.zeros((SECTIONS, *SHAPE))
    puncta[places] = 1
    stack = counted(sectioned(sheets(3) * (X < 60), 900) + sectioned(puncta, 700) + 4)
    assert np.abs(assert_untouched(stack).result[places[1:]] - places[0]).max() < 1


def test_slanted_fibres_are_no_drift():
    rng, volume = np.random.default_rng(0), np.zeros((12, *SHAPE))
    z = each(np.arange(12) - 6)
    for y, x in rng.random((30, 2)) * SHAPE:
        down, across = rng.normal(0.7, 0.05, 2)
        volume += np.exp(-np.square(np.hypot(Y - y - down * z, X - x - across * z)) / 5)
    stack = counted(500 * volume + 10)
    with pytest.warns(lb.LiftBregWarning) as caught:
        space = lb.focus(stack)
    assert any("align=True" in str(one.message) for one in caught)
    assert not space.settings["align"] and (space.fused <= stack.max(axis=0) + 1e-3).all()


def test_small_beads_keep_their_peak():
    y, x = (one.ravel() for one in np.mgrid[8:90:16, 8:100:16])
    z, beads = np.random.default_rng(0).integers(2, 14, y.size), np.zeros((SECTIONS, *SHAPE))
    beads[z, y, x] = 1
    stack = counted(sectioned(beads, 500) + 4, 0)
    space = lb.focus(stack)
    assert np.mean(space.fused[y, x] / stack[z, y, x]) > 0.8
    assert np.abs(space.result[y, x] - z).mean() < 0.13


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_beads_that_blur_into_rings_are_not_magnified(seed):
    rng, (y, x) = np.random.default_rng(seed), np.indices((120, 160))
    beads = np.zeros(y.shape)
    beads[rng.integers(0, 120, 250), rng.integers(0, 160, 250)] = 3000
    beads = ndimage.gaussian_filter(beads, 1.3) * (np.hypot(y - 60, x - 80) < 45)
    radius = np.hypot(*np.mgrid[-15:16, -15:16])
    rings = [ndimage.gaussian_filter(1.0 * (abs(radius - 1.5 * z) < 0.8), 0.5) for z in range(7)]
    light = [fftconvolve(beads, rings[abs(z)] / rings[abs(z)].sum(), "same") for z in range(-6, 7)]
    space = lb.focus(rng.poisson(np.clip(light, 0, None) + 3), tol=0.5, steps=1)
    assert "grows towards both ends" in line(space, "Alignment")
