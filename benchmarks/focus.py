"""Depth from focus on defaults, beside the usual recipe and enfuse; and the stop of `solve`."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from skimage import data

import napari_liftbreg as lb
from napari_liftbreg._modes.stereo.costs import WIDE_CENSUS, matching_costs
from napari_liftbreg._modes.stereo.views import colour_differences

from .inputs import reference_folder
from .measure import header, in_new_process, line, peak_memory, race, rmse
from .peers import focus_baseline, sharpness

LOOSE_TOL = 0.08
SMOOTH_CROP = np.s_[20:379, 20:379]


def slices_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("*[0-9].*"))


def read(folder: Path, noise: float = 0) -> np.ndarray:
    stack = np.stack([iio.imread(path) for path in slices_in(folder)])
    return stack + np.random.default_rng(0).normal(0, noise, stack.shape) if noise else stack


def height_error(height: np.ndarray, truth: np.ndarray) -> float:
    """What the best affine map leaves."""
    height = height if height.shape == truth.shape else height[SMOOTH_CROP]
    return rmse(
        np.polyval(np.polyfit(height.ravel().astype(float), truth.ravel(), 1), height), truth
    )


def heights() -> None:
    """The constants were chosen on every other scene, from the first."""
    header("height error", "scenes", "baseline", f"tol={LOOSE_TOL}", "ours", "over the baseline")
    for name, noise in (("hci", 0), ("hci", 5), ("smooth", 0)):
        rows = []
        for folder in sorted((reference_folder("focus") / name).iterdir()):
            stack, truth = read(folder, noise), np.load(folder / "depth.npy")
            maps = [lb.focus(stack, tol=tol).result for tol in (LOOSE_TOL, None)]
            rows.append([height_error(one, truth) for one in (focus_baseline(stack), *maps)])
        for half, part in (("tuned on", rows[::2]), ("held out", rows[1::2]), ("all", rows)):
            means = np.mean(part, axis=0)
            line(name + f", noise {noise}" * bool(noise), half, *means, means[-1] / means[0])


def enfused(folder: Path) -> np.ndarray:
    by_contrast = "--exposure-weight=0 --saturation-weight=0 --contrast-weight=1 --hard-mask"
    with tempfile.TemporaryDirectory() as scratch:
        command = ["enfuse", *by_contrast.split(), "-o", f"{scratch}/out.tif", *slices_in(folder)]
        subprocess.run(command, check=True, capture_output=True)
        return tifffile.imread(f"{scratch}/out.tif")[..., :3]


def all_in_focus() -> None:
    header("PSNR, dB", "enfuse", "baseline", "ours")
    for name in ("Sideboard", "Town"):
        folder = reference_folder("focus") / "hci" / name
        stack, truth = read(folder), iio.imread(folder / "aif.png")
        picks = np.rint(focus_baseline(stack)).astype(int)[None, ..., None]
        images = [np.take_along_axis(stack, picks, 0)[0], lb.focus(stack).fused]
        images.insert(0, enfused(folder) if shutil.which("enfuse") else np.nan * truth)
        line(name, *(float(20 * np.log10(255 / rmse(image, truth))) for image in images))


def _peak_gigabytes(path: str) -> float:
    with peak_memory() as sizes:
        lb.focus(path)
    return sizes[1] / 1e9


def time_and_memory() -> None:
    stack = read(reference_folder("focus") / "real" / "fly-eye")
    lb.focus(stack[:4, :64, :64])
    theirs, ours, loose = race(
        lambda: focus_baseline(stack),
        lambda: lb.focus(stack),
        lambda: lb.focus(stack, tol=LOOSE_TOL),
        rounds=2,
    )
    header("figure", "measured")
    line(f"fly-eye in {ours:.1f} s, over the baseline's {theirs:.1f} s", ours / theirs)
    line(f"the same with tol={LOOSE_TOL}", loose / theirs)
    with tempfile.TemporaryDirectory() as scratch:
        for k in range(100):
            large = np.tile(stack[k * len(stack) // 100], (3, 3, 1))[:3000, :4000]
            iio.imwrite(f"{scratch}/{k}.jpg", large, quality=90)
        line(
            "peak GB for 100 colour slices of 4000 × 3000", in_new_process(_peak_gigabytes, scratch)
        )


def _costs() -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each cost, its values, and the truth."""
    costs, random = {}, np.random.default_rng(0)
    for name, noise in (("Antinous", 0), ("Dishes", 5), ("Town", 0)):
        folder = reference_folder("focus") / "hci" / name
        sharp = sharpness(read(folder, noise), 1)
        top = sharp.max(axis=0)
        costs[f"focus, {name}"] = (
            (top - sharp) / (top + np.median(top)),
            np.arange(1.0, 31),
            np.load(folder / "depth.npy"),
        )
    *views, truth = (one[::2, ::2] for one in data.stereo_motorcycle())
    left, right = (np.moveaxis(view / np.float32(255), 2, 0) for view in views)
    volume = matching_costs(left, right, colour_differences(left), np.arange(36.0), WIDE_CENSUS)
    costs["stereo, Motorcycle"] = volume.swapaxes(0, 1), np.arange(36.0), truth / 2
    height, values = data.camera()[::4, ::4] / 25, np.linspace(0, 12, 61)
    phase, coarse = (height + random.normal(0, noise, height.shape) for noise in (0.5, 3))
    u = values[:, None, None]
    costs["wrapped phase"] = 1 - np.cos(u - phase) + 0.02 * (u - coarse) ** 2, values, height
    return costs


def stopping() -> None:
    header("mean error of solve", "steps taken", "result", "best of four more steps")
    for name, (cost, values, truth) in _costs().items():
        space, known = lb.solve(cost, values), np.isfinite(truth)
        schedule = {key: space.settings[key] for key in ("weight", "growth")}
        longer = lb.solve(cost, values, **schedule, steps=len(space) + 4)
        errors = [
            float(np.abs(one - truth)[known].mean()) for one in (space.result, *longer.iterates)
        ]
        line(name, len(space), errors[0], min(errors[1:]))
