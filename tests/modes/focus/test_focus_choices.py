"""The automatic choices of `focus`: exposure, alignment and blanks."""

from contextlib import nullcontext

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from focal_scenes import (
    COUNT,
    FROM_MIDDLE,
    INNER,
    RADIUS,
    SHAPE,
    X,
    Y,
    counted,
    drifting,
    each,
    eight_bit,
    grain,
    line,
    moved,
    sources,
    surface,
    through_aperture,
    tone_mapped,
)
from scipy import ndimage
from support import rmse

import napari_liftbreg as lb
from napari_liftbreg._cli import main
from napari_liftbreg._images.dilation import grown
from napari_liftbreg._modes.focus import sharpness
from napari_liftbreg._modes.focus.sample import defocused

PICTURE, HEIGHTS, LIGHT = surface()
FLICKER = np.array([1.0, 0.85, 1.1, 1.0, 0.9, 1.12, 0.8, 1.05, 1.0, 1.1, 0.92])
CELLS = 10 + 250 * ndimage.gaussian_filter((grain(1) > 0.5) * (1 + 0.3 * grain(2)), 0.8).clip(0)
LAYER = defocused(CELLS, np.full(SHAPE, 5), COUNT, 0.3) * each(np.exp(-(FROM_MIDDLE**2) / 14))


def error(space, where=INNER):
    return rmse(space.fused[where], PICTURE[where])


@pytest.fixture(scope="module")
def usual():
    """The fused image's error when nothing is amiss."""
    return error(lb.focus(eight_bit(LIGHT)))


@pytest.mark.parametrize("offset", [0, 100])
@pytest.mark.parametrize(
    "photons",
    [LAYER, defocused(CELLS, HEIGHTS, COUNT) * each(0.93 ** np.arange(COUNT))],
    ids=["confocal layer", "bleaching"],
)
def test_fluorescence_keeps_its_brightness(photons, offset):
    stack = counted(photons, offset)
    with pytest.warns(match="Surface projection") if photons is LAYER else nullcontext():
        space = lb.focus(stack)
    assert (space.settings["exposure"], space.settings["align"]) == (False, False)
    assert (space.fused <= stack.max(axis=0) + 1e-3).all()
    assert line(space, "Exposure: left as it is").endswith("Overrule with exposure=True.")


@pytest.mark.parametrize("colour", [(0, 1, 0), (0.05, 1, 0.2)])
def test_a_bleaching_stain_that_fills_a_colour_picture_is_left(colour):
    light = defocused(70 + CELLS / 2, HEIGHTS, COUNT) * each(0.96 ** np.arange(COUNT))
    stack = np.random.default_rng(0).poisson(40 * light[..., None] * colour).astype("u2")
    assert lb.focus(stack).settings["exposure"] is False


@pytest.mark.parametrize(
    "gains", [FLICKER, 1 + 0.15 * (FROM_MIDDLE > 1), 1 - 0.5 * (FROM_MIDDLE == 1)]
)
def test_jumps_of_exposure_are_evened_out(gains, usual):
    stack = eight_bit(LIGHT * each(gains))
    space = lb.focus(stack)
    assert space.settings["exposure"] and "evened out" in line(space, "Exposure")
    assert error(space) < 1.3 * usual
    assert (space.fused <= stack.max(axis=0)).all()


@pytest.mark.parametrize("seed", range(4))
def test_random_flicker_is_evened_out(seed):
    gains = np.random.default_rng(seed).lognormal(0, 0.1, COUNT)
    assert lb.focus(eight_bit(0.8 * LIGHT * each(gains)), steps=2).settings["exposure"]


def test_flicker_that_is_left_gets_a_warning():
    swell = eight_bit(LIGHT[::2] * each([0.85, 0.87, 1.05, 1, 0.9, 0.88]))
    on_an_offset = eight_bit(LIGHT * each(FLICKER)) + 10_000.0
    for stack in (swell, on_an_offset):
        with pytest.warns(lb.LiftBregWarning, match="exposure=True"):
            assert not lb.focus(stack, steps=2).settings["exposure"]


def test_a_fading_lamp_is_evened_out_in_bright_field():
    picture = 210 - (RADIUS < 25) * (90 + 25 * grain(3))
    stack = eight_bit(defocused(picture, HEIGHTS, COUNT) * each(1 - 0.02 * FROM_MIDDLE))
    assert rmse(lb.focus(stack).fused[RADIUS > 32], 210) < 2


def test_exposure_can_be_overruled(usual):
    assert error(lb.focus(eight_bit(LIGHT * each(FLICKER)), exposure=False)) > 2.5 * usual
    fading = eight_bit(LIGHT * each(1 - 0.03 * FROM_MIDDLE))
    assert error(lb.focus(fading, exposure=True)) < 1.3 * usual < error(lb.focus(fading))


def test_the_real_centrioles_are_left_alone(reference_data):
    stack = tifffile.imread(reference_data / "focus" / "real" / "centrioles.tif")
    assert (lb.focus(stack).fused <= stack.max(axis=0) + 1e-3).all()


def test_defocus_is_no_magnification():
    insect = (RADIUS < 20) | ((abs(Y - 48) < 2) & (RADIUS < 40))
    space = lb.focus(tone_mapped(through_aperture(np.where(insect, PICTURE / 250, 0.01), 2)))
    assert sources(space).max() < 1e-3
    assert "left as it is" in line(space, "Alignment")


def test_sections_through_a_shell_are_no_magnification():
    shell = np.exp(-np.square(np.hypot(RADIUS, 4 * each(np.arange(COUNT))) - 44) / 8)
    assert not lb.focus(counted(200 * shell * (1 + 0.3 * grain(4)) + 1)).settings["align"]


def test_slow_drift_adds_up():
    light = defocused(PICTURE, 4 * HEIGHTS, 41, 0.3)
    space = lb.focus(eight_bit(drifting(light, (0.06, 0.1))))
    assert error(space) < 1.3 * error(lb.focus(eight_bit(light)))
    assert line(space, "Alignment: shifts are undone").endswith("Overrule with align=False.")


def test_a_hand_held_camera_that_breathes_and_flickers(usual):
    shifts = np.random.default_rng(0).uniform(-6, 6, (COUNT, 2)) * (FROM_MIDDLE != 0)[:, None]
    stack = eight_bit(moved(LIGHT, shifts, 1 + 0.006 * FROM_MIDDLE) * each(FLICKER))
    space = lb.focus(stack)
    assert error(space) < 1.4 * usual
    np.testing.assert_array_equal(lb.focus(stack, align=True, exposure=True).fused, space.fused)


def test_alignment_follows_the_specimen_behind_a_field_stop_and_dust(usual):
    dust = ndimage.gaussian_filter(1.0 * (np.random.default_rng(2).random(SHAPE) < 0.001), 1)
    stop = ndimage.gaussian_filter(1.0 * (RADIUS < 42), 0.7)
    stack = eight_bit(5 + (drifting(LIGHT) - 5) * stop * (1 - 2 * dust))
    space = lb.focus(stack)
    is_clean = ndimage.maximum_filter(dust, 7) < 0.001  # the shadows stay in the picture
    assert error(space, (RADIUS < 38) & is_clean) < 1.4 * usual
    assert (space.fused > 0.6 * PICTURE)[RADIUS < 41].all()
    np.testing.assert_allclose(space.fuse(stack), space.fused, atol=1e-3)


def test_a_small_specimen_outvotes_the_sensors_pattern():
    picture = 200 - (RADIUS < 22) * (90 + 30 * grain(5))
    pattern = np.random.default_rng(0).normal(1, 0.015, SHAPE)
    space = lb.focus(eight_bit(drifting(defocused(picture, HEIGHTS, COUNT)) * pattern))
    assert rmse(space.fused[RADIUS < 18], picture[RADIUS < 18]) < 5


def test_a_picture_that_moves_in_part_gets_a_warning():
    stack = eight_bit(np.where(X < 66, drifting(LIGHT), LIGHT))
    with pytest.warns(lb.LiftBregWarning, match="Only part of the picture"):
        assert not lb.focus(stack).settings["align"]


def bordered(stack, value):
    """Cut a wedge and a strip from each slice but the middle one."""
    reach = each(abs(FROM_MIDDLE))
    return np.where((2.5 * reach > X + Y / 8) | (SHAPE[0] - Y <= reach), value, stack)


@pytest.mark.parametrize("is_coarse", [False, True])
@pytest.mark.parametrize("value", [0, 255, np.nan])
def test_borders_never_reach_the_fused_image(value, is_coarse, monkeypatch):
    if is_coarse:
        monkeypatch.setattr(sharpness, "_MAX_GRID_PIXELS", 3000)
    stack = bordered(eight_bit(LIGHT), value)[:, 1:]
    space = lb.focus(stack)
    assert not space.settings["align"]
    assert np.abs(space.fused - PICTURE[1:]).max() < 50
    np.testing.assert_allclose(space.fuse(stack), space.fused, atol=1e-3)


def test_wedges_with_interpolated_edges_and_dropped_lines():
    covered = [
        ndimage.rotate(np.ones(SHAPE), 0.7 * k, reshape=False, order=1, mode="grid-constant")
        for k in FROM_MIDDLE
    ]
    stack = (eight_bit(LIGHT) * covered).round()
    stack[4, 40] = stack[5, :, 60:62] = 0
    assert (lb.focus(stack).fused > 0.5 * PICTURE).all()


def test_black_borders_in_jpeg_files(tmp_path):
    for number, image in enumerate(bordered(eight_bit(LIGHT), 0)):
        iio.imwrite(tmp_path / f"{number}.jpg", image, quality=90)
    assert (lb.focus(tmp_path).fused > 0.5 * PICTURE).all()


def test_thin_black_borders_in_colour_jpeg_files(tmp_path):
    colours = eight_bit(LIGHT[..., None] * [1, 0.9, 0.6])
    for number, image in enumerate(colours):
        image[:, : 3 * abs(FROM_MIDDLE[number])] = 0
        iio.imwrite(tmp_path / f"{number}.jpg", image, quality=92)
    assert (lb.focus(tmp_path).fused[..., 0] > 0.5 * PICTURE).all()


def test_feathered_alpha_does_not_darken():
    colours = np.stack([eight_bit(LIGHT)] * 3 + [np.full(LIGHT.shape, 255, np.uint8)], axis=-1)
    colours[4] = colours[4] * ((50 - X) / 16).clip(0, 1)[..., None]
    space = lb.focus(colours)
    assert np.abs(space.fused[..., 0] - PICTURE).max() < 35
    assert "slice 4 are NaN or transparent" in line(space, "Blanks: left out")


def test_transparent_parts_and_holes():
    colours = np.stack([eight_bit(LIGHT)] * 3 + [np.full(LIGHT.shape, 255, np.uint8)], axis=-1)
    colours[4, 20:60, 30:70] = 255, 0, 255, 0
    colours[:, :4] = 0
    fused = lb.focus(colours).fused
    assert np.abs(fused[4:, :, :3] - PICTURE[4:, :, None]).max() < 35
    np.testing.assert_array_equal(fused[..., 3], 255 * (Y >= 4))
    stack = eight_bit(LIGHT)
    stack[4, 20:60, 30:70] = 0
    assert np.abs(lb.focus(stack).fused - PICTURE).max() < 35
    assert lb.focus(stack, skip_blanks=False).fused.min() < 10


@pytest.mark.parametrize("is_coarse", [False, True])
@pytest.mark.parametrize(
    "lost",
    [(Y == 40) & (X == 20), RADIUS < 2, (Y % 24 < 6) & (X % 24 > 17), Y > 11],
    ids=["one pixel", "small hole", "many holes", "cut short"],
)
def test_black_parts_of_any_size_are_left_out(lost, is_coarse, monkeypatch):
    if is_coarse:
        monkeypatch.setattr(sharpness, "_MAX_GRID_PIXELS", 3000)
    stack = eight_bit(LIGHT)
    stack[4, lost] = 0
    space = lb.focus(stack)
    assert (space.fused > 0.6 * PICTURE).all()
    assert np.abs(space.result - HEIGHTS)[INNER].max() < 1.5
    assert "cuts into slice 4" in line(space, "Blanks: left out")


def test_black_specks_of_the_specimen_are_no_holes():
    specks = PICTURE * ((Y % 24 > 2) | (X % 24 > 2))
    assert "none" in line(lb.focus(eight_bit(defocused(specks, HEIGHTS, COUNT))), "Blanks")


@pytest.mark.filterwarnings("ignore::napari_liftbreg.LiftBregWarning")
@pytest.mark.parametrize(("count", "blank"), [(3, [1]), (3, [0]), (4, [1, 2]), (3, [0, 2])])
def test_blank_slices_stay_out_of_a_stack_that_has_none_to_spare(count, blank):
    stack = eight_bit(LIGHT[2::2][:count])
    stack[blank] = 0
    space = lb.focus(stack)
    assert (space.fused > 0.5 * PICTURE).all()
    assert "no picture in slice" in line(space, "Blanks: left out")


def test_scattered_nan_is_filled_and_a_margin_of_nan_stays(usual):
    stack = np.where(np.random.default_rng(0).random(LIGHT.shape) < 0.02, np.nan, eight_bit(LIGHT))
    stack[:, :, :6] = np.nan
    space = lb.focus(stack)
    assert np.isnan(space.fused[:, :6]).all() and np.isfinite(space.fused[:, 9:]).all()
    assert error(space) < 1.5 * usual


@pytest.mark.parametrize("photons", [0.2, 2])
def test_zeros_among_few_photons_and_a_black_backdrop_are_measurements(photons):
    assert "none" in line(lb.focus(counted(photons + LAYER * (RADIUS < 30), 0)), "Blanks")
    clipped = eight_bit(defocused(PICTURE * (RADIUS < 30), HEIGHTS, COUNT) - 4 * photons)
    assert "none" in line(lb.focus(clipped), "Blanks")


@pytest.mark.parametrize(
    "blank",
    [0, np.nan, eight_bit(np.full(SHAPE, 6)), np.random.default_rng(0).integers(256, size=SHAPE)],
    ids=["black", "NaN", "dark noise", "garbled"],
)
def test_alignment_survives_a_blank_slice(blank, usual):
    stack = eight_bit(drifting(LIGHT)).astype(float)
    stack[3] = blank
    with pytest.warns(lb.LiftBregWarning, match="blank in slice 3"):
        space = lb.focus(stack)
    assert error(space) < 1.6 * usual
    assert "no picture in slice 3" in line(space, "Blanks: left out")


def test_a_slice_that_lacks_a_channel_is_left_out(usual):
    stack = np.stack([eight_bit(LIGHT)] * 2, axis=-1).astype(float)
    stack[4, ..., 1] = np.nan
    with pytest.warns(lb.LiftBregWarning, match="blank in slice 4"):
        assert np.abs(lb.focus(stack).fused - PICTURE[..., None]).mean() < 1.5 * usual


def test_a_stack_without_any_finite_value_is_refused():
    for value in (np.nan, np.inf):
        with pytest.raises(ValueError, match="no finite value"):
            lb.focus(np.full((4, 40, 40), value))


def test_a_frame_without_any_finite_value_is_named():
    series = np.stack([eight_bit(LIGHT), np.nan * LIGHT])
    with pytest.warns(lb.LiftBregWarning, match="no finite value.*Frame 1"):
        space = lb.focus(series, time_axis=0, steps=2)
    assert np.isnan(space.fused[1]).all() and not space.confidence[1].any()


def test_frames_that_choose_differently():
    series = np.stack([eight_bit(LIGHT), eight_bit(drifting(LIGHT))])
    settings = lb.focus(series, time_axis=0, steps=2).settings
    assert (settings["align"], settings["exposure"]) == (None, False)
    lines = [one.split(". ") for one in settings["report"] if one.startswith("Alignment")]
    assert [(one[0], one[-1]) for one in lines] == [
        ("Alignment: left as it is", "(Frame 0.)"),
        ("Alignment: shifts are undone", "(Frame 1.)"),
    ]


@pytest.mark.parametrize("count", [COUNT, 130])
def test_labels_may_lie_on_the_end_slices(count):
    heights = (0.2 + 0.6 * X[:40] / SHAPE[1]) * count
    stack = eight_bit(defocused(PICTURE[:40], heights, count, 6 / count))
    stack[0] = 0
    space = lb.focus(stack, labels=np.linspace(0, count - 1, 5))
    assert np.abs(space.result - heights).mean() < 0.03 * count
    with pytest.raises(ValueError, match="outside the slices' positions"):
        lb.focus(stack, labels=[0, count])


def test_the_command_line_overrules_and_an_older_store_fuses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stack = eight_bit(LIGHT * each(FLICKER))
    tifffile.imwrite("stack.tif", stack)
    assert main(["focus", "stack.tif", "-o", "run.zarr", "--no-exposure"]) == 0
    loaded = lb.load("run.zarr")
    assert "asked for" in line(loaded, "Exposure: left as it is")
    for name in ("exposure", "skip_blanks", "hot_pixels", "glints", "report"):
        del loaded.settings[name]
    np.testing.assert_allclose(loaded.fuse(stack), loaded.fused, atol=1e-3)


def test_a_run_without_the_setting_fuses_without_looking_for_blanks():
    space, holed = lb.focus(eight_bit(LIGHT), steps=2), eight_bit(LIGHT)
    holed[4, 20:60, 30:70] = 0
    assert space.fuse(holed).min() > 20
    del space.settings["skip_blanks"]
    assert space.fuse(holed).min() < 10


@pytest.mark.parametrize("reach", range(7))
def test_dilation_is_scipys(reach):
    images = np.random.default_rng(0).random((2, 5, 30))
    expected = ndimage.maximum_filter(images, 2 * reach + 1, axes=(1, 2))
    np.testing.assert_array_equal(grown(images, reach), expected)
