"""`keep="result"` reaches the full run's disparity in one long step."""

import imageio.v3 as iio
import numpy as np
import pytest
import xarray as xr
from layered_scenes import EVERYWHERE, X, Y, box_scene, photographed, reported, rock
from scipy.ndimage import median_filter
from support import small_motorcycle

import napari_liftbreg as lb
from napari_liftbreg._cli import main
from napari_liftbreg._modes.stereo.refine import median_of_nine


def bad(space, truth):
    return np.mean(np.abs(space.result - truth)[np.isfinite(truth)] > 1)


@pytest.mark.slow
def test_it_is_as_accurate_as_the_full_run():
    left, right, truth = small_motorcycle()
    full, short = lb.stereo(left, right), lb.stereo(left, right, keep="result")
    assert bad(short, truth) < 1.05 * bad(full, truth)
    assert np.corrcoef(short.confidence.ravel(), full.confidence.ravel())[0, 1] > 0.95
    assert len(short) == 0 and short.settings["steps"] == 1
    assert 'keep="steps"' in reported(short, "Result")
    with pytest.raises(ValueError, match="no iterates"):
        short.filter([])


@pytest.mark.parametrize(
    "settings", [{}, {"disparity": (-40, 80)}, {"refine": False}, {"cost": "gradient"}]
)
def test_it_keeps_small_objects_that_the_full_run_has(settings):
    posts = (Y % 32 > 17) & (X % 32 > 17) & (X > 32)
    left, right, truth = photographed((rock(1), EVERYWHERE, 3), (rock(2), posts, 8))
    full, short = (lb.stereo(left, right, keep=keep, **settings) for keep in ("steps", "result"))
    assert bad(short, truth) < 1.05 * bad(full, truth) + 0.005


def test_it_waits_for_squares_that_only_just_enter():
    squares = (Y % 32 > 17) & (X % 48 > 33) & (X < 144) & (Y < 64)
    left, right, _ = photographed((rock(1), EVERYWHERE, 4), (rock(2), squares, 10))
    full, short = (lb.stereo(left, right, keep=keep).result for keep in ("steps", "result"))
    assert np.mean(short[squares] > 9) > np.mean(full[squares] > 9) - 0.1 > 0.4


def test_a_given_schedule_is_followed():
    left, right, _ = box_scene()
    full, short = (lb.stereo(left, right, keep=keep, steps=3) for keep in ("steps", "result"))
    np.testing.assert_array_equal(short.result, full.result)


def test_its_settings_repeat_it():
    left, right, _ = box_scene()
    short = lb.stereo(left, right, keep="result")
    settings = {name: value for name, value in short.settings.items() if name != "mode"}
    np.testing.assert_array_equal(lb.stereo(left, right, **settings).result, short.result)


def test_a_margin_and_the_neighbours_in_a_batch_change_nothing():
    left, right, _ = box_scene()
    alone = lb.stereo(left, right, keep="result").result
    framed = lb.stereo(np.pad(left, 8), np.pad(right, 8), keep="result").result
    np.testing.assert_array_equal(framed[8:-8, 8:-8], alone)
    series = (xr.DataArray([one[::-1] / 2, one], dims=("time", "y", "x")) for one in (left, right))
    batch = lb.stereo(*series, keep="result")
    np.testing.assert_array_equal(batch.result[1], alone)


def test_the_command_line_and_a_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    left, right = (view.astype(np.uint8) for view in box_scene()[:2])
    iio.imwrite("left.png", left)
    iio.imwrite("right.png", right)
    assert main(["stereo", "left.png", "right.png", "--keep", "result", "-o", "run.zarr"]) == 0
    short = lb.stereo(left, right, keep="result")
    np.testing.assert_array_equal(lb.load("run.zarr").result, short.result)
    short.save("again.zarr")
    loaded = lb.load("again.zarr")
    assert len(loaded) == 0 and loaded.settings == short.settings
    for name in ("result", "confidence", "occlusion"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(short, name))


def test_iterate_has_no_short_way():
    with pytest.raises(ValueError, match="call stereo"):
        lb.iterate("stereo", *box_scene()[:2], keep="result")


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (9, 2), (30, 41)])
def test_the_median_of_nine_is_scipys(shape):
    image = np.random.default_rng(0).integers(0, 6, shape).astype(np.float32)
    np.testing.assert_array_equal(median_of_nine(image), median_filter(image, 3, mode="nearest"))
