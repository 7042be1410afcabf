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
