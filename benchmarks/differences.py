"""How far the default difference images are from converged ones."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import imageio.v3 as iio
import numpy as np

import napari_liftbreg as lb

from .focus import read
from .inputs import picture, reference_folder, scenes, with_noise
from .measure import header, line

Run = Callable[..., lb.ScaleSpace]
# A converged stereo run takes minutes, so only this many of KITTI's and ETH3D's pairs are used.
FIRST_PAIRS = 4
STEREO, FOCUS = {"tol": 0.008}, {"tol": 0.004, "drift": 0.02}


def _errors(run: Run, converged: dict[str, float]) -> tuple[float, float, float]:
    """The error over all steps, that of the worst step with 1 % of the change, and the sweeps."""
    usual, exact = run(), run(**converged).differences
    errors, sizes = (np.abs(one).mean(axis=(1, 2)) for one in (usual.differences - exact, exact))
    matters = sizes >= 0.01 * sizes.sum()
    worst = np.max(errors[matters] / sizes[matters])
    return errors.sum() / sizes.sum(), worst, usual.iterations.sum()


def _groups() -> Iterator[tuple[str, list[Run], dict[str, float]]]:
    """Each group's name, its runs, and the settings that count as converged."""
    pairs = [partial(lb.stereo, one.left, one.right) for one in scenes("middlebury")]
    yield "stereo, Middlebury, tuned on", pairs[::2], STEREO
    yield "stereo, Middlebury, held out", pairs[1::2], STEREO
    for name in ("KITTI", "ETH3D"):
        first = itertools.islice(scenes(name.lower()), FIRST_PAIRS)
        yield f"stereo, {name}", [partial(lb.stereo, one.left, one.right) for one in first], STEREO
    for name, noise in (("hci", 0), ("hci", 5), ("smooth", 0)):
        folders = sorted((reference_folder("focus") / name).iterdir())
        runs = [partial(lb.focus, read(folder, noise)) for folder in folders]
        yield f"focus, {name}" + f", noise {noise}" * bool(noise), runs, FOCUS
    files = sorted((reference_folder("fmd") / "raw").glob("*_2.png"))
    yield "denoising, FMD", [partial(lb.denoise, iio.imread(file)) for file in files], {"tol": 3e-5}
    noisy = with_noise(picture("coins"), 0.1)
    for term, tol in (("absolute", 1e-4), ("truncated", 1e-3)):
        yield f"denoising, {term}", [partial(lb.denoise, noisy, data_term=term)], {"tol": tol}


def errors() -> None:
    header("difference error", "runs", "against", "mean", "worst run", "worst step", "mean sweeps")
    for name, runs, converged in _groups():
        overall, worst, sweeps = np.array([_errors(run, converged) for run in runs], float).T
        figures = overall.mean(), overall.max(), worst.max(), round(sweeps.mean())
        against = ", ".join(f"{key}={value:g}" for key, value in converged.items())
        line(name, len(runs), against, *figures)
