"""Depth from focus, and what users of focus-stacking tools complain of."""

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import xarray as xr
from scipy import ndimage
from support import assert_same_space, rmse, texture

import napari_liftbreg as lb
from napari_liftbreg._cli import main
from napari_liftbreg._modes.focus import sharpness
from napari_liftbreg._modes.focus.sample import defocused

Y, X = np.indices((96, 112))
PICTURE = 40 + 100 * texture(Y.shape) + 60 * ndimage.zoom(texture((12, 14)), 8)
HEIGHTS = 2 + 4 * X / 111 + 3 * (np.hypot(Y - 48, X - 40) < 22)
STACK = defocused(PICTURE, HEIGHTS, 12) + np.random.default_rng(0).normal(0, 1, (12, *Y.shape))
INNER = np.s_[8:-8, 8:-8]


def miss(space, heights=HEIGHTS):
    return np.abs(space.result - heights)[INNER].mean()


@pytest.fixture(scope="module")
def space():
    return lb.focus(STACK)


def test_heights_between_the_slices_without_terraces(space):
    assert miss(space) < 0.2
    assert np.mean(np.abs(space.result - space.result.round()) < 0.1) < 0.35
    assert np.ptp(space.iterates[0]) < 0.3 * np.ptp(space.iterates[-1])
    assert rmse(space.fused, PICTURE) < 0.4 * min(rmse(one, PICTURE) for one in STACK)
    assert 0.5 < space.confidence.mean() <= space.confidence.max() <= 1
    assert (space.settings["align"], space.converged.all()) == (False, True)


def test_uneven_positions_in_any_order_and_units():
    kept = [11, 9, 8, 7, 6, 4, 3, 2, 0]
    assert miss(lb.focus(STACK[kept], z=np.multiply(kept, 5)), 5 * HEIGHTS) < 5 * 0.3
    named = xr.DataArray(np.moveaxis(STACK, 0, -1), {"z": 10 + 2 * np.arange(12)}, tuple("yxz"))
    assert miss(lb.focus(named), 10 + 2 * HEIGHTS) < 2 * 0.2


def test_colours_time_and_further_channels(space):
    series = np.stack([STACK, STACK[::-1]])[:, None] * np.array([1, 0.5])[:, None, None, None]
    both = lb.focus(series, time_axis=0, channel_axis=1)
    np.testing.assert_allclose(both.result[0] + both.result[1], 11, atol=1)
    np.testing.assert_allclose(both.fuse(series[:, 1]), both.fused[..., 1], atol=1e-3)
    np.testing.assert_allclose(
        space.fuse(np.stack([STACK] * 3, -1))[..., 2], space.fused, atol=1e-3
    )
    with pytest.raises(ValueError, match="slices of shape"):
        space.fuse(STACK[1:])


def test_exposure_that_changes(space):
    flickering = lb.focus(STACK * np.resize([1, 1.3, 0.75], 12)[:, None, None])
    assert miss(flickering) < 1.1 * miss(space)
    assert rmse(flickering.fused, space.fused) < 1


def test_hot_pixels(space):
    hot = STACK + 3000 * (np.random.default_rng(1).random(STACK.shape) < 0.001)
    hot[:, 30, 80] = 4000
    assert miss(lb.focus(hot)) < 1.2 * miss(space)


def test_shift_and_magnification():
    def moved(k):
        zoom = 1 + 0.006 * (k - 6)
        places = 48 + (Y - 48) * zoom + 0.5 * (k - 6), 56 + (X - 56) * zoom
        return ndimage.map_coordinates(STACK[k], places, mode="reflect")

    stack = np.stack([moved(k) for k in range(12)])
    aligned, left = lb.focus(stack), lb.focus(stack, align=False)
    assert rmse(aligned.fused[INNER], PICTURE[INNER]) < 0.5 * rmse(
        left.fused[INNER], PICTURE[INNER]
    )
    np.testing.assert_allclose(aligned.fuse(stack), aligned.fused, rtol=0.03)


def test_a_bright_thing_on_a_smooth_ground_has_no_halo_and_no_blotches():
    distance = np.hypot(Y - 48, X - 56)
    picture = np.where(distance < 20, 100 + PICTURE, 10)
    stack = defocused(picture, np.full(Y.shape, 3), 12)
    space = lb.focus(stack + np.random.default_rng(0).normal(0, 1, stack.shape))
    assert space.fused[(distance > 22) & (distance < 30)].mean() < 12
    assert space.result[distance > 36].std() < 0.5
    assert space.confidence[distance > 36].mean() < 0.1


def test_a_lazy_stack_is_read_slice_by_slice_onto_a_coarser_grid(monkeypatch):
    monkeypatch.setattr(sharpness, "_MAX_GRID_PIXELS", 3000)
    sizes, real = [], da.Array.compute
    monkeypatch.setattr(
        da.Array, "compute", lambda one, **k: sizes.append(one.size) or real(one, **k)
    )
    assert miss(lb.focus(da.from_array(STACK, (1, -1, -1)))) < 0.3
    assert max(sizes) == Y.size


@pytest.mark.parametrize("count", [3, 200])
@pytest.mark.slow
def test_few_and_many_slices(count):
    heights = (0.2 + 0.6 * X / 111) * (count - 1)
    # A blur of under 0.3 pixels changes nothing, so slices that near the focus are all alike.
    stack = defocused(PICTURE, heights, count, blur=max(4 / count, 0.04))
    stack += np.random.default_rng(0).normal(0, 0.5, stack.shape)
    assert miss(lb.focus(stack), heights) < max(0.4, 0.01 * count)


def test_what_cannot_give_heights_is_said():
    for stack in (STACK[:2], STACK[0]):
        with pytest.raises(ValueError, match="at least 3"):
            lb.focus(stack)
    noise = np.random.default_rng(0).normal(0, 1, STACK.shape)
    for stack in (0 * STACK, noise, PICTURE + noise):
        with pytest.warns(lb.LiftBregWarning, match="no focus information"):
            assert np.isfinite(lb.focus(stack, steps=2).result).all()


def test_from_files_to_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"s{k}.png" for k in range(12)]
    for name, image in zip(names, STACK, strict=True):
        iio.imwrite(name, np.dstack([image] * 3).astype("u1"))
    assert main(["focus", *sorted(names), "-o", "run.zarr"]) == 0
    assert main(["focus", *names, "-o", "fused.tif", "--what", "fused", "--dtype", "input"]) == 0
    loaded, fresh = lb.load("run.zarr"), lb.focus(names)
    assert_same_space(loaded, fresh)
    np.testing.assert_array_equal(loaded.confidence, fresh.confidence)
    np.testing.assert_array_equal(
        tifffile.imread("fused.tif"), fresh.fused.round().astype("u1"), strict=True
    )
    np.testing.assert_allclose(loaded.fuse(names), fresh.fused, atol=1e-3)


@pytest.mark.slow
def test_a_rendered_scene_beside_the_usual_recipe(reference_data):
    folder = reference_data / "focus" / "hci" / "Sideboard"
    space = lb.focus(sorted(folder.glob("[0-9]*.png")))
    assert 20 * np.log10(255 / rmse(space.fused, iio.imread(folder / "aif.png"))) > 31.5
