"""Sample data for napari's menu. It is generated here, or ships in scikit-image's wheel."""

import numpy as np
from skimage import data, draw

from .styles import LayerData

_DISCS = {
    64: [(92, 88)],
    24: [(60, 220), (150, 236), (226, 70)],
    8: [(210, 150), (250, 130), (262, 186), (226, 212), (258, 252), (188, 184)],
}


def discs() -> list[LayerData]:
    """Return an image of discs of three sizes, with Gaussian noise."""
    image = np.full((300, 300), 0.2)
    for radius, centres in _DISCS.items():
        for centre in centres:
            image[draw.disk(centre, radius)] = 0.8
    image += np.random.default_rng(0).normal(0, 0.1, image.shape)
    return [(image.astype(np.float32), {"name": "discs"}, "image")]


def micrograph() -> list[LayerData]:
    """Return a quantitative phase image of a cell (Paul Müller, CC0), with a dim camera's noise."""
    random, photons = np.random.default_rng(0), 20 + 0.25 * data.cell()
    counts = random.poisson(photons) + random.normal(100, 3, photons.shape)
    place = {"scale": (0.107, 0.107), "units": ("um", "um"), "axis_labels": ("y", "x")}
    return [(counts.round().astype(np.uint16), {"name": "cell", **place}, "image")]


def movie() -> list[LayerData]:
    """Return a dim movie of cells that fire now and then, with a vesicle that crosses them."""
    random, (y, x), times = np.random.default_rng(0), np.indices((128, 160)), np.arange(48)
    photons = np.full((len(times), *y.shape), 2.0)
    for row, column in np.ndindex(4, 5):
        centre = 32 * np.array([row, column]) + random.uniform(10, 22, 2)
        distance = np.hypot(y - centre[0], x - centre[1])
        cell = np.exp(-np.square((distance - 6) / 2.5)) + 0.4 * (distance < 6)
        since = times - random.integers(-20, len(times))
        activity = 2 + 8 * (since >= 0) * np.exp(-since.clip(0) / 5)
        photons += np.multiply.outer(activity, cell)
    for t in times:
        photons[t] += 14 * np.exp(-np.square(np.hypot(y - 20 - 2 * t, x - 8 - 3 * t) / 2.2))
    counts = 4 * random.poisson(photons) + random.normal(100, 3, photons.shape)
    place = {"scale": (0.1, 0.8, 0.8), "units": ("s", "um", "um"), "axis_labels": ("t", "y", "x")}
    return [(counts.round().astype(np.uint16), {"name": "firing cells", **place}, "image")]
