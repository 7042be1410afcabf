"""Lazy input, tiles, stores that are resumed, and a cluster."""

import os
import threading

import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from skimage import data
from support import rmse

import napari_liftbreg as lb
from napari_liftbreg._cli import main
from napari_liftbreg._modes.denoise.blocks import task
from napari_liftbreg._runtime.monitor import Listener, listening


@pytest.fixture
def series(clean):
    return (clean + np.random.default_rng(0).normal(0, 0.1, (8, *clean.shape))).astype("f4")


class AfterBlocks(Listener):
    def __init__(self, count, action):
        self.count, self.action = count, action

    def progress(self, done, total, unit):
        if done == self.count:
            self.action()


@pytest.mark.parametrize("term", ["quadratic", "absolute"])
def test_a_lazy_series_gives_the_values_of_an_array(series, term, tmp_path):
    expected, lazy = lb.denoise(series, time_axis=0, data_term=term), da.from_array(series, 30)
    for store in (None, tmp_path / "out.zarr"):
        space = lb.denoise(lazy, time_axis=0, data_term=term, store=store)
        for name in ("iterates", "start", "result", "spectrum", "data_energies", "times"):
            np.testing.assert_allclose(getattr(space, name), getattr(expected, name), 1e-4, 1e-4)
        assert space.chosen == expected.chosen
    assert not [one for one in threading.enumerate() if one.name.startswith("liftbreg")]


def test_tiles_leave_no_seam():
    noisy = data.camera() / 255 + np.random.default_rng(0).normal(0, 0.1, (512, 512))
    error = lb.denoise(noisy, tile=128).result - lb.denoise(noisy).result
    assert rmse(error, 0) < 0.002
    assert rmse(np.diff(error, axis=1)[:, 127::128], 0) < 0.002


def test_a_stopped_run_does_only_what_is_missing(series, tmp_path, monkeypatch):
    def stop():
        raise KeyboardInterrupt

    path, solved, real = tmp_path / "out.zarr", [], task.solve_block
    with pytest.raises(KeyboardInterrupt), listening(AfterBlocks(3, stop)):
        lb.denoise(series, time_axis=0, store=path)
    with pytest.raises(ValueError, match="unfinished"):
        lb.load(path)
    with pytest.raises(ValueError, match="other settings"):
        lb.denoise(series, time_axis=0, store=path, steps=2)
    with pytest.raises(ValueError, match="other input"):
        lb.denoise(series[::-1], time_axis=0, store=path)
    monkeypatch.setattr(task, "solve_block", lambda *a, **k: solved.append(real(*a, **k)))
    space = lb.denoise(series, time_axis=0, store=path)
    assert 0 < len(solved) <= 5
    np.testing.assert_allclose(space.result, lb.denoise(series, time_axis=0).result, atol=1e-5)


@pytest.mark.slow
def test_a_cluster_gives_the_local_values_even_if_a_worker_is_killed(series, tmp_path):
    local = lb.denoise(series, time_axis=0, store=tmp_path / "local.zarr")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        np.save(tmp_path / "in.npy", series)
        line = f"denoise {tmp_path}/in.npy -o {tmp_path}/cli.zarr --time-axis 0 --scheduler"
        assert main([*line.split(), cluster.scheduler_address]) == 0
        victim = min(client.run(os.getpid).values())
        with listening(AfterBlocks(2, lambda: psutil.Process(victim).kill())):
            lazy = da.from_array(series, (1, -1, -1))
            lb.denoise(lazy, time_axis=0, store=tmp_path / "killed.zarr", scheduler=client)
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    for name in ("cli.zarr", "killed.zarr"):
        np.testing.assert_array_equal(lb.load(tmp_path / name).iterates, local.iterates)


@pytest.mark.slow
def test_a_persisted_array_runs_where_it_lies(series, tmp_path):
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    expected = lb.denoise(series, time_axis=0).result
    with (
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        held = client.persist(da.from_array(series, (1, -1, -1)))
        for store in (None, tmp_path / "out.zarr"):
            result = lb.denoise(held, time_axis=0, store=store).result
            np.testing.assert_allclose(result, expected, atol=1e-4)


@pytest.mark.parametrize("stored", [False, True])
def test_the_short_way(series, tmp_path, stored):
    store = tmp_path / "out.zarr" if stored else None
    short = lb.denoise(series, time_axis=0, keep="result", store=store)
    assert rmse(short.result, lb.denoise(series, time_axis=0).result) < 0.002 * np.ptp(series)
    short.save(tmp_path / "again.zarr")
    for space in (short, lb.load(tmp_path / "again.zarr")):
        assert len(space.iterates) == 0
        for need in (
            lambda s: s.differences,
            lambda s: s.filter([]),
            lambda s: s.export("a.tif", "iterates"),
        ):
            with pytest.raises(ValueError, match='keep="result"'):
                need(space)
