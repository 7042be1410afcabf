"""A drawn stack of an epithelium, with a looser layer of large cells above it and some debris."""

from typing import Any

import numpy as np


def cell_sheet(
    rng: np.random.Generator, shape: tuple[int, ...], cell: float, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the junctions and the nuclei of a sheet of cells, each from 0 to about 1.

    The cells are the Voronoi regions of a shaken lattice with the spacing `cell`. A junction has a
    Gaussian profile whose σ is `width`.
    """
    from scipy.spatial import KDTree

    lattice = np.meshgrid(*(np.arange(-cell, size + cell, cell) for size in shape))
    centres = np.reshape(lattice, (2, -1)).T
    centres = centres + rng.uniform(-0.45, 0.45, centres.shape) * cell
    distances, nearest = KDTree(centres).query(np.indices(shape).reshape(2, -1).T, 2)
    apart = np.hypot(*(centres[nearest[:, 0]] - centres[nearest[:, 1]]).T)
    to_junction = np.diff(distances**2)[:, 0] / (2 * apart)
    levels = rng.uniform(0.6, 1.2, len(centres))[nearest].mean(axis=1)
    junctions = levels * np.exp(-0.5 * (to_junction / width) ** 2)
    nuclei = np.exp(-0.5 * (distances[:, 0] / (0.22 * cell)) ** 4)
    return junctions.reshape(shape), nuclei.reshape(shape)


def at_height(picture: np.ndarray, heights: Any, slices: int, sigma: float) -> np.ndarray:
    """Return the stack of a picture that lies at `heights`, blurred along z by a Gaussian."""
    distances = np.arange(slices)[:, None, None] - heights
    return np.asarray(picture * np.exp(-0.5 * (distances / sigma) ** 2), np.float32)


def epithelium() -> list[tuple[np.ndarray, dict[str, Any], str]]:
    """Return the layer data of the sample, whose channels are the junctions and the nuclei."""
    rng, shape, slices = np.random.default_rng(0), (320, 320), 40
    y, x = np.mgrid[-1:1:320j, -1:1:320j]
    heights = 14 + 6 * (x**2 + y**2) + 7 * np.exp(-(((x - 0.3 * y - 0.35) / 0.16) ** 2))
    junctions, nuclei = cell_sheet(rng, shape, 16, 1.1)
    above = cell_sheet(rng, shape, 60, 1.4)[0] / (1 + np.exp(8 * (x + y)))
    first = at_height(junctions, heights, slices, 1.3) + at_height(above, heights - 8, slices, 1.3)
    first += at_height(0.06 + 0 * nuclei, heights + 7, slices, 5)
    for height, row, column in rng.uniform((0, -1, -1), (slices, 1, 1), (12, 3)):
        first += at_height(
            4 * np.exp(-((np.hypot(y - row, x - column) / 0.03) ** 4)), height, 40, 1.5
        )
    second = at_height(nuclei, heights + 6, slices, 2)
    place = {"scale": (0.6, 0.2, 0.2), "units": ("um",) * 3, "axis_labels": ("z", "y", "x")}
    channels = ("junctions", "green", first), ("nuclei", "magenta", second)
    return [
        (
            rng.poisson(40 * light + 1).clip(0, 255).astype(np.uint8),
            {"name": name, "colormap": colour, "blending": "additive", "contrast_limits": (0, 60)}
            | place,
            "image",
        )
        for name, colour, light in channels
    ]


def warm_up_inputs() -> tuple[np.ndarray]:
    """Return a tiny stack whose run compiles the mode's kernels."""
    return (at_height(np.random.default_rng(0).random((32, 32)), 5, 12, 1.3),)
