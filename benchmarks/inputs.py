"""The benchmarks' images."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import color, data

from napari_liftbreg._files.pfm import read_pfm
from napari_liftbreg._modes.stereo.accuracy import true_disparity
from napari_liftbreg._modes.stereo.calibration import read_calibration

PICTURES = ("camera", "astronaut", "coins", "brick")
MOTORCYCLE_DISPARITIES = 70  # Middlebury's ndisp


def picture(name: str) -> np.ndarray:
    image = getattr(data, name)()
    return color.rgb2gray(image) if image.ndim == 3 else image / 255


def with_noise(clean: np.ndarray, sigma: float, impulses: float = 0.0) -> np.ndarray:
    random = np.random.default_rng(0)
    noisy = clean + random.normal(0, sigma, clean.shape)
    hit = random.random(clean.shape) < impulses
    noisy[hit] = random.integers(0, 2, hit.sum())
    return noisy


Pair = tuple[np.ndarray, np.ndarray]


def _camera(clean: np.ndarray, random: np.random.Generator) -> Pair:
    """40 photons at white, a gain of 2, an offset of 100 and read noise of 3."""
    return clean + 100 / 80, (
        2 * random.poisson(40 * clean) + random.normal(100, 3, clean.shape)
    ) / 80


def _resampled(clean: np.ndarray, random: np.random.Generator) -> Pair:
    small = ndimage.zoom(clean, 0.5, order=1)
    noisy = small + random.normal(0, 0.1, small.shape)
    return ndimage.zoom(small, 2, order=1), ndimage.zoom(noisy, 2, order=1)


def _smeared(clean: np.ndarray, random: np.random.Generator) -> Pair:
    noise = ndimage.gaussian_filter1d(random.normal(size=clean.shape), 1.5)
    return clean, clean + 0.06 * noise / noise.std()


# Each gives the truth and the noisy picture.
DETECTORS: dict[str, Callable[[np.ndarray, np.random.Generator], Pair]] = {
    "1 photon at white": lambda clean, random: (clean, 1.0 * random.poisson(clean)),
    "5 photons at white": lambda clean, random: (clean, random.poisson(5 * clean) / 5),
    "a camera": _camera,
    "enlarged twice": _resampled,
    "smeared along rows": _smeared,
}


class MissingDataError(Exception):
    pass


def reference_folder(name: str) -> Path:
    folder = Path(os.environ.get("LIFTBREG_DATA", "")) / name
    if not folder.is_dir():
        raise MissingDataError(f"LIFTBREG_DATA must name a folder that holds {name}/.")
    return folder


class Scene(NamedTuple):
    name: str
    left: np.ndarray
    right: np.ndarray
    truth: np.ndarray
    visible: np.ndarray
    disparities: int


def _scene(folder: Path) -> Scene:
    left, right = (iio.imread(folder / name) for name in ("im0.png", "im1.png"))
    if folder.parent.name == "kitti":
        truth = true_disparity(iio.imread(folder / "disp_noc.png"), 256)
        return Scene(folder.name, left, right, truth, np.isfinite(truth), 128)
    mask = iio.imread(folder / "mask0nocc.png")
    truth = np.where(mask > 0, read_pfm(folder / "disp0GT.pfm"), np.nan)
    # ETH3D's own bound is the image's width.
    is_bounded = folder.parent.name == "middlebury"
    count = int(read_calibration(folder / "calib.txt").disparities) if is_bounded else 64
    return Scene(folder.name, left, right, truth, (mask == 255) & np.isfinite(truth), count)


def scenes(name: str) -> Iterator[Scene]:
    return map(_scene, sorted(reference_folder(name).glob("*/")))
