import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import rmse

import napari_liftbreg as lb

VALUES = np.linspace(0, 1, 41)


def test_a_sampled_parabola_follows_rof(noisy):
    image, settings = noisy.clip(0, 1), {"weight": 0.2, "steps": 1, "tol": 1e-4}
    space = lb.solve((VALUES[:, None, None] - image) ** 2 / 2, VALUES, labels=2, **settings)
    assert rmse(space.result, lb.denoise(image, **settings).result) < 0.01


@pytest.mark.parametrize("shape", [(40, 48), (6, 16, 20)])
@pytest.mark.parametrize("factor", [1, 1e-5])
@pytest.mark.slow
def test_defaults_see_through_a_noisy_non_convex_cost(shape, factor):
    truth = np.where(np.indices(shape)[-1] < shape[-1] // 2, 0.25, 0.7)
    wells = np.minimum(np.abs(np.subtract.outer(VALUES, truth)), 0.15) / 0.15
    cost = wells + np.random.default_rng(0).normal(0, 0.5, wells.shape)
    assert rmse(VALUES[cost.argmin(0)], truth) > 0.1
    assert rmse(lb.solve(factor * (cost + 100), VALUES).result, truth) < 0.03


@pytest.mark.parametrize("penalty", [1e4, 1e12])
@pytest.mark.parametrize("where", [np.s_[20, 5, 5], np.s_[-4:], np.s_[11:, :, :3]])
def test_a_huge_penalty_only_forbids_its_values(where, penalty):
    truth = np.where(np.indices((32, 32))[-1] < 16, 0.25, 0.7)
    wells = np.minimum(np.abs(np.subtract.outer(VALUES, truth)), 0.15) / 0.15
    cost = wells + np.random.default_rng(0).normal(0, 0.5, wells.shape)
    cost[where] = penalty
    space = lb.solve(cost, VALUES)
    assert rmse(space.result, truth) < 0.03
    assert space.settings["report"][0].startswith("Penalty: lowered")


def test_unknown_costs_are_left_to_the_neighbours():
    cost = np.tile(np.abs(VALUES - 0.6)[:, None, None], (1, 12, 12))
    cost[:, 4:7, 4:7], cost[0, 0, 0] = np.nan, np.inf
    np.testing.assert_allclose(lb.solve(cost, VALUES).result, 0.6, atol=0.01)


@pytest.mark.parametrize(
    ("cost", "values", "words"),
    [
        (np.zeros((3, 4, 4)), [0, 1], "one value for each"),
        (np.zeros((3, 4, 4)), [0, 2, 1], "increasing"),
        (np.zeros(3), [0, 1, 2], "one image for each"),
        (np.full((2, 4, 4), np.nan), [0, 1], "no finite"),
    ],
)
def test_bad_costs(cost, values, words):
    with pytest.raises(ValueError, match=words):
        lb.solve(cost, values)


@pytest.mark.parametrize("window", [0, 1, 2])
@pytest.mark.slow
def test_the_run_stops_near_its_best_step(window):
    truth = 0.3 + 0.4 * (np.hypot(*np.indices((80, 80)) - 40) < 22)
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(41, 80, 80)), (2, window, window))
    cost = np.minimum(np.abs(np.subtract.outer(VALUES, truth)), 0.3) + 0.1 * noise / noise.std()
    space = lb.solve(cost, VALUES)
    schedule = {name: space.settings[name] for name in ("weight", "growth")}
    longer = lb.solve(cost, VALUES, **schedule, steps=len(space) + 3)
    errors = [np.abs(one - truth).mean() for one in longer.iterates]
    assert errors[space.chosen] - min(errors) < 0.1 * (errors[0] - min(errors))
    assert len(space) <= np.argmin(errors) + 4


def test_the_edges_of_a_small_picture_are_not_taken_for_shared_noise():
    truth = np.where(np.hypot(*(np.indices((32, 40)) - 16)) < 9, 7, 2)
    noise = np.random.default_rng(0).normal(0, 0.1, (10, *truth.shape))
    cost = (np.arange(10)[:, None, None] - truth) ** 2 / 10 + noise
    assert np.abs(lb.solve(cost, np.arange(10)).result - truth).mean() < 0.1
