"""Focal stacks with a known truth, from cameras and microscopes."""

import numpy as np
from scipy import ndimage, signal

from napari_liftbreg._modes.focus.sample import defocused

SHAPE, COUNT = (96, 104), 11
Y, X = np.indices(SHAPE)
RADIUS = np.hypot(Y - 48, X - 52)
FROM_MIDDLE = np.arange(COUNT) - COUNT // 2
INNER = np.s_[12:-12, 12:-12]


def grain(seed, shape=SHAPE):
    """Detail of several sizes, with a mean of 0 and a standard deviation of 1."""
    white = np.random.default_rng(seed).normal(size=shape)
    mixed = sum(size * ndimage.gaussian_filter(white, size) for size in (0.9, 3, 8))
    return (mixed - mixed.mean()) / mixed.std()


def surface(seed=0):
    """A picture, its heights, and its noiseless slices."""
    picture = (125 + 28 * grain(seed)).clip(30, 220)
    heights = 2 + 4 * X / SHAPE[1] + 2 * np.exp(-np.square(RADIUS / 25))
    return picture, heights, defocused(picture, heights, COUNT)


def each(factors):
    return np.reshape(factors, (-1, 1, 1))


def moved(slices, shifts, zooms=1.0):
    """Magnify each slice about its centre, and then shift it."""
    centre, zooms = (np.array(slices.shape[1:]) - 1) / 2, np.broadcast_to(zooms, len(slices))
    return np.stack(
        [
            ndimage.affine_transform(
                image, np.eye(2) / zoom, centre - (centre + shift) / zoom, mode="mirror"
            )
            for image, shift, zoom in zip(slices, shifts, zooms, strict=True)
        ]
    )


def drifting(slices, step=(0.4, -0.6)):
    return moved(slices, np.outer(np.arange(len(slices)) - len(slices) // 2, step))


def through_aperture(scene, focus, step=1.5):
    """The slices of a flat scene, blurred by a disc as in a camera."""
    distances = np.hypot(*np.mgrid[-20:21, -20:21])
    discs = [(step * abs(k - focus) + 0.5 - distances).clip(0, 1) for k in range(COUNT)]
    padded = np.pad(scene, 20, "symmetric")
    return np.stack([signal.fftconvolve(padded, one / one.sum(), "valid") for one in discs])


def eight_bit(light, seed=0):
    return np.random.default_rng(seed).normal(light, 1.2).round().clip(0, 255).astype(np.uint8)


def tone_mapped(light, seed=0):
    return eight_bit(255 * light.clip(0, 1) ** 0.45, seed)


def counted(photons, offset=100, seed=0):
    return (offset + np.random.default_rng(seed).poisson(photons.clip(0))).astype(np.uint16)


def sources(space):
    """How far each fused pixel lies from the place that it was taken from."""
    rows, columns = (space.fuse(np.stack([one + 0.0] * COUNT)) - one for one in (Y, X))
    return np.hypot(rows, columns)


def line(space, topic):
    (found,) = (one for one in space.settings["report"] if one.startswith(topic))
    return found
