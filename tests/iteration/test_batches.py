"""Each frame of a batch comes out as it does alone, in `solve`, `stereo` and `focus`."""

import numpy as np
import pytest
import xarray as xr
from napari.components import ViewerModel
from scipy.ndimage import gaussian_filter
from support import square_scene, texture

import napari_liftbreg as lb

VALUES = np.linspace(0, 1, 11)
ignoring_doubts = pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")


def cost(strength, noise, seed=0):
    truth = np.where(np.indices((32, 40))[1] < 17, 0.2, 0.7)
    wells = np.minimum(abs(np.subtract.outer(VALUES, truth)) / 0.2, 1)
    return strength * (wells + np.random.default_rng(seed).normal(0, noise, wells.shape))


def focal_stack(contrast, textured_columns):
    sharp, columns = texture((40, 48)), np.arange(48)
    sharp = contrast * np.where(columns < textured_columns, sharp, sharp.mean())
    blurred = [gaussian_filter(sharp, 0.8 * k) for k in range(6)]
    slices = [np.where(columns < 12, blurred[abs(k - 1)], blurred[abs(k - 4)]) for k in range(6)]
    return np.array(slices) + np.random.default_rng(0).normal(0, 0.002, (6, 40, 48))


def series(frames, *axes):
    return xr.DataArray(np.array(frames), dims=("t", *axes, "y", "x"))


def costs(frames):
    return series(frames, "value").transpose("value", ...)


def assert_as_alone(batch, frame, alone, images=("result",)):
    for name in images:
        np.testing.assert_array_equal(getattr(batch, name)[frame], getattr(alone, name))
    shared = min(len(batch), len(alone))
    np.testing.assert_array_equal(batch.iterates[:shared, frame], alone.iterates[:shared])


@ignoring_doubts
@pytest.mark.parametrize("settings", [{}, {"weight": 20}, {"steps": 7}])
@pytest.mark.slow
def test_costs_of_unlike_strength_and_noise(settings):
    frames = [0 * cost(1, 0), cost(300, 0.1), cost(0.5, 0.8), cost(0.5, 0.8), cost(1, 0.3, 1)]
    batch = lb.solve(costs(frames), VALUES, **settings)
    for index, frame in enumerate(frames):
        assert_as_alone(batch, index, lb.solve(frame, VALUES, **settings))


@ignoring_doubts
def test_pairs_of_unlike_range_and_contrast():
    near, far = square_scene(4, 22)[:2], square_scene(-1, 3)[:2]
    pairs = [np.zeros((2, 64, 96)), near, 0.01 * np.array(far), near]
    batch = lb.stereo(*(series(views) for views in zip(*pairs, strict=True)))
    for index, pair in enumerate(pairs[:3]):
        assert_as_alone(batch, index, lb.stereo(*pair), ("result", "confidence", "occlusion"))
    np.testing.assert_array_equal(batch.result[3], batch.result[1])


@ignoring_doubts
def test_focal_stacks_of_unlike_contrast():
    stacks = [np.zeros((6, 40, 48)), focal_stack(1, 48), focal_stack(0.2, 20), focal_stack(1, 48)]
    batch = lb.focus(series(stacks, "z"))
    for index, stack in enumerate(stacks):
        assert_as_alone(batch, index, lb.focus(stack), ("result", "confidence", "fused"))


def test_a_blank_frame_is_named_and_has_no_say():
    alone = lb.solve(cost(1, 0.5), VALUES)
    with pytest.warns(lb.LiftBregWarning, match=r"same for all values.*Frame 0"):
        batch = lb.solve(costs([0 * cost(1, 0), cost(1, 0.5)]), VALUES)
    assert batch.chosen == alone.chosen
    np.testing.assert_array_equal(batch.times, alone.times)


def test_a_frame_without_a_finite_value_is_left_out_unless_all_are():
    left, right, _ = square_scene()
    with pytest.warns(lb.LiftBregWarning, match=r"no finite.*Frame 0"):
        batch = lb.stereo(series([np.nan * left, left]), series([right, right]))
    assert np.isnan(batch.result[0]).all()
    assert not batch.confidence[0].any()
    assert_as_alone(batch, 1, lb.stereo(left, right))
    with pytest.raises(ValueError, match="no finite"):
        lb.solve(costs([np.nan * cost(1, 0)] * 3), VALUES)


def test_further_steps_are_added_to_every_frame():
    frames = [cost(300, 0.1), cost(0.5, 0.8)]

    def continued(cost):
        run = lb.stream("solve", cost, VALUES, viewer=ViewerModel(), weight=20)
        run.wait()
        return run.more(2).wait()

    batch = continued(costs(frames))
    for index, frame in enumerate(frames):
        assert_as_alone(batch, index, continued(frame))


def test_the_report_of_a_long_batch_is_short():
    frames = [cost(1 + seed, 0.2 + seed / 50, seed)[:, :12] for seed in range(24)]
    report = lb.solve(costs(frames), VALUES).settings["report"]
    assert {line.split(":")[0] for line in report} == {"Schedule", "Result"}
    assert len(report) <= 5
