"""Axes of length 1, batches, and names from any source, in every mode."""

import numpy as np
import pytest
import xarray as xr
from support import square_scene

import napari_liftbreg as lb


@pytest.mark.parametrize("index", [np.s_[None, None, None], np.s_[..., None], np.s_[:, None]])
def test_axes_of_length_1_change_nothing(noisy, index):
    np.testing.assert_array_equal(lb.denoise(noisy[index]).result, lb.denoise(noisy).result[index])


def test_further_axes_are_a_batch(noisy):
    wells = np.stack([[noisy, noisy**2], [1 - noisy, noisy[::-1]]])
    settings = {"weight": 0.2, "steps": 1, "tol": 1e-6}
    for image in (
        xr.DataArray(wells, dims=("well", "time", "y", "x")).chunk(),
        xr.DataArray(wells, dims=("well", "c", "y", "x")),
    ):
        result = lb.denoise(image, **settings).result
        for index in np.ndindex(2, 2):
            alone = lb.denoise(wells[index], **settings).result
            np.testing.assert_allclose(result[index], alone, atol=1e-4)


def test_coordinates_give_the_spacing_in_any_units(noisy):
    coordinates = {"z": ("z", 0.5 * np.arange(5), {"units": "µm"})}
    coordinates |= {
        a: (a, 100 * np.arange(n), {"units": "nm"}) for a, n in zip("yx", noisy.shape, strict=True)
    }
    volume = xr.DataArray(np.stack([noisy] * 5), coordinates, ("z", "y", "x"))
    assert lb.denoise(volume, weight=1, steps=1).settings["spacing"] == pytest.approx([5, 1, 1])


def test_a_series_of_pairs_with_their_colours_first():
    scenes = [square_scene(), square_scene(1, 5)]
    left, right = (
        xr.DataArray(np.array([[scene[k]] * 3 for scene in scenes]), dims=tuple("tcyx"))
        for k in (0, 1)
    )
    space = lb.stereo(left, right)
    assert space.occlusion.shape == (2, 64, 96)
    np.testing.assert_allclose(space.result[:, 32, 56], [8, 5], atol=0.2)
    assert lb.stereo(scenes[0][0][None], scenes[0][1][None], steps=1).result.shape == (1, 64, 96)


def test_a_series_of_costs():
    values = np.linspace(0, 1, 11)
    cost = np.abs(np.subtract.outer(values, np.multiply.outer([0.2, 0.8], np.ones((6, 7)))))
    result = lb.solve(
        xr.DataArray(cost, dims=("value", "t", "y", "x")), values, weight=50, steps=1
    ).result
    np.testing.assert_allclose(result[:, 3, 3], [0.2, 0.8], atol=0.03)
