import imageio.v3 as iio
import numpy as np
import pytest
from scipy.ndimage import shift
from support import pair_of, small_motorcycle, square_scene, texture

import napari_liftbreg as lb
from benchmarks.peers import sgbm
from napari_liftbreg._files.pfm import read_pfm
from napari_liftbreg._modes.stereo import job
from napari_liftbreg._modes.stereo.accuracy import accuracy, true_disparity
from napari_liftbreg._modes.stereo.calibration import read_calibration
from napari_liftbreg._modes.stereo.range_estimation import DisparityRange


@pytest.mark.parametrize("settings", [{"edge_weights": False}, {"preset": "paper", "growth": 1.4}])
def test_squares_enter_in_order_of_size_at_full_disparity(settings):
    disparity = np.full((110, 200), 2)
    squares = [np.s_[25:85, 20:80], np.s_[40:68, 105:133], np.s_[48:60, 165:177]]
    for square in squares:
        disparity[square] = 6
    space = lb.stereo(*pair_of(disparity), disparity=(0, 8), **settings)
    entries = []
    for square in squares:
        levels = np.array([np.median(iterate[square]) for iterate in space.iterates])
        entries.append(np.argmax(levels > 4))
        assert np.all(np.abs(levels[entries[-1] + 1 :] - 6) < 0.3)
        assert np.sum((levels > 2.5) & (levels < 5.5)) <= 1  # it jumps, and does not fade in
    assert 0 < entries[0] < entries[1] < entries[2]


@pytest.mark.parametrize(("scene", "sgbm"), [("Teddy", (7.67, 11.83)), ("Piano", (14.97, 18.03))])
@pytest.mark.slow
def test_fewer_bad_pixels_than_semi_global_matching(reference_data, scene, sgbm):
    folder = reference_data / "middlebury" / scene
    left, right, mask = (iio.imread(folder / f"{n}.png") for n in ("im0", "im1", "mask0nocc"))
    space = lb.stereo(
        left, right, disparity=(0, read_calibration(folder / "calib.txt").disparities)
    )
    truth = read_pfm(folder / "disp0GT.pfm")
    assert accuracy(space.result[mask == 255], truth[mask == 255]).bad_2 < 0.9 * sgbm[0]
    assert accuracy(space.result[mask > 0], truth[mask > 0]).bad_2 < 0.9 * sgbm[1]
    assert space.occlusion[mask == 128].mean() > 4 * space.occlusion[mask == 255].mean()


@pytest.mark.slow
def test_the_range_is_estimated_and_the_first_step_is_converged():
    left, right, truth = small_motorcycle()
    space = lb.stereo(left, right)
    low, high = space.settings["disparity"]
    assert -5 < low < 5
    assert 29 < high < 40
    assert accuracy(space.result, truth).bad_2 < 8
    exact = lb.stereo(left, right, steps=1, tol=space.settings["tol"] / 30)
    assert np.abs(space.iterates[0] - exact.iterates[0]).mean() < 0.5


@pytest.mark.parametrize("cost", ["census", "gradient", "color"])
def test_sub_pixel_disparity(cost):
    left = texture((48, 80))
    space = lb.stereo(left, shift(left, (0, -3.3), mode="nearest"), disparity=(0, 8), cost=cost)
    assert np.median(space.result) == pytest.approx(3.3, abs=0.13)


@pytest.mark.parametrize(
    "change",
    [
        lambda left, right: (left, 0.5 * right**1.5 + 0.1),
        lambda left, right: (np.dstack([left] * 3), right),
        lambda left, right: ((left * 60000).astype("u2"), (right * 4000).astype(">u2")),
        lambda left, right: (np.where(left > 0.9, np.nan, left), right),
    ],
    ids=["exposure", "grey with colour", "16 bits", "missing pixels"],
)
def test_unlike_views(change):
    left, right, truth = square_scene()
    assert accuracy(lb.stereo(*change(left, right)).result, truth).bad_1 < 4


def test_negative_disparities():
    left, right, truth = square_scene(-5, 3)
    assert accuracy(lb.stereo(left, right, disparity=(-8, 6)).result, truth).bad_1 < 4


def test_occlusion_and_depth():
    left, right, _ = square_scene()
    space = lb.stereo(left, right, disparity=(0, 12))
    assert space.occlusion[20:44, 35:40].mean() > 0.7
    assert space.occlusion[:, 45:].mean() < 0.01
    assert space.depth(100, 0.5, offset=2)[32, 56] == pytest.approx(5, rel=0.02)


def test_the_papers_preset_leaves_the_iterate_alone():
    space = lb.stereo(*square_scene()[:2], preset="paper", weight=0.5, steps=3)
    assert (space.settings["cost"], space.settings["growth"]) == ("gradient", 1)
    np.testing.assert_array_equal(space.result, space.iterates[-1])


@pytest.mark.slow
def test_a_road_is_held_whole_and_matched_better_than_by_sgbm(reference_data):
    folder = reference_data / "kitti" / "000183"
    left, right, stored = (iio.imread(folder / f"{n}.png") for n in ("im0", "im1", "disp_noc"))
    space, truth = lb.stereo(left, right), true_disparity(stored, None)
    (low, high), known = space.settings["disparity"], truth[np.isfinite(truth)]
    assert np.mean((low <= known) & (known <= high)) > 0.995
    peer = accuracy(sgbm(left, right, 128), truth)
    assert accuracy(space.result, truth).bad_3 < 0.9 * peer.bad_3


def test_a_range_that_is_too_narrow_is_widened(monkeypatch):
    truth = np.repeat(np.arange(2, 26), 4)[:, None] + np.zeros(160, int)
    monkeypatch.setattr(job, "disparity_range", lambda *_: DisparityRange(0.0, 16.0))
    assert lb.stereo(*pair_of(truth), steps=1).settings["disparity"][1] >= 25


def test_a_plain_backdrop_has_no_say_in_the_range():
    y, x = np.indices((160, 160))

    def view(d):
        sheen = 0.01 * (np.hypot((x - 40 - 12 * d) / 3, y - 15) < 9)
        return np.where(
            np.hypot(y - 90, x + d - 80) < 24, np.roll(texture(y.shape), -d, 1), 1 - sheen
        )

    with pytest.warns(lb.LiftBregWarning, match="plain"):
        low, high = lb.stereo(view(0), view(6), steps=1).settings["disparity"]
    assert -10 < low < 6 < high < 22


def test_disparities_on_both_sides_of_0_are_not_called_swapped():
    left, right, truth = square_scene(-6, 1)
    assert accuracy(lb.stereo(left, right).result, truth).bad_1 < 4


def test_a_scaled_truth_is_understood_or_doubted():
    truth = square_scene()[2]
    stored = (256 * truth).astype(np.uint16)
    stored[:10] = 0
    assert accuracy(truth, true_disparity(stored, None)).mean_error == 0
    assert accuracy(truth, true_disparity(4 * truth.astype("u1"), 4)).mean_error == 0
    with pytest.warns(lb.LiftBregWarning, match="truth_scale"):
        assert accuracy(truth, true_disparity(4 * truth.astype("u1"), None)) is None
    with pytest.raises(ValueError, match="truth_scale"):
        true_disparity(stored.astype(float), None)


@pytest.mark.parametrize(
    ("shapes", "settings", "words"),
    [
        ([(8, 9), (8, 10)], {}, "same shape"),
        ([(8, 9), (8, 9)], {"disparity": (0, 20)}, "width"),
        ([(1, 1), (1, 1)], {}, "width"),
        ([(6, 8, 9), (6, 8, 9)], {}, "one view"),
        ([(8, 9), (8, 9)], {"disparity": (4, 0)}, "low < high"),
        ([(8, 9), (8, 9)], {"disparity": (0, 4), "labels": (0, 2, 7)}, "labels"),
    ],
)
def test_bad_pairs(shapes, settings, words):
    with pytest.raises(ValueError, match=words):
        lb.stereo(*map(np.zeros, shapes), **settings)


def test_a_single_row_and_a_blank_pair():
    row = texture((1, 120))
    assert np.median(lb.stereo(row, np.roll(row, -3), disparity=(0, 6)).result).round() == 3
    with pytest.warns(lb.LiftBregWarning, match="little texture"):
        assert np.isfinite(lb.stereo(np.ones((30, 40)), np.ones((30, 40))).result).all()
