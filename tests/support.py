"""Inputs and measures that several test files use."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import data

from napari_liftbreg._iteration.scale_space import SERIES

ROOT = Path(__file__).parents[1]


def rmse(one, other):
    return float(np.sqrt(np.mean((np.asarray(one, float) - np.asarray(other)) ** 2)))


def psnr(image, clean):
    return -20 * np.log10(rmse(image, clean))


def texture(shape, seed=0):
    image = gaussian_filter(np.random.default_rng(seed).random(shape), 0.7)
    return (image - image.min()) / np.ptp(image)


def focal_stack(count=5, sharp=2, shape=(32, 40)):
    """Slices in 8 bits of a flat texture, which is in focus in slice number `sharp`."""
    slices = [gaussian_filter(texture(shape), abs(k - sharp)) for k in range(count)]
    return (255 * np.array(slices)).round().astype("u1")


def pair_of(disparity):
    """Views of a textured scene with whole disparities. Nearer things hide farther ones."""
    left, right = texture(disparity.shape), texture(disparity.shape, 1)
    for value in np.unique(disparity):
        y, x = np.nonzero(disparity == value)
        seen = (x - value >= 0) & (x - value < disparity.shape[1])
        right[y[seen], x[seen] - value] = left[y[seen], x[seen]]
    return left, right


def square_scene(back=2, front=8):
    disparity = np.full((64, 96), back)
    disparity[16:48, 40:72] = front
    return *pair_of(disparity), disparity


def small_motorcycle():
    left, right, truth = data.stereo_motorcycle()
    halved = (view[:, :740].reshape(250, 2, 370, 2, 3).mean((1, 3)) for view in (left, right))
    return *halved, truth[::2, :740:2] / 2


def assert_same_space(one, other):
    images = "iterates", "start", "result", "differences", "source", "occlusion", "confidence"
    for name in (*images, *SERIES):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)
    assert (one.chosen, one.settings) == (other.chosen, other.settings)
    assert one._geometry == other._geometry


def run_python(code, *arguments, cwd=None, **environment):
    """The output of a fresh interpreter, which must end well."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)],
        env=os.environ | environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
