"""The iteration against published results, closed forms and another program."""

import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle
from support import rmse

import napari_liftbreg as lb

PAPER = {"weight": 10, "growth": 1, "steps": 5, "tv": "anisotropic"}
LIFTED = {"labels": 5, "value_range": (0, 1)}


def distances_from_published(reference_data, **settings):
    circles = np.load(reference_data / "circles" / "reference.npz")
    space = lb.denoise(circles["image"] / 255, **PAPER, **settings)
    return np.array(list(map(rmse, space.iterates, circles["classical"], strict=True)))


@pytest.mark.parametrize("settings", [{}, LIFTED | {"subgradient": "transformed"}])
@pytest.mark.slow
def test_the_published_iterates(reference_data, settings):
    assert distances_from_published(reference_data, **settings).max() < 1e-3


@pytest.mark.slow
def test_raw_subgradients_depart(reference_data):
    distances = distances_from_published(reference_data, **LIFTED, tol=1e-3)
    assert distances[0] < 5e-3
    assert distances[1:].min() > 0.02


@pytest.mark.parametrize("labels", [None, 2, (0, 0.1, 0.55, 1)])
@pytest.mark.parametrize("growth", [1, 2])
def test_an_edge_enters_at_its_time_with_full_contrast(labels, growth):
    # Halves of 20 pixels, 0.3 from the mean, part at time 1 / (20 · 0.3).
    image = np.tile(np.repeat([0.2, 0.8], 20), (6, 1))
    space = lb.denoise(
        image,
        weight=15,
        growth=growth,
        steps=5,
        labels=labels,
        value_range=(0, 1),
        subgradient="transformed",
        tv="anisotropic",
        tol=1e-6,
    )
    np.testing.assert_allclose(space.times, np.cumsum(growth ** np.arange(5.0)) / 15)
    entry = np.searchsorted(space.times, 1 / 6)
    np.testing.assert_allclose(space.iterates[:entry], 0.5, atol=2e-3)
    share = (space.times[entry] - 1 / 6) / (growth**entry / 15)
    np.testing.assert_allclose(space.iterates[entry], 0.5 + share * (image - 0.5), atol=2e-3)
    assert np.abs(space.iterates[entry + 1 :] - image).max() < 2e-3


@pytest.mark.parametrize("shape", [(64, 80), (8, 20, 32)])
def test_one_step_is_scikit_images_rof(noisy, shape):
    image = noisy.reshape(shape)
    theirs = denoise_tv_chambolle(image, weight=0.15, eps=0, max_num_iter=4000)
    ours = lb.denoise(image, weight=0.15, steps=1, tol=1e-5, channel_axis=None)
    assert rmse(ours.result, theirs) < 3e-4


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_spacing_scales_the_derivative_along_its_axis(axis):
    volume = np.moveaxis(np.broadcast_to(np.repeat([0.0, 1.0], 6), (5, 7, 12)), -1, axis)
    spacing = (3.0, 1.0, 0.5)
    result = lb.denoise(volume, spacing=spacing, weight=0.6, steps=1, tol=1e-6).result
    loss = 0.6 / (6 * spacing[axis])
    np.testing.assert_allclose(result, loss + (1 - 2 * loss) * volume, atol=1e-3)
