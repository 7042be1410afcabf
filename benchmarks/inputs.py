"""The benchmarks' images."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
from skimage import color, data

from napari_liftbreg._files.calibration import read_calibration
from napari_liftbreg._files.pfm import read_pfm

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


class Scene(NamedTuple):
    name: str
    left: np.ndarray
    right: np.ndarray
    truth: np.ndarray
    visible: np.ndarray
    disparities: int


def scenes() -> Iterator[Scene]:
    for folder in sorted((Path(os.environ["LIFTBREG_DATA"]) / "middlebury").glob("*/")):
        left, right, mask = (iio.imread(folder / f"{n}.png") for n in ("im0", "im1", "mask0nocc"))
        truth = np.where(mask > 0, read_pfm(folder / "disp0GT.pfm"), np.nan)
        count = int(read_calibration(folder / "calib.txt").disparities)
        yield Scene(folder.name, left, right, truth, mask == 255, count)
