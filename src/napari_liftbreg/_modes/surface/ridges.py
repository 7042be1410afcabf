"""The evidence for a bright sheet in each voxel of a grid that is scaled to the tissue."""

import math
from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means, upsample
from .brightness import Brightness, interpolation_matrix
from .filters import (
    above_ground,
    filtered,
    find_tissue,
    floor_of,
    noise_after_blur,
    ridge_matrix,
    root_of,
    sheet_response,
    with_floor,
)
from .scales import FWHM, Scales
from .volumes import binned, blurred

# A cell is about so many grid points wide, and the layer's σ at most so many samples.
POINTS_PER_CELL, _SAMPLES_PER_SIGMA = 7, 1.3
# The grid is made coarser if it would have more voxels than this, or finer if fewer points a side.
MAX_GRID_VOXELS, _LEAST_POINTS = 16_000_000, 8
# The evidence is one half at this share of the typical strength.
_SATURATION = 0.3
# Debris exceeds by these factors both the mean and the peaks of the cells around it. It has
# only about the evidence of noise.
_OVER_MEAN, _OVER_PEAKS, _DEBRIS_EVIDENCE = 2.3, 1.15, 0.1


class Ridges(NamedTuple):
    """Two responses to a bright sheet, as (samples, y, x). Heights on it are counted in samples."""

    strength: np.ndarray  # tells where a layer is
    peaks: np.ndarray  # is narrower, and tells its exact height
    light: np.ndarray  # the brightness itself, above the ground
    is_debris: np.ndarray
    has_tissue: np.ndarray  # (y, x): where any plane has more than noise
    noise: float  # the deviation of `strength` after `over_cells`
    values: np.ndarray  # the samples' positions, in the unit of the heights
    binning: int  # the distance of the grid's points in the stack's pixels
    cell: float  # a cell's diameter in grid points
    sigma: float  # the layer's σ in samples

    def positions(self, heights: np.ndarray) -> np.ndarray:
        """Convert heights from samples to the unit of `values`."""
        return np.asarray(self.values[0] + heights * (self.values[1] - self.values[0]))

    def over_cells(self, images: np.ndarray) -> np.ndarray:
        """Average over about one cell, so that its dark inside is no gap in the layer."""
        return blurred(images, _over_cells(self.cell))

    def smoothed(self, heights: np.ndarray) -> np.ndarray:
        """Smooth a surface over a cell. The second blur gives it back its overall curvature."""
        width = min(0.6 * self.cell, min(heights.shape) / 7)
        return np.asarray(2 * blurred(heights, width) - blurred(heights, width * 2**0.5))

    def typical(self, image: np.ndarray, quantile: float = 0.5) -> float:
        """Return a quantile of an image where there is tissue, and at least a tiny number."""
        return _typical(image, self.has_tissue, quantile)

    def evidence(self) -> np.ndarray:
        """Return the evidence for the layer, from 0 to 1.

        It saturates, so that a layer wins by being everywhere, and not by being bright in places.
        """
        evidence = self.strength.clip(0)
        evidence /= evidence + np.float32(_SATURATION * self.typical(evidence.max(axis=0)))
        return np.minimum(evidence, _DEBRIS_EVIDENCE, out=evidence, where=self.is_debris)

    def without(self, hidden: np.ndarray) -> Ridges:
        """Return the ridges with nothing in the `hidden` voxels."""
        return self._replace(strength=self.strength * ~hidden, peaks=self.peaks * ~hidden)


def _over_cells(cell: float) -> float:
    return max(cell / 3, 1.0)


def _typical(image: np.ndarray, has_tissue: np.ndarray, quantile: float = 0.5) -> float:
    values = image[has_tissue] if has_tissue.any() else image
    return max(float(np.quantile(values, quantile)), 1e-12)


def _find_debris(strength: np.ndarray, has_tissue: np.ndarray, cell: float) -> np.ndarray:
    """Return the voxels in and next to what is far brighter than the five cells around it."""
    from scipy.ndimage import maximum_filter, median_filter

    peak, factor = strength.max(axis=0), max(1, min(round(cell), *strength.shape[1:]))

    def usual(image: np.ndarray) -> np.ndarray:
        around = upsample(median_filter(block_means(image, factor, factor), 5), factor, image.shape)
        return np.asarray(around.clip(_typical(image, has_tissue)))

    limit = np.maximum(_OVER_MEAN * usual(peak), _OVER_PEAKS * usual(maximum_filter(peak, factor)))
    is_debris = strength > limit
    return np.asarray(maximum_filter(is_debris, 3))


def _grid_factor(brightness: Brightness, cell_size: float, samples: int) -> int:
    """Return how many of the brightness's voxels make one grid point along each side."""
    shape = brightness.volume.shape[1:]
    wanted = round(max(2, cell_size / POINTS_PER_CELL) / brightness.binning)
    least = math.ceil(math.sqrt(samples * math.prod(shape) / MAX_GRID_VOXELS))
    return max(1, min(max(wanted, least), min(shape) // _LEAST_POINTS))


def find_ridges(brightness: Brightness, scales: Scales) -> Ridges:
    """Filter the brightness along z for sheets of the layer's thickness."""
    positions, sigma = brightness.positions, max(scales.layer_thickness / FWHM, 0.7)
    searched = positions[brightness.searched]
    planes_per_sample = max(1, sigma / _SAMPLES_PER_SIGMA)
    samples = max(round((len(searched) - 1) / planes_per_sample) + 1, 2)
    values = np.linspace(searched[0], searched[-1], samples)
    factor = _grid_factor(brightness, scales.cell_size, samples)
    cell = scales.cell_size / (factor * brightness.binning)
    cell = float(np.clip(cell, 2, min(brightness.volume.shape[1:]) / factor))
    rows = interpolation_matrix(positions, values)
    wide, narrow = (rows @ ridge_matrix(len(positions), share * sigma) for share in (1, 0.65))
    volume, reach = above_ground(binned(brightness.volume, factor)), _over_cells(cell)
    has_tissue = find_tissue(filtered(wide, volume), reach)
    light = np.tensordot(rows.astype(np.float32), volume, 1)
    volume = root_of(volume, has_tissue, brightness.searched)
    if scales.pattern:
        floor = floor_of(volume)
        volume -= floor
        peaks = with_floor(filtered(narrow, volume), filtered(narrow, floor), reach)
        strength = with_floor(sheet_response(volume, sigma, rows), filtered(wide, floor), reach)
        has_tissue = find_tissue(strength, reach)
    else:
        peaks, strength = filtered(narrow, volume), sheet_response(volume, sigma, rows)
    peaks = blurred(peaks, 0.4)
    noise = noise_after_blur(strength, reach)
    strength = blurred(strength, 0.7)
    is_debris = _find_debris(strength, has_tissue, cell)
    peaks[is_debris] = 0
    binning, sigma = factor * brightness.binning, sigma / planes_per_sample
    return Ridges(
        strength, peaks, light, is_debris, has_tissue, noise, values, binning, cell, sigma
    )
