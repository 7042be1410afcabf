"""Measuring how thick the layer is and how large its cells are.

All later lengths are multiples of these two, so the method is the same at any magnification.
"""

from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means, upsample
from ..._runtime.decisions import decide
from .brightness import Brightness
from .settings import SurfaceSettings
from .volumes import at_planes, binned, blurred, checkered, ridge_matrix

FWHM = 2.355  # the full width at half maximum of a Gaussian, over its σ
# Both are measured in a window of so many voxels a side.
_WINDOW = 512
# The layer's profile is that of this brightest share of the columns, which hold the junctions.
_JUNCTION_SHARE = 0.15
# Drawn sheets of cells have most contrast at a σ of their diameter over this.
_CELL_PER_SIGMA = 7
# A peak of the contrast counts once that has fallen to this share, and is this share of the noise.
_FALL, _LEAST_CONTRAST = 0.85, 0.5
# The cell size in pixels for a sheet that shows no cells.
_USUAL_CELL = 24.0


class Scales(NamedTuple):
    """The full width at half maximum of the layer in planes, and a cell's diameter in pixels."""

    layer_thickness: float
    cell_size: float


def _window(brightness: Brightness) -> np.ndarray:
    """Return the part of the volume in which most columns have something bright."""
    from scipy.ndimage import uniform_filter

    volume, stride = brightness.volume, 8
    if max(volume.shape[1:]) <= _WINDOW:
        return volume
    filled = np.sqrt(np.ptp(volume[brightness.searched, ::stride, ::stride], axis=0))
    totals = uniform_filter(filled, _WINDOW // stride, mode="constant")
    centre = np.multiply(np.unravel_index(totals.argmax(), totals.shape), stride)
    y, x = (centre - _WINDOW // 2).clip(0, np.subtract(volume.shape[1:], _WINDOW).clip(0))
    return volume[:, y : y + _WINDOW, x : x + _WINDOW]


def _rough_planes(
    columns: np.ndarray, searched: slice, sigma: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the plane that a column's neighbours vote for, and which columns are bright there."""
    ridge = blurred(np.tensordot(ridge_matrix(len(columns), sigma)[searched], columns, 1), 0.7)
    positive = ridge.clip(0)
    typical = np.quantile(positive.max(axis=0), 0.75)
    planes = blurred(positive / (positive + typical / 2 + 1e-30), 3).argmax(axis=0)
    found = at_planes(ridge, planes)
    return planes + searched.start, found >= np.quantile(found, 1 - _JUNCTION_SHARE)


def _profile_sigma(columns: np.ndarray, planes: np.ndarray) -> float:
    """Return the σ of the median profile of (z, n) columns, each of which peaks at its plane.

    A Gaussian's ridge response over √σ is greatest at its own σ (Lindeberg, 1998). Unlike the
    width at half height, that is hardly changed by the haze beneath a sheet.
    """
    count = len(columns)
    around = (planes + np.arange(-count, count + 1)[:, None]).clip(0, count - 1)
    profile = np.median(np.take_along_axis(columns, around, 0), axis=1)
    sigmas = np.geomspace(0.5, max(count / 6, 1), 30)
    responses = np.array([ridge_matrix(len(profile), one)[count] @ profile for one in sigmas])
    return float(sigmas[np.argmax(responses / (sigmas**2 + 1 / 6) ** 0.25)])


def _contrast(picture: np.ndarray, sigma: float) -> float:
    """Return the squared median size of a difference of Gaussians. Debris has little say in it."""
    factor = max(1, int(sigma / 2))
    small = block_means(picture, factor, factor)
    band = blurred(small, sigma / factor) - blurred(small, 1.6 * sigma / factor)
    return float(np.median(np.abs(band))) ** 2


def _cell_size(picture: np.ndarray) -> float | None:
    """Return the diameter of the cells in a rough projection, or None if it shows none.

    It follows from the first peak of the contrast over the scales, less that of the noise. Later
    peaks come from holes, debris and uneven brightness.
    """
    sigmas = 2 ** np.arange(0, np.log2(max(min(picture.shape) / 8, 2)), 0.5)
    above_ground = (picture - np.quantile(blurred(picture, 1), 0.001)).clip(0)
    picture = np.sqrt(above_ground + picture.std() / 2)
    picture -= picture.mean()
    noise = np.array([_contrast(checkered(picture), sigma) for sigma in sigmas])
    contrast = np.array([_contrast(picture, sigma) for sigma in sigmas]) - noise
    is_clear = contrast > _LEAST_CONTRAST * noise
    # The slight lean to larger scales passes over the width of the junctions themselves.
    scores = np.where(is_clear, contrast, 0) * sigmas**0.25
    has_fallen = scores < _FALL * np.maximum.accumulate(scores)
    if not has_fallen.any():
        return None
    peak = int(scores[: has_fallen.argmax()].argmax())
    near = slice(max(peak - 1, 0), peak + 2)
    return float(
        _CELL_PER_SIGMA * np.exp(np.average(np.log(sigmas[near]), weights=scores[near] ** 2))
    )


def _report(settings: SurfaceSettings, scales: Scales, has_cells: bool) -> None:
    if settings.layer_thickness is None:
        choice = f"{scales.layer_thickness:g} slices"
        evidence = "that is the width along z of the brightest parts of the layer"
        decide("Layer's thickness", choice, evidence, "layer_thickness")
    if settings.cell_size is None:
        evidence = "the layer has most contrast at that scale"
        if not has_cells:
            evidence = "the layer shows no cells, so a usual size is taken"
        decide("Cell size", f"{scales.cell_size:g} px", evidence, "cell_size")


def measure_scales(brightness: Brightness, settings: SurfaceSettings) -> Scales:
    """Measure and report the scales that the settings leave open, along a rough surface."""
    if settings.layer_thickness and settings.cell_size:
        return Scales(settings.layer_thickness, settings.cell_size)
    window = _window(brightness)
    factor = min(max(2, 4 // brightness.binning), min(window.shape[1:]) // 4)
    columns, sigma = binned(window, factor), max(1.2, len(window) / 24)
    for _ in range(2):
        planes, is_bright = _rough_planes(columns, brightness.searched, sigma)
        sigma = _profile_sigma(columns[:, is_bright], planes[is_bright])
    heights = upsample(planes.astype(np.float32), factor, window.shape[1:]).round().astype(np.intp)
    band = range(-round(sigma), round(sigma) + 1)
    cell = _cell_size(np.sum([at_planes(window, heights + step) for step in band], axis=0))
    scales = Scales(
        settings.layer_thickness or round(FWHM * sigma, 1),
        settings.cell_size or (float(round(cell * brightness.binning)) if cell else _USUAL_CELL),
    )
    _report(settings, scales, cell is not None)
    return scales
