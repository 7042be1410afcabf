"""How the solver uses the machine: threads, memory and start-up."""

import functools
import itertools
import multiprocessing
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from unittest import mock

import numpy as np
from skimage import data

import napari_liftbreg as lb
from napari_liftbreg._runtime.cores import limited_threads
from napari_liftbreg._runtime.crowding import Crowding

from .inputs import picture, with_noise
from .measure import header, in_new_process, line, peak_memory, race, seconds

_FIRST_RESULT = {
    "denoise": "lb.denoise(image)",
    "stereo": "lb.stereo(image, np.roll(image, -3, axis=1))",
    "focus": "lb.focus([gaussian_filter(image, abs(k - 2)) for k in range(5)])",
}


@functools.cache
def _default_run(mode: str, copies: tuple[int, int] = (1, 1)) -> Callable[[], object]:
    """Larger inputs are mosaics, so that each pixel poses the same problem."""
    if mode == "denoise":
        image = with_noise(np.tile(picture("camera"), copies), 0.1).astype(np.float32)
        lb.denoise(image[:64, :64])
        return lambda: lb.denoise(image)
    left, right = (np.tile(view, (*copies, 1)) for view in data.stereo_motorcycle()[:2])
    lb.stereo(left[200:264, :256], right[200:264, :256], steps=1)
    warnings.filterwarnings("ignore", "The disparity range")  # the copies match each other too
    return lambda: lb.stereo(left, right, disparity=(0, 64))


def added_memory(mode: str, copies: tuple[int, int]) -> int:
    run = _default_run(mode, copies)
    with peak_memory() as sizes:
        run()
    return sizes[1] - sizes[0]


def _on_one_thread(mode: str) -> None:
    with limited_threads(1):
        _default_run(mode)()


def _thread_times(mode: str, rounds: int) -> list[float]:
    """One thread, two threads, and two one-thread processes at once: what the cores can give."""
    with ProcessPoolExecutor(
        2, multiprocessing.get_context("spawn"), _default_run, (mode,)
    ) as pool:
        return race(
            lambda: _on_one_thread(mode),
            _default_run(mode),
            lambda: list(pool.map(_on_one_thread, [mode] * 2)),
            rounds=rounds,
        )


def threads() -> None:
    header("mode", "two threads over one", "two processes over one")
    for mode, rounds in (("denoise", 20), ("stereo", 4)):
        one, two, both = _thread_times(mode, rounds)
        line(mode, one / two, 2 * one / both)


@contextmanager
def _busy_processes(count: int) -> Iterator[None]:
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def _without_giving_way(run: Callable[[], object]) -> None:
    with mock.patch.object(Crowding, "threads", lambda self, wanted, now: wanted):
        run()


def crowding() -> None:
    """Default runs while other processes keep cores busy. Means count, as luck varies."""
    header("mode", "busy processes", "ours, s", "with all threads kept, s", "times as fast")
    for (mode, rounds), count in itertools.product((("denoise", 10), ("stereo", 4)), (1, 2)):
        run = _default_run(mode)
        rivals = run, functools.partial(_without_giving_way, run)
        with _busy_processes(count):
            times = [[seconds(rival) for rival in rivals] for _ in range(rounds)]
        ours, kept = np.mean(times, axis=0)
        line(mode, count, ours, kept, kept / ours)


def scaling() -> None:
    header("mode", "added memory, MB", "time per pixel at 10 ×", "memory per pixel at 10 ×")
    mosaics = (1, 1), (5, 2)
    for mode, rounds in (("denoise", 7), ("stereo", 2)):
        short, long = race(*(_default_run(mode, copies) for copies in mosaics), rounds=rounds)
        small, large = (in_new_process(added_memory, mode, copies) for copies in mosaics)
        line(mode, round(small / 1e6), long / short / 10, large / small / 10)


def start_up() -> None:
    header("mode", "cold cache, s", "warm cache, s")
    for mode, call in _FIRST_RESULT.items():
        code = "import numpy as np, napari_liftbreg as lb\n"
        code += "from scipy.ndimage import gaussian_filter\n"
        code += f"image = np.random.default_rng(0).random((64, 64))\n{call}"
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}

            def start(code: str = code, environment: dict[str, str] = environment) -> None:
                subprocess.run([sys.executable, "-c", code], env=environment, check=True)

            line(mode, seconds(start), *race(start, rounds=3))
