"""The automatic choices of stereo: each is checked, reported, and can be overruled."""

import numpy as np
import pytest
from layered_scenes import BOX, EVERYWHERE, X, Y, box_scene, photographed, reported, rock, run
from skimage import data
from support import small_motorcycle, texture

import napari_liftbreg as lb
from napari_liftbreg._modes.stereo.accuracy import accuracy
from napari_liftbreg._modes.stereo.features import Features
from napari_liftbreg._modes.stereo.mosaic import is_mosaic
from napari_liftbreg._modes.stereo.rectification import fit_row_error, needs_correction


def test_each_choice_has_a_line_unless_it_is_given():
    left, right, _ = box_scene()
    space = lb.stereo(left, right)
    for topic in ("Bayer mosaic", "Rows", "Disparity range", "Schedule", "Result"):
        assert "Overrule with" in reported(space, topic)
    assert reported(space, "Backdrop").endswith("There is nothing for backdrop=True to change.")
    assert "{:g} to {:g}".format(*space.settings["disparity"]) in reported(space, "Disparity range")
    given = {"mosaic": False, "rectify": False, "backdrop": False, "disparity": (0, 12)}
    assert lb.stereo(left, right, **given, weight=1, growth=1, steps=1).settings["report"] == []


def test_the_setting_that_a_line_names_changes_the_choice():
    corner = (Y < 24) & (X > 136)
    left, right, _ = photographed((200, EVERYWHERE, 0), (rock(1), ~corner, 6), (rock(2), BOX, 12))
    usual = lb.stereo(left, right)
    assert "left as they are" in reported(usual, "Rows")
    assert "Overrule with rectify=True" in reported(usual, "Rows")
    assert "are corrected" in reported(lb.stereo(left, right, rectify=True, steps=1), "Rows")
    assert "none" in reported(usual, "Backdrop")
    assert "Overrule with backdrop=True" in reported(usual, "Backdrop")
    assert lb.stereo(left, right, backdrop=True).result[:16, 144:].max() < 4.5


def raw(view, phase):
    """A colour picture as a 16-bit sensor behind a Bayer filter records it."""
    y, x = np.indices(view.shape[:2])
    colours = (y + phase // 2) % 2 + (x + phase) % 2
    return (1000 + 200 * (view * [0.6, 1, 0.45])[y, x, colours]).astype("u2")


@pytest.mark.parametrize("phases", [(0, 0), (1, 1), (2, 2), (3, 0)])
def test_raw_mosaics_give_odd_disparities_too(phases):
    *views, truth = box_scene()
    left, right = (raw(np.dstack([view] * 3), k) for view, k in zip(views, phases, strict=True))
    space = lb.stereo(left, right)
    assert space.settings["mosaic"]
    assert np.mean(abs(space.result - truth) > 0.5) < 0.05


@pytest.mark.slow
def test_a_raw_photograph_is_matched_nearly_as_well_as_a_developed_one():
    left, right, truth = small_motorcycle()
    mosaics = raw(left, 1), raw(right, 1)
    developed = accuracy(lb.stereo(left.mean(2), right.mean(2)).result, truth).bad_1
    assert accuracy(lb.stereo(*mosaics).result, truth).bad_1 < 1.4 * developed
    overruled = run(*mosaics, mosaic=False, disparity=(0, 36), steps=1)[0]
    assert not overruled.settings["mosaic"]
    assert overruled.confidence.mean() < 0.5


@pytest.mark.parametrize("name", ["camera", "brick", "checkerboard", "text", "astronaut", "rocket"])
def test_ordinary_pictures_are_no_mosaics(name):
    picture = np.moveaxis(np.atleast_3d(getattr(data, name)()), -1, 0).astype(float)
    assert not is_mosaic(picture, picture.repeat(2, 1).repeat(2, 2))


def test_rows_are_not_corrected_by_a_fit_that_only_follows_noise():
    random, shape = np.random.default_rng(0), (400, 600)
    points = random.uniform(180, 220, (30, 2))  # one small object, far from the borders
    for offset, is_corrected in ((0, False), (1, True)):
        features = Features(points, points + np.c_[random.normal(offset, 0.2, 30), np.zeros(30)])
        error = fit_row_error(features, shape)
        assert error.largest > 0.5
        assert needs_correction(features, error, is_forced=False) == is_corrected
        assert needs_correction(features, error, is_forced=True)


def test_the_range_holds_a_small_object_far_in_front():
    left, right = texture((240, 320)), np.roll(texture((240, 320)), -2, 1)
    left[99:129, 198:230] = right[99:129, 138:170] = texture((30, 32), 1)
    space = lb.stereo(left, right)
    assert np.median(space.result[104:124, 204:224]) == pytest.approx(60, abs=0.5)
    assert "widened for matched corners" in reported(space, "Disparity range")


def test_a_margin_stays_in_the_matching_on_request():
    left, right, _ = photographed((rock(1), EVERYWHERE, 5))
    left, right = (view * ((Y > 7) & (X < 150)) for view in (left, right))
    assert "left out" in reported(lb.stereo(left, right), "Margin")
    assert "Margin" not in " ".join(lb.stereo(left, right, backdrop=False).settings["report"])
