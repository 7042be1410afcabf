"""The evidence for a bright sheet in each voxel of a grid that is scaled to the tissue."""

import math
from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means, upsample
from .brightness import Brightness, interpolation_matrix
from .scales import FWHM, Scales
from .volumes import binned, blurred, checkered, ridge_matrix

# A cell is about so many grid points wide, and the layer's σ at most so many samples.
POINTS_PER_CELL, _SAMPLES_PER_SIGMA = 7, 1.3
# The grid is made coarser if it would have more voxels than this, or finer if fewer points a side.
MAX_GRID_VOXELS, _LEAST_POINTS = 16_000_000, 8
# A column holds tissue if its peak is so many times the noise, and this share of the bright ones.
_SIGNIFICANT, _LEAST_SHARE = 4.0, 0.03
# The root is taken of the brightness plus this share of a typical peak, so that noise stays small.
_ROOT_OFFSET = 0.3
# The evidence is one half at this share of the typical strength.
_SATURATION = 0.3
# What is so many times as strong as the cells around it is debris, and gets a neutral evidence.
_DEBRIS, _NEUTRAL = 2.5, 0.3


class Ridges(NamedTuple):
    """Two responses to a bright sheet, as (samples, y, x). Heights on it are counted in samples."""

    strength: np.ndarray  # of the brightness's root, which tells where a layer is
    peaks: np.ndarray  # of the brightness itself and narrower, which tells its exact height
    is_debris: np.ndarray
    has_tissue: np.ndarray  # (y, x): where any plane has more than noise
    noise: float  # the deviation of `strength` after `over_cells`
    values: np.ndarray  # the samples' positions, in the unit of the heights
    binning: int  # the distance of the grid's points in the stack's pixels
    cell: float  # a cell's diameter in grid points
    sigma: float  # the layer's σ in samples

    def over_cells(self, images: np.ndarray) -> np.ndarray:
        """Average over about one cell, so that its dark inside is no gap in the layer."""
        return blurred(images, _over_cells(self.cell))

    def typical(self, image: np.ndarray, quantile: float = 0.5) -> float:
        """Return a quantile of an image where there is tissue, and at least a tiny number."""
        return _typical(image, self.has_tissue, quantile)

    def evidence(self) -> np.ndarray:
        """Return the evidence for the layer, from 0 to 1.

        It saturates, so that a layer wins by being everywhere, and not by being bright in places.
        """
        evidence = self.strength.clip(0)
        evidence /= evidence + np.float32(_SATURATION * self.typical(evidence.max(axis=0)))
        return np.minimum(evidence, _NEUTRAL, out=evidence, where=self.is_debris)

    def without(self, hidden: np.ndarray) -> "Ridges":
        """Return the ridges with nothing in the `hidden` voxels."""
        return self._replace(strength=self.strength * ~hidden, peaks=self.peaks * ~hidden)


def _over_cells(cell: float) -> float:
    return max(cell / 3, 1.0)


def _typical(image: np.ndarray, has_tissue: np.ndarray, quantile: float = 0.5) -> float:
    values = image[has_tissue] if has_tissue.any() else image
    return max(float(np.quantile(values, quantile)), 1e-12)


def _noise_over_cells(response: np.ndarray, cell: float) -> float:
    """Return the deviation of the noise in a response that is averaged over a cell."""
    some = response[:: max(1, len(response) // 8), :256, :256]
    deviations = blurred(checkered(some), _over_cells(cell))
    is_measured = some != 0
    return 1.48 * float(np.median(np.abs(deviations[is_measured]))) if is_measured.any() else 0.0


def _find_tissue(response: np.ndarray, cell: float) -> np.ndarray:
    """Return the columns in which some plane is a ridge over a whole cell."""
    factor = max(1, min(int(cell / 3), min(response.shape[1:]) // 4))
    peak = blurred(binned(response, factor), _over_cells(cell) / factor).max(axis=0)
    least = max(
        _SIGNIFICANT * _noise_over_cells(response, cell), _LEAST_SHARE * np.quantile(peak, 0.95)
    )
    return np.asarray(upsample(peak, factor, response.shape[1:]) > least)


def _find_debris(strength: np.ndarray, has_tissue: np.ndarray, cell: float) -> np.ndarray:
    """Return the voxels in and next to what is far brighter than the five cells around it."""
    from scipy.ndimage import maximum_filter, median_filter

    peak, factor = strength.max(axis=0), max(1, min(round(cell), *strength.shape[1:]))
    usual = upsample(median_filter(block_means(peak, factor, factor), 5), factor, peak.shape)
    is_debris = strength > _DEBRIS * usual.clip(_typical(peak, has_tissue))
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

    def response(volume: np.ndarray, width: float) -> np.ndarray:
        matrix = interpolation_matrix(positions, values) @ ridge_matrix(len(positions), width)
        # The rows add up to 0 only within rounding, so a column's level is taken out first.
        return np.tensordot(matrix.astype(np.float32), volume - volume[:1], 1)

    # Raised to the ground, the zeros of registration or deskewing make no edge along z.
    volume = binned(brightness.volume, factor)
    some = volume.ravel()[:: volume.size // 1_000_000 | 1]
    lit = some[some > some.min()]
    volume -= np.quantile(lit, 0.1) if len(lit) > len(some) / 4 else some.min()
    volume = volume.clip(0, out=volume) / (volume.max() or 1)
    has_tissue = _find_tissue(response(volume, sigma), cell)
    peaks = blurred(response(volume, 0.65 * sigma), 0.4)
    volume += _ROOT_OFFSET * _typical(volume[brightness.searched].max(axis=0), has_tissue)
    strength = response(np.sqrt(volume, out=volume), sigma)
    noise = _noise_over_cells(strength, cell)
    strength = blurred(strength, 0.7)
    is_debris = _find_debris(strength, has_tissue, cell)
    peaks[is_debris] = 0
    binning, sigma = factor * brightness.binning, sigma / planes_per_sample
    return Ridges(strength, peaks, is_debris, has_tissue, noise, values, binning, cell, sigma)
