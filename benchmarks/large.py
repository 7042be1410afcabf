"""Tiles against the whole image, and a gigabyte under a memory cap."""

import os
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zarr
from skimage import transform

import napari_liftbreg as lb

from .inputs import picture, with_noise
from .measure import header, in_new_process, line, peak_memory, rmse, seconds

_CAP = 2_000_000_000
_FRAMES, _SIDE = 60, 2048  # of float32: 1.007 GB


def tiles() -> None:
    header("RMSE from the whole run, % of the range", "result", "each step")
    camera = picture("camera")
    z, y, x = np.mgrid[:128, :128, :128]
    balls = 0.2 + 0.6 * (np.sin(z / 9) * np.sin(y / 13) * np.sin(x / 17) > 0.2)
    cases = {
        "1024², tiles of 256": (transform.rescale(camera, 2), 256),
        "128³, tiles of 64": (balls, 64),
    }
    for name, (clean, tile) in cases.items():
        noisy = with_noise(clean, 0.1)
        whole, tiled = (lb.denoise(noisy, channel_axis=None, tile=side) for side in (None, tile))
        steps = 100 * np.array(list(map(rmse, whole.iterates, tiled.iterates, strict=True)))
        line(name, 100 * rmse(whole.result, tiled.result), " ".join(f"{one:.2f}" for one in steps))


def denoise_capped(folder: str, keep: str, temporal: bool) -> tuple[float, int]:
    """The process ends itself, as the system would, if it ever holds more than the cap."""
    with peak_memory() as sizes:

        def enforce() -> None:
            while sizes[1] <= _CAP:
                time.sleep(0.01)
            os._exit(137)

        threading.Thread(target=enforce, daemon=True).start()
        series = zarr.open_array(f"{folder}/input.zarr", mode="r")
        settings = {"keep": keep, "temporal": temporal, "store": f"{folder}/output.zarr"}
        taken = seconds(lambda: lb.denoise(series, time_axis=0, **settings))
    return taken, sizes[1]


def _gigabyte_runs(*runs: tuple[str, bool]) -> Iterator[tuple[float, float, float, str]]:
    """Yield each run's peak GB, minutes, stored GB and last frame's error."""
    clean, random = transform.resize(picture("camera"), (_SIDE, _SIDE)), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        shape, chunks = (_FRAMES, _SIDE, _SIDE), (1, _SIDE // 2, _SIDE // 2)
        series = zarr.create_array(f"{folder}/input.zarr", shape=shape, chunks=chunks, dtype="f4")
        for frame in range(_FRAMES):
            series[frame] = clean + random.normal(0, 0.1, clean.shape)
        for run in runs:
            taken, peak = in_new_process(denoise_capped, folder, *run, LIFTBREG_MEMORY=str(_CAP))
            output = Path(folder) / "output.zarr"
            stored = sum(path.stat().st_size for path in output.rglob("*"))
            error = f"{rmse(lb.load(output).result[-1], clean):.4f}"
            shutil.rmtree(output)
            yield peak / 1e9, taken / 60, stored / 1e9, error


def gigabyte() -> None:
    alone, together = _gigabyte_runs(("result", False), ("result", True))
    columns = "peak memory, GB", "minutes", "store, GB", "RMSE, from 0.1"
    header('keep="result"', *columns, "over the first row's time")
    line("temporal=False", *alone, 1.0)
    line("defaults", *together, together[1] / alone[1])


def gigabyte_with_steps() -> None:
    ((peak, _, stored, _),) = _gigabyte_runs(("steps", True))
    header("", "peak memory, GB", "store, GB")
    line('keep="steps"', peak, stored)
