"""What is made of a surface: the projection, the area, series, and files."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
from support import assert_same_space, rmse

import napari_liftbreg as lb
from napari_liftbreg._cli import main
from napari_liftbreg._modes.surface.sample import at_height, cell_sheet

SHAPE, COUNT = (72, 80), 30
Z, Y, X = np.indices((COUNT, *SHAPE))
HEIGHTS = 15 + X[0] / 16 - Y[0] / 24


def counted(*layers, seed=0):
    """A stack of sheets, each given by its shift in slices and its photons."""
    light = sum(
        at_height(
            cell_sheet(np.random.default_rng(k), SHAPE, 12, 1)[0], HEIGHTS + shift, COUNT, 1.2
        )
        * photons
        for k, (shift, photons) in enumerate(layers)
    )
    return np.random.default_rng(seed).poisson(light + 0.5).astype("u2")


STACK = counted((0, 20))


@pytest.fixture(scope="module")
def space():
    return lb.surface(STACK, z=0.6 * np.arange(COUNT), pixel_size=0.2)


@pytest.mark.parametrize(("offset", "thickness"), [(0, 1), (0, 3), (-2.5, 4), (3, 2.5)])
def test_the_maximum_is_that_of_the_slices_in_the_band(space, offset, thickness):
    is_inside = np.abs(Z - space.result / 0.6 - offset) < thickness / 2
    expected = np.fmax.reduce(np.where(is_inside, STACK, np.nan))
    found = space.project(STACK, offset=offset, thickness=thickness)
    assert np.isclose(found, expected, equal_nan=True).mean() > 0.999


@pytest.mark.parametrize(("offset", "thickness"), [(0, 1), (1.5, 3), (-2, 6)])
def test_the_mean_of_a_ramp_is_its_value_in_the_middle_of_the_band(space, offset, thickness):
    found = space.project(Z, offset, thickness, "mean")
    np.testing.assert_allclose(found, space.result / 0.6 + offset, atol=1e-3)


def test_a_band_that_leaves_the_stack_is_empty_there_with_a_warning(space):
    with pytest.warns(lb.LiftBregWarning, match="band lies outside the stack"):
        found = space.project(STACK, offset=14, thickness=3)
    assert np.mean(np.isnan(found) == (space.result / 0.6 + 12.5 > COUNT - 1)) > 0.999


def test_the_runs_own_band_is_the_default(space):
    np.testing.assert_array_equal(space.project(STACK), space.projected)
    other = lb.surface(STACK, offset=2, thickness=5, method="mean")
    np.testing.assert_array_equal(other.project(STACK), other.projected)
    np.testing.assert_allclose(other.projected, space.project(STACK, 2, 5, "mean"), atol=0.2)


def test_another_shape_is_refused(space):
    with pytest.raises(ValueError, match="stack has 29 slices"):
        space.project(STACK[1:])


def test_all_channels_are_projected_along_the_layer_of_one():
    channels = np.array([counted((-8, 50)), STACK, Z])
    found = lb.surface(channels, channel=1, channel_axis=0, thickness=1, method="mean")
    assert rmse(found.result, HEIGHTS) < 0.15 and found.projected.shape == (*SHAPE, 3)
    np.testing.assert_allclose(found.projected[..., 2], found.result, atol=1e-3)


def test_the_area_of_a_slanted_plane(space):
    expected = np.sqrt(1 + (3 / 16) ** 2 + (3 / 24) ** 2)
    assert np.abs(space.area / expected - 1).mean() < 0.003


def test_an_area_without_sizes_is_not_given_in_silence():
    bare = lb.surface(STACK)
    assert any(one.startswith("Area: not to scale") for one in bare.settings["report"])
    with pytest.warns(lb.LiftBregWarning, match="not to scale"):
        assert bare.area.shape == SHAPE


@pytest.fixture
def file(tmp_path):
    sizes = {"axes": "ZCYX", "spacing": 0.6, "unit": "um"}
    stack = np.stack([STACK, Z.astype("u2")], axis=1)
    tifffile.imwrite(tmp_path / "in.tif", stack, imagej=True, resolution=(5, 5), metadata=sizes)
    return tmp_path / "in.tif"


def test_a_files_sizes_give_the_heights_unit_and_the_area(space, file):
    found = lb.surface(file)
    np.testing.assert_allclose(found.result, space.result, atol=1e-3)
    np.testing.assert_allclose(found.area, space.area, atol=1e-3)


@pytest.mark.parametrize("keep", ["steps", "result"])
def test_a_projection_is_exported_in_the_inputs_type_and_calibration(space, file, tmp_path, keep):
    lb.surface(file, keep=keep).export(tmp_path / "a.tif", "projected")
    flags = ["-o", str(tmp_path / "b.tif"), "--what", "projected", "--keep", keep]
    assert main(["surface", str(file), *flags]) == 0
    for name in ("a.tif", "b.tif"):
        with tifffile.TiffFile(tmp_path / name) as tiff:
            assert (tiff.series[0].axes, tiff.series[0].dtype) == ("CYX", "u2")
            assert tiff.pages[0].resolution == (5, 5)
            assert np.mean(tiff.asarray()[0] == space.projected) > 0.99


def test_a_saved_run_opens_whole(space, tmp_path):
    space.save(tmp_path / "run.zarr")
    loaded = lb.load(tmp_path / "run.zarr")
    assert isinstance(loaded, lb.SurfaceSpace)
    assert_same_space(loaded, space)
    np.testing.assert_array_equal(loaded.projected, space.projected)
    np.testing.assert_array_equal(loaded.area, space.area)
    np.testing.assert_array_equal(loaded.project(STACK, 2), space.project(STACK, 2))


def series(*frames):
    return np.array([counted(*layers, seed=k) for k, layers in enumerate(frames)])


@pytest.mark.filterwarnings("ignore:The surface jumps")
def test_a_lone_layer_is_known_by_its_cells_when_the_focus_has_moved():
    movie = series([(0, 20), (-9, 20)], [(9, 0), (0, 20)], [(0, 0), (0, 0)], [(9, 0), (0, 20)])
    expected = HEIGHTS + np.array([-9, 0, 0, 0])[:, None, None]
    with pytest.warns(lb.LiftBregWarning) as caught:
        upper, lower = (lb.surface(movie, time_axis=0, layer=one) for one in ("upper", "lower"))
    assert rmse(upper.result[[0, 1, 3]], expected[[0, 1, 3]]) < 0.2
    assert not lower.confidence[[1, 3]].any()
    assert any("lower layer is not seen in 2" in str(one.message) for one in caught)


def test_a_lone_layer_with_other_cells_is_taken_by_its_height_with_a_warning():
    movie = series([(0, 20), (-9, 20)], [(0, 0), (0, 0), (1, 20)])
    with pytest.warns(lb.LiftBregWarning, match="its cells do not tell which"):
        found = lb.surface(movie, time_axis=0, layer="lower")
    assert rmse(found.result[1], HEIGHTS + 1) < 0.2


@pytest.mark.filterwarnings("ignore:The stack has two layers")
def test_a_layer_that_one_frame_shows_does_not_win_the_series():
    movie = series([(0, 20)], [(0, 20), (-9, 60)], [(0, 20)])
    assert rmse(lb.surface(movie, time_axis=0).result, HEIGHTS) < 0.2


@pytest.mark.filterwarnings("ignore:The stack has two layers")
def test_a_series_keeps_to_one_layer_while_the_other_grows_brighter():
    movie = series(*([(0, 20), (-9, photons)] for photons in (0, 8, 30, 100)))
    assert rmse(lb.surface(movie, time_axis=0, layer="lower").result, HEIGHTS) < 0.2
    shifts = np.median(lb.surface(movie[1:], time_axis=0).result - HEIGHTS, axis=(1, 2))
    assert np.ptp(shifts) < 0.2


def test_a_layer_that_has_bleached_is_not_replaced_by_the_other():
    movie = series([(0, 20), (-9, 20)], [(0, 20), (-9, 0)])
    with pytest.warns(lb.LiftBregWarning, match="upper layer is not seen in 1 of the frames"):
        found = lb.surface(movie, time_axis=0, layer="upper")
    assert rmse(found.result, HEIGHTS - 9) < 0.6 and not found.confidence[1].any()


def test_a_jump_between_frames_gets_a_warning():
    with pytest.warns(lb.LiftBregWarning, match="jumps by .* into frame 1"):
        lb.surface(series([(0, 20)], [(-9, 20)]), time_axis=0)


def test_frames_in_turn_give_the_results_of_frames_together():
    movie = series([(0, 20)], [(1, 20)], [(2, 20)]).astype("f4")
    movie[1] = np.nan
    lazy = xr.DataArray(da.from_array(movie, (1, 1, -1, -1)), dims=list("tzyx"))
    with pytest.warns(lb.LiftBregWarning, match="no finite value"):
        together, in_turn = (lb.surface(lazy, keep=keep) for keep in ("steps", "result"))
    assert (len(in_turn), in_turn.settings["time_axis"]) == (0, 0)
    for name in ("result", "projected", "confidence"):
        np.testing.assert_array_equal(getattr(in_turn, name), getattr(together, name))
    assert np.isnan(in_turn.result[1]).all() and np.isnan(in_turn.projected[1]).all()
    np.testing.assert_array_equal(in_turn.result[2], lb.surface(movie[2]).result)


def test_a_series_too_long_for_its_steps_names_the_way_out(monkeypatch):
    monkeypatch.setattr("napari_liftbreg._runtime.memory.available_memory", lambda: 4 * 10**9)
    movie = da.zeros((300, 48, 512, 512), chunks=(1, 1, -1, -1), dtype="u1")
    with pytest.raises(ValueError, match='would fit with keep="result"'):
        lb.surface(movie, time_axis=0)


def test_a_given_pixel_size_replaces_the_files_in_the_export(tmp_path):
    stated = {"axes": "ZYX", "unit": "um", "spacing": 0.6}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(1, 1), metadata=stated)
    lb.surface(tmp_path / "a.tif", pixel_size=0.2).export(tmp_path / "flat.tif", "projected")
    with tifffile.TiffFile(tmp_path / "flat.tif") as tiff:
        assert (tiff.pages.first.resolution, tiff.imagej_metadata["unit"]) == ((5, 5), "um")
