import gc
import json
import shutil

import dask.array as da
import numpy as np
import pytest
import tifffile
from support import ROOT, assert_same_space, square_scene

import napari_liftbreg as lb
from napari_liftbreg._files import store
from napari_liftbreg._images.geometry import Geometry
from napari_liftbreg._images.source import Source

KEPT = ROOT / "tests" / "stores"


@pytest.fixture
def space(noisy):
    geometry = Geometry((0.5, 0.25), (3.0, 4.0), ("micrometer",) * 2, ("y", "x"), name="cells")
    return lb.denoise(Source(noisy, geometry), steps=3)


@pytest.fixture
def saved(space, tmp_path):
    space.save(tmp_path / "cells é.zarr")
    return tmp_path / "cells é.zarr"


def test_a_saved_space_loads_whole_and_lazily(space, saved):
    loaded = lb.load(saved)
    assert isinstance(loaded.iterates, da.Array)
    assert_same_space(loaded, space)
    np.testing.assert_allclose(loaded.filter([1, 0, 1]), space.filter([1, 0, 1]), atol=1e-6)
    np.testing.assert_array_equal(loaded.scale_map, space.scale_map)
    loaded.save(saved)
    assert_same_space(lb.load(saved), space)


def test_stereo_keeps_its_occlusion(tmp_path):
    space = lb.stereo(*square_scene()[:2], steps=2)
    assert space.occlusion.any()
    space.save(tmp_path / "pair.zarr")
    assert_same_space(lb.load(tmp_path / "pair.zarr"), space)


@pytest.mark.parametrize("version", range(1, store.FORMAT_VERSION + 1))
def test_a_store_of_every_version_opens(version):
    """The stores hold two steps on an edge of height 8, at weight 8 and growth 1."""
    for kind in ("saved", "blocks"):
        space = lb.load(KEPT / f"version-{version}-{kind}.zarr")
        rows = np.asarray(space.iterates)[:, 0, [0, -1]]
        np.testing.assert_allclose(rows, [[2, 6], [0, 8]], atol=1e-2)
        np.testing.assert_allclose(space.result, space.source, atol=1e-2)
        assert (space.times.tolist(), space.settings["weight"]) == ([0.125, 0.25], 8)
        assert space._geometry.units == ("um", "um")


def test_a_store_of_channels_with_a_sharpness_opens():
    """Its channels are that edge and twice that edge, both made as smooth as can be."""
    for number, path in enumerate(store.channel_stores(KEPT / "version-3-channels.zarr")):
        space = lb.load(path)
        ends = [np.asarray(one.result)[0, [0, -1]] for one in (space, space._with_sharpness(0))]
        np.testing.assert_allclose(np.divide(ends, number + 1), [[2, 6], [0, 8]], atol=1e-2)
    assert number == 1


def test_an_interrupted_save_leaves_the_earlier_store(space, saved, noisy, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(store, "write_series", interrupt)
    with pytest.raises(KeyboardInterrupt):
        lb.denoise(noisy, steps=1).save(saved)
    assert_same_space(lb.load(saved), space)
    assert list(saved.parent.iterdir()) == [saved]


def test_only_a_scale_space_is_ever_replaced(space, saved, tmp_path):
    with pytest.raises(FileExistsError, match="overwrite=True"):
        space.save(saved, overwrite=False)
    with pytest.raises(FileExistsError, match="no scale space"):
        space.save(tmp_path)
    assert list(tmp_path.iterdir()) == [saved]
    assert_same_space(lb.load(saved), space)


def test_a_newer_store_asks_for_an_upgrade(saved):
    header = json.loads((saved / "zarr.json").read_bytes())
    header["attributes"]["liftbreg"]["format_version"] = 99
    (saved / "zarr.json").write_text(json.dumps(header))
    with pytest.raises(ValueError, match=r"newer.*Upgrade"):
        lb.load(saved)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: (path / "zarr.json").write_text("{"),
        lambda path: shutil.rmtree(path / "gaps"),
        lambda path: (path / "iterates/c/1/0/0").unlink(),
        lambda path: (path / "iterates/c/1/0/0").write_bytes(b"noise"),
    ],
)
def test_a_damaged_store_says_so(saved, damage):
    damage(saved)
    with pytest.raises(ValueError, match="damaged"):
        np.asarray(lb.load(saved).iterates)


def test_tiff_for_fiji(space, tmp_path):
    space.export(tmp_path / "steps.TIF", "iterates")
    with tifffile.TiffFile(tmp_path / "steps.TIF") as tiff:
        assert (tiff.series[0].axes, tiff.imagej_metadata["unit"]) == ("TYX", "um")
        assert tiff.pages.first.resolution == (4, 2)
        np.testing.assert_array_equal(tiff.asarray(), space.iterates)
    with pytest.raises(FileExistsError):
        space.export(tmp_path / "steps.TIF")


def test_tiff_of_a_volume_with_channels_last(tmp_path):
    image = np.random.default_rng(0).random((5, 6, 7, 2))
    space = lb.denoise(image, channel_axis=-1, spacing=(3, 1, 1), weight=0.1, steps=2)
    space.export(tmp_path / "volume.tif", "differences")
    with tifffile.TiffFile(tmp_path / "volume.tif") as tiff:
        assert (tiff.series[0].axes, tiff.imagej_metadata["spacing"]) == ("TZCYX", 3)
        np.testing.assert_array_equal(np.moveaxis(tiff.asarray(), 2, -1), space.differences)


def test_a_missing_chunk_is_never_read_as_zeros(saved):
    opened = lb.load(saved)
    (saved / "result/c/0/0").rename(saved / "result/c/0/.DS_Store")
    with pytest.raises(ValueError, match="damaged"):
        lb.load(saved)
    saved.rename(saved.with_name("moved.zarr"))
    with pytest.raises(ValueError, match="damaged"):
        np.asarray(opened.iterates)


def test_a_url_never_becomes_a_folder(noisy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="URL"):
        lb.denoise(noisy, store="memory://run.zarr")
    assert not list(tmp_path.iterdir())


def in_memory(space):
    return [np.array(getattr(space, name)) for name in ("iterates", "start", "result", "source")]


def test_a_run_is_saved_onto_its_own_store(noisy, tmp_path):
    space = lb.denoise(noisy, steps=2, tile=32, store="run.zarr")
    before = in_memory(space)
    space.save("run.zarr")
    for one in (space, lb.load("run.zarr")):
        np.testing.assert_equal(in_memory(one), before)
    assert list(tmp_path.iterdir()) == [tmp_path / "run.zarr"]


def test_an_open_run_outlives_its_store(noisy, tmp_path):
    space = lb.denoise(noisy, steps=2, tile=32, store="run.zarr")
    sharper = space._with_sharpness(0.5)
    before, expected = in_memory(space), in_memory(sharper)
    sharper.save("run.zarr")
    np.testing.assert_equal(in_memory(lb.load("run.zarr")), expected)
    lb.denoise(noisy[::-1], steps=2).save("run.zarr")
    np.testing.assert_equal([in_memory(space), in_memory(sharper)], [before, expected])
    del space, sharper
    gc.collect()
    assert list(tmp_path.iterdir()) == [tmp_path / "run.zarr"]
