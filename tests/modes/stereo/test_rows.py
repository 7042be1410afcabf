"""Pairs as people take them."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support import small_motorcycle

import napari_liftbreg as lb
from napari_liftbreg._modes.stereo.accuracy import accuracy

LEFT, RIGHT, TRUTH = (one.mean(2) if one.ndim == 3 else one for one in small_motorcycle())
Y, X = np.indices(LEFT.shape, float)
V, U = 2 * Y / Y.max() - 1, 2 * X / X.max() - 1


def seen_at(view, y, x):
    return ndimage.map_coordinates(view, [y, x], mode="nearest")


@pytest.fixture(scope="module")
def usual_errors():
    return accuracy(lb.stereo(LEFT, RIGHT, rectify=False).result, TRUTH).bad_1


@pytest.mark.parametrize(
    ("error", "largest"),
    [(0 * Y, 0), (0 * Y + 0.6, 0.6), (3 * U, 2.7), (2 * V * (U**2 + V**2), 2.9), (0 * Y - 7, 7)],
    ids=["none", "fraction", "roll", "distortion", "3 %"],
)
@pytest.mark.slow
def test_row_errors_are_measured_and_removed(usual_errors, error, largest):
    space = lb.stereo(LEFT, seen_at(RIGHT, Y + error, X))
    assert space.settings["rectify"] == pytest.approx(largest, abs=0.3, rel=0.2)
    inner = np.s_[8:-8]
    assert accuracy(space.result[inner], TRUTH[inner]).bad_1 < 1.15 * usual_errors


def walked():
    nearness = ndimage.median_filter(np.nan_to_num(TRUTH, posinf=10), 9) / 30
    return seen_at(LEFT, Y - 0.12 * nearness * (Y - 125), X - 0.12 * nearness * (X - 185))


@pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")
@pytest.mark.parametrize(
    ("words", "pair", "settings"),
    [
        ("swapped", lambda: (RIGHT, LEFT), {}),
        ("cuts off", lambda: (LEFT, RIGHT), {"disparity": (0, 16)}),
        ("looks unrectified", lambda: (LEFT, np.roll(RIGHT, 4, 0)), {"rectify": False}),
        ("looks unrectified", lambda: (LEFT, np.roll(RIGHT, 4, 0)), {"preset": "paper"}),
        ("moved forward", lambda: (LEFT, walked()), {}),
        ("turned", lambda: (LEFT, ndimage.rotate(RIGHT, 10, reshape=False)), {}),
        ("vertically", lambda: (LEFT.T, RIGHT.T), {}),
        ("unrelated", lambda: (LEFT, data.coins()[:250, :370]), {}),
    ],
)
def test_a_pair_that_looks_wrong_gets_its_cause_named(words, pair, settings):
    with pytest.warns(lb.LiftBregWarning, match=words):
        lb.iterate("stereo", *pair(), **settings)
