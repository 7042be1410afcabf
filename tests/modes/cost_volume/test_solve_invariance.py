"""What should not matter to the solution of a cost does not."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import napari_liftbreg as lb
from napari_liftbreg._iteration.validation import CrossValidation

VALUES = np.linspace(0, 1, 21)
Y, X = np.indices((48, 64))
TRUTH = np.where(np.hypot(Y - 20, X - 38) < 14, 0.7, 0.25)


def noisy_cost(streaks=0):
    """Wells at the truth, in whole numbers. The noise is shared along y over `streaks` pixels."""
    noise = gaussian_filter(np.random.default_rng(2).normal(size=(21, 48, 64)), (0, streaks, 0))
    wells = np.minimum(abs(np.subtract.outer(VALUES, TRUTH)) / 0.2, 1)
    return (100 + 40 * wells + 14 * noise / noise.std()).round()


@pytest.fixture(scope="module", params=[0, 2], ids=["white", "streaks"])
def case(request):
    cost = noisy_cost(request.param)
    return cost, lb.solve(cost, VALUES, tv="anisotropic")


def assert_alike(result, usual, within=0.004):
    assert abs(usual.result - TRUTH).mean() < 0.03
    assert abs(result - usual.result).mean() < within


@pytest.mark.parametrize(
    "turn",
    [lambda a: a[..., ::-1], lambda a: a[..., ::-1, :], lambda a: a.swapaxes(-1, -2)],
    ids=["mirrored", "upside down", "transposed"],
)
def test_flips_and_transposition(case, turn):
    cost, usual = case
    space = lb.solve(turn(cost), VALUES, tv="anisotropic")
    assert space.settings["weight"] == pytest.approx(usual.settings["weight"], rel=1e-4)
    assert space.chosen == usual.chosen
    assert_alike(turn(space.result), usual)


@pytest.mark.parametrize(
    "change",
    [lambda c: 1e-7 * c, lambda c: 900 * c - 1e8, lambda c: c + 50 * X, lambda c: c.astype("u1")],
    ids=["gain", "gain and offset", "an offset for each pixel", "type"],
)
def test_the_scale_and_type_of_the_cost(case, change):
    cost, usual = case
    assert_alike(lb.solve(change(cost), VALUES, tv="anisotropic").result, usual, within=1e-3)


def test_the_order_and_the_units_of_the_samples(case):
    cost, usual = case
    space = lb.solve(cost[::-1], 7 - 50 * VALUES[::-1], tv="anisotropic")
    assert_alike((7 - space.result) / 50, usual)


def test_what_fills_a_margin_changes_no_score():
    cost, margin = noisy_cost(), ((5, 0), (8, 9))
    padded = CrossValidation(np.pad(cost, ((0, 0), *margin)), VALUES, distance=4)
    alone = CrossValidation(cost, VALUES, distance=4).score(TRUTH)
    assert padded.score(np.pad(TRUTH, margin, constant_values=1)) == pytest.approx(alone, rel=1e-6)


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.slow
def test_margins(case, fill):
    cost, usual = case
    padded = np.pad(cost, ((0, 0), (40, 0), (8, 50)), constant_values=fill)
    space = lb.solve(padded, VALUES, tv="anisotropic")
    assert space.settings["weight"] == pytest.approx(usual.settings["weight"], rel=1e-3)
    assert_alike(space.result[40:, 8:-50], usual)
