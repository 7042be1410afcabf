"""Pairs of views of flat layers, with a camera's noise."""

import warnings

import numpy as np
from scipy.ndimage import gaussian_filter, shift

import napari_liftbreg as lb

Y, X = np.indices((96, 160))
EVERYWHERE = Y >= 0
HILLS = 44 + 5 * np.cos(X / 11) < Y
BOX = (abs(Y - 66) < 20) & (abs(X - 100) < 24)


def rock(seed, contrast=30, level=110):
    """A texture with detail of several sizes."""
    noise = np.random.default_rng(seed).normal(size=Y.shape)
    pattern = gaussian_filter(noise, 0.9) + 2 * gaussian_filter(noise, 4)
    return level + contrast * pattern / pattern.std()


def photographed(*layers, noise=1.5):
    """The views and the truth of layers (picture, mask, whole disparity), the farthest first."""
    left, right, truth = np.zeros((3, *Y.shape))
    for picture, mask, disparity in layers:
        picture = picture + np.zeros(Y.shape)
        left[mask], truth[mask] = picture[mask], disparity
        moved = shift(mask, (0, -disparity), order=0, mode="nearest")
        right[moved] = shift(picture, (0, -disparity), order=0, mode="reflect")[moved]
    grain = np.random.default_rng(9).normal(0, noise, (2, *Y.shape))
    return *(np.array([left, right]) + grain).round().clip(0, 255), truth


def box_scene():
    return photographed((rock(1), EVERYWHERE, 3), (rock(2), BOX, 9))


def landscape(sky, noise=1.5):
    return photographed((sky, EVERYWHERE, 0), (rock(1), HILLS, 6), (rock(2), BOX, 14), noise=noise)


def run(left, right, **settings):
    """The scale space, and the text of all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lb.LiftBregWarning)
        return lb.stereo(left, right, **settings), " ".join(str(one.message) for one in caught)


def reported(space, topic):
    (line,) = (line for line in space.settings["report"] if line.startswith(f"{topic}: "))
    return line
