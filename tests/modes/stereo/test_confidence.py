"""What the views cannot tell: plain regions, repeating patterns and occlusions."""

import dataclasses

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from layered_scenes import (
    BOX,
    EVERYWHERE,
    HILLS,
    X,
    Y,
    box_scene,
    landscape,
    photographed,
    reported,
    rock,
    run,
)
from support import small_motorcycle

import napari_liftbreg as lb
from napari_liftbreg._cli import main

SKY = Y < 36


@pytest.mark.slow
def test_confident_pixels_are_seldom_wrong():
    left, right, truth = small_motorcycle()
    space, known = lb.stereo(left, right), np.isfinite(truth)
    confidence, is_wrong = space.confidence[known], abs(space.result - truth)[known] > 2
    assert space.confidence.dtype == np.float32
    assert 0 <= confidence.min() < confidence.max() <= 1
    assert np.mean(confidence > 0.5) > 0.6
    assert is_wrong[confidence > 0.5].mean() < is_wrong[confidence <= 0.5].mean() / 5


def test_what_the_right_view_cannot_see_has_no_confidence():
    confidence = lb.stereo(*box_scene()[:2]).confidence
    assert confidence[50:82, 72:76].mean() < 0.1  # behind the box
    assert confidence[:, :2].max() == 0  # beyond the border
    assert confidence[:36, 12:].min() > 0.8


def test_a_warning_names_level_stripes():
    random = np.random.default_rng(0)
    blinds = 128 + 60 * np.sin(0.7 * np.indices((96, 140))[0])
    left, right = blinds + random.normal(0, 1.5, (2, 96, 140))
    left[30:66, 50:100] = right[30:66, 42:92] = random.uniform(60, 200, (36, 50))
    space, said = run(left, right)
    assert "level stripes" in said
    assert space.confidence[:20].mean() < 0.2


def test_a_warning_names_views_that_overlap_little():
    space, said = run(rock(1)[:, :100], rock(1)[:, 40:140])
    assert "right view cannot see" in said
    assert space.confidence[:, :36].mean() < 0.05


def test_missing_pixels_of_either_view_have_no_confidence():
    left, right, _ = box_scene()
    space, said = run(np.where(Y > 90, np.nan, left), np.where(SKY, np.nan, right))
    assert not space.confidence[SKY | (Y > 90)].any()
    assert "right view cannot see" in said


def test_a_sky_goes_to_the_back_between_poles_and_houses():
    poles = 50, (X % 40 < 5) & (Y > 10) & (Y < 70), 14
    houses = rock(3), abs(X - 80) > 36, 13
    for layer in (poles, houses):
        left, right, truth = photographed((200, EVERYWHERE, 0), (rock(1), HILLS, 6), layer)
        assert np.mean(run(left, right, tol=0.2)[0].result[truth == 0] > 6) < 0.1


@pytest.mark.parametrize(
    ("sky", "noise", "turn"),
    [(190 + 0.3 * Y, 1.5, 1), (160 + 0.3 * X, 6, 1), (300, 1.5, 1), (210, 0, 1), (20, 2, -1)],
    ids=["gradient", "noisy", "saturated", "without noise", "dark and upside down"],
)
def test_a_plain_sky_goes_to_the_back(sky, noise, turn):
    left, right, truth = landscape(sky, noise)
    space, said = run(left[::turn], right[::turn], tol=0.2)
    result, confidence = space.result[::turn], space.confidence[::turn]
    assert result[SKY].max() < 5
    assert confidence[SKY].max() < 0.2
    assert np.mean(abs(result - truth)[HILLS] > 1) < 0.04
    assert "plain" in said
    assert "at the back" in reported(space, "Backdrop")


def test_the_backdrop_is_a_repair_of_the_result_that_can_be_overruled():
    left, right, _ = landscape(200)
    repaired, (kept, said) = run(left, right, tol=0.2)[0], run(left, right, tol=0.2, backdrop=False)
    np.testing.assert_array_equal(kept.iterates, repaired.iterates)
    assert kept.result[SKY].mean() > repaired.result[SKY].mean() + 1
    assert kept.confidence[SKY].mean() < 0.1
    assert "plain" in said


def test_an_object_stands_out_from_its_backdrop():
    distance = np.hypot(Y - 48, X - 80)
    left, right, _ = photographed((235, EVERYWHERE, 0), (rock(1), distance < 28, 8))
    result = run(left, right)[0].result
    assert result[distance > 31].max() < 7
    np.testing.assert_allclose(result[distance < 25], 8, atol=0.5)


def test_a_plain_surface_within_the_scene_stays_near():
    frame, panel = ((abs(Y - 48) < 22 + k) & (abs(X - 85) < 30 + k) for k in (12, 0))
    left, right, _ = photographed((rock(1), EVERYWHERE, 3), (rock(2), frame, 11), (210, panel, 11))
    space = lb.stereo(left, right)
    assert np.median(space.result[panel]) == pytest.approx(11, abs=1.5)
    assert np.median(space.confidence[panel]) < 0.2


def test_a_plain_surface_at_the_border_stays_near_if_its_outline_is():
    board = (Y > 50) & (abs(X - 85) < 42)
    left, right, _ = photographed((rock(1), EVERYWHERE, 3), (210, board, 12))
    space = lb.stereo(left, right, disparity=(0, 16))
    assert np.median(space.result[board]) > 9
    assert "outline is nearer" in reported(space, "Backdrop")
    forced = lb.stereo(left, right, disparity=(0, 16), backdrop=True)
    assert np.median(forced.result[board]) < 3


def test_the_pattern_of_a_sensor_that_took_both_views_is_no_match():
    left, right, _ = landscape(200)
    pattern = np.random.default_rng(3).normal(0, 3, left.shape)
    space, warnings = run(left + pattern, right + pattern)
    assert np.mean(space.confidence[SKY] > 0.5) < 0.05
    assert "low confidence" in warnings


def test_a_faint_texture_without_disparity_is_a_match():
    left, right, _ = photographed((rock(1, 5), EVERYWHERE, 0), (rock(2), BOX, 8))
    assert np.mean(lb.stereo(left, right).confidence[SKY] > 0.5) > 0.9


def test_a_faint_texture_is_no_backdrop():
    left, right, _ = photographed((rock(1), EVERYWHERE, 3), (rock(2, 3, 200), Y > 50, 10))
    assert np.mean(abs(lb.stereo(left, right).result[56:] - 10) < 1) > 0.95


@pytest.mark.parametrize(
    ("pattern", "mask"),
    [
        (110 + 60 * np.sin(2 * np.pi * X / 9.4), EVERYWHERE),
        (110 + 60 * (X % 12 < 4), Y > 40),
        (rock(3)[Y, X % 11], Y > 40),
    ],
    ids=["waves", "fence", "tiles"],
)
@pytest.mark.slow
def test_a_repeating_pattern_has_no_confidence_until_the_range_is_given(pattern, mask):
    left, right, _ = photographed((rock(1), EVERYWHERE, 2), (pattern, mask, 15))
    space, said = run(left, right)
    assert np.mean(space.confidence[50:, 20:140] > 0.3) < 0.05
    assert "repeating" in said
    assert "unrelated" not in said
    settled = run(left, right, disparity=(12, 18))[0]
    assert np.median(settled.confidence[50:, 20:140]) > 0.7
    assert np.median(settled.result[50:]) == pytest.approx(15, abs=0.3)


def test_the_confidence_is_saved_exported_and_written_by_the_command(tmp_path):
    left, right, _ = (one.astype("u1") for one in box_scene())
    space = lb.stereo(left, right)
    space.save(tmp_path / "pair.zarr")
    lb.load(tmp_path / "pair.zarr").export(tmp_path / "loaded.tif", "confidence")
    paths = [str(tmp_path / name) for name in ("left.png", "right.png", "command.tif")]
    iio.imwrite(paths[0], left)
    iio.imwrite(paths[1], right)
    assert main(["stereo", *paths[:2], "-o", paths[2], "--what", "confidence"]) == 0
    for name in ("loaded.tif", "command.tif"):
        np.testing.assert_array_equal(tifffile.imread(tmp_path / name), space.confidence)


def test_a_store_without_a_confidence_opens(tmp_path):
    left, right, _ = photographed((rock(1), EVERYWHERE, 3), (rock(2), BOX, 5))
    dataclasses.replace(lb.stereo(left, right, steps=2), confidence=None).save(tmp_path / "a.zarr")
    loaded = lb.load(tmp_path / "a.zarr")
    assert loaded.confidence is None
    with pytest.raises(ValueError, match="no confidence"):
        loaded.export(tmp_path / "a.tif", "confidence")


def test_level_stripes_count_up_to_their_rim():
    blinds = 128 + 80 * np.sin(0.7 * Y), (abs(Y - 48) < 34) & (abs(X - 85) < 55), 11
    left, right, _ = photographed((rock(1), EVERYWHERE, 3), blinds)
    assert "level stripes" in run(left, right, keep="result")[1]
