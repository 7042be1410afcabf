"""Drawn stacks of sheets of cells, with their true heights."""

import numpy as np
from scipy.ndimage import gaussian_filter, zoom

from napari_liftbreg._modes.surface.sample import at_height, cell_sheet

TROUBLES = ("none", "debris", "fold", "second layer", "nuclei", "cytoplasm", "yolk", "coverslip")


def drawn_tissue(
    seed: int, trouble: str = "none", cell: float = 14, sigma: float = 1.3, photons: float = 15
) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts and the height in slices of a curved sheet with haze beneath it.

    The picture is about nine cells wide. `sigma` is the layer's along z, and the depth of the stack
    grows with it. `photons` is the brightness of a junction.
    """
    rng, size, unit = np.random.default_rng(seed), int(max(9 * cell, 96)), max(sigma, 1) / 1.3
    slices, width = round(36 * unit), max(0.8, cell / 16)
    y, x = np.indices((size, size)) / size
    relief = zoom(gaussian_filter(rng.normal(size=(32, 32)), 7), size / 32)
    heights = unit * (12 + 8 * (relief - relief.min()) / np.ptp(relief))
    if trouble == "fold":
        heights += 8 * unit * np.exp(-0.5 * ((x - 0.3 - 0.4 * y) * size / cell) ** 2)
    junctions, nuclei = cell_sheet(rng, (size, size), cell, width)
    light = at_height(junctions, heights, slices, sigma)
    light += at_height(0.05 + 0.1 * junctions, heights + 3 * sigma, slices, 3 * sigma)
    if trouble == "second layer":
        above = 2 * cell_sheet(rng, (size, size), 2.5 * cell, width)[0] / (1 + np.exp(20 * x - 12))
        light += at_height(above, heights - unit * (7 + 2 * y), slices, sigma)
    if trouble == "nuclei":
        light += at_height(0.4 * nuclei, heights + 5 * sigma, slices, 2 * sigma)
    if trouble == "yolk":
        depth = (np.arange(slices)[:, None, None] - heights) / unit - 7
        light += 1.5 * np.exp(-depth.clip(0) / 8) / (1 + np.exp(-depth))
    if trouble == "cytoplasm":
        light += at_height(0.15 * (1 - junctions).clip(0), heights + 3 * sigma, slices, 1.7 * sigma)
    if trouble == "coverslip":
        light += at_height(np.full(heights.shape, 1.5), 4 * unit, slices, sigma)
    for z, row, column, level in rng.random((15 * (trouble == "debris"), 4)):
        blob = np.exp(-((np.hypot(y - row, x - column) * size / (0.35 * cell)) ** 4))
        light += at_height((3 + 7 * level) * blob, z * slices, slices, 1.5 * sigma)
    return rng.poisson(photons * (light + 0.02)).astype(np.uint16), heights
