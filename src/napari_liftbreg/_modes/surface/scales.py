"""Measuring how thick the layer is and how large its cells are.

All later lengths are multiples of these two, so the method is the same at any magnification.
"""

from typing import NamedTuple

import numpy as np

from ..._images.resampling import upsample
from ..._runtime.decisions import decide
from .brightness import Brightness
from .cells import cell_diameter, first_peak
from .filters import (
    FLOOR_PER_PATTERN,
    above_ground,
    filtered,
    find_tissue,
    floor_of,
    ridge_matrix,
    root_of,
    sheet_response,
    with_floor,
)
from .settings import SurfaceSettings
from .volumes import at_planes, binned
from .voting import rough_surface

FWHM = 2.355  # the full width at half maximum of a Gaussian, over its σ
# Both are measured in a window of so many voxels a side, fewer if those are binned.
_WINDOW, _BINNED_WINDOW = 512, 320
# The scales and the rough surface improve each other in so many rounds. Columns vote on that
# surface over half a cell, or at least so many columns.
_ROUNDS, _LEAST_REACH = 2, 3.0
# The cells of a second layer count if they are smaller than the first one's by this factor.
_CLEARLY_SMALLER = 0.8
# A layer has a pattern if that makes up this share of the ridge in its junctions, or the second
# share if no cells can be measured.
_LEAST_PATTERN, _SURE_PATTERN = 0.2, 0.5
# The cell size in pixels for a sheet that shows no cells.
_USUAL_CELL = 24.0


class Scales(NamedTuple):
    """The full width at half maximum of the layer in planes, and a cell's diameter in pixels."""

    layer_thickness: float
    cell_size: float
    pattern: bool  # whether the layer is found by its pattern, and not by its plain brightness
    has_cells: bool  # if not, the cell size is only a usual one


def _window(brightness: Brightness) -> tuple[slice, ...]:
    """Return the part of a plane in which most columns have something bright."""
    from scipy.ndimage import uniform_filter

    volume, stride = brightness.volume, 8
    side = _WINDOW if brightness.binning == 1 else _BINNED_WINDOW
    filled = np.sqrt(np.ptp(volume[brightness.searched, ::stride, ::stride], axis=0))
    totals = uniform_filter(filled, side // stride, mode="constant")
    centre = np.multiply(np.unravel_index(totals.argmax(), totals.shape), stride)
    corner = (centre - side // 2).clip(0, np.subtract(volume.shape[1:], side).clip(0))
    return tuple(slice(start, start + side) for start in corner)


def _profile_sigma(columns: np.ndarray, planes: np.ndarray) -> float:
    """Return the σ of the median profile of (z, n) columns, each of which peaks at its plane.

    A Gaussian's ridge response over √σ is greatest at its own σ (Lindeberg, 1998). Unlike the
    width at half height, that is hardly changed by the haze beneath a sheet. A later peak comes
    from something thick nearby.
    """
    count = len(columns)
    around = (planes + np.arange(-count, count + 1)[:, None]).clip(0, count - 1)
    profile = np.median(np.take_along_axis(columns, around, 0), axis=1)
    sigmas = np.geomspace(0.5, max(count / 4, 1), 36)
    responses = np.array([ridge_matrix(len(profile), one)[count] @ profile for one in sigmas])
    sigmas = np.sqrt(sigmas**2 + 1 / 6)  # with the blur of the second difference
    responses /= np.sqrt(sigmas)
    peak = first_peak(responses)
    return float(sigmas[responses.argmax() if peak is None else peak])


def _cells_along(
    window: np.ndarray, planes: np.ndarray, sigma: float, has_tissue: np.ndarray
) -> float | None:
    """Return the diameter of the cells on a surface, as `cell_diameter` does."""
    band, nearest = range(-round(sigma), round(sigma) + 1), planes.round().astype(np.intp)
    picture = np.sum([at_planes(window, nearest + step) for step in band], axis=0)
    return cell_diameter(picture, has_tissue)


def _measure(
    window: np.ndarray, factor: int, searched: slice, by_pattern: bool
) -> tuple[float, float | None, float]:
    """Return the layer's σ, its cell size, and the share of its ridge that is pattern.

    They are measured on columns that are `factor` voxels wide.
    """
    # The floor is found on finer columns, in which even small cells show.
    pooling = 2 if factor % 2 == 0 and factor > 2 else 1
    fine, shape = above_ground(binned(window, factor // pooling)), window.shape[1:]
    columns, rows = binned(fine, pooling), np.eye(len(window))[searched]
    sigma, reach = max(1.2, len(window) / 24), 2 * _LEAST_REACH
    has_light = find_tissue(filtered(rows @ ridge_matrix(len(fine), sigma), fine), 2 * pooling)
    root = root_of(fine, has_light, searched)
    floor = binned(floor_of(root) if by_pattern else 0 * root, pooling)
    pattern = binned(root, pooling) - floor
    for number in range(_ROUNDS):
        of_pattern = sheet_response(pattern, sigma, rows)
        of_floor = filtered(rows @ ridge_matrix(len(floor), sigma), floor)
        # Until the layer's thickness is known, a thick floor could outvote it.
        ridge = with_floor(of_pattern, of_floor, 2, FLOOR_PER_PATTERN if number else 0)
        planes, is_junction, has_tissue = rough_surface(ridge, sigma, reach)
        own, rest = (
            np.median(at_planes(one, planes)[is_junction]) for one in (of_pattern, of_floor)
        )
        planes = planes + searched.start
        sigma = _profile_sigma(columns[:, is_junction], planes[is_junction])
        heights, share = (upsample(one.astype("f4"), factor, shape) for one in (planes, has_tissue))
        cell = _cells_along(window, heights, sigma, share > 0.5)
        reach = max(_LEAST_REACH, cell / factor / 2) if cell else reach
    return sigma, cell, float(own / max(own + rest, own, 1e-30))


def measure_scales(brightness: Brightness, settings: SurfaceSettings) -> Scales:
    """Measure the scales that the settings leave open, along a rough surface.

    A layer with a pattern of cells is looked for first, and a plain one only if there is none.
    """
    window = np.ascontiguousarray(brightness.volume[:, *_window(brightness)])
    factor = max(1, min(max(2, 4 // brightness.binning), min(window.shape[1:]) // 4))
    pattern = settings.pattern is not False
    sigma, cell, share = _measure(window, factor, brightness.searched, pattern)
    if settings.pattern is None and share < (_LEAST_PATTERN if cell else _SURE_PATTERN):
        pattern, cell, sigma = False, None, _measure(window, factor, brightness.searched, False)[0]
    return Scales(
        settings.layer_thickness or round(FWHM * sigma, 1),
        settings.cell_size or (float(round(cell * brightness.binning)) if cell else _USUAL_CELL),
        pattern,
        cell is not None,
    )


def with_smaller_cells(
    brightness: Brightness,
    scales: Scales,
    heights: np.ndarray,
    has_tissue: np.ndarray,
    binning: int,
) -> Scales:
    """Return the scales for the cells of another layer, if those are clearly smaller.

    Its `heights` are positions on a grid whose points are `binning` pixels apart.
    """
    part, planes = _window(brightness), np.arange(len(brightness.positions))
    on_grid = np.interp(heights, brightness.positions, planes), has_tissue.astype(np.float32)
    factor, shape = binning // brightness.binning, brightness.volume.shape[1:]
    heights, share = (upsample(one, factor, shape)[part] for one in on_grid)
    window = np.ascontiguousarray(brightness.volume[:, *part])
    cell = _cells_along(window, heights, scales.layer_thickness / FWHM, share > 0.5)
    if cell is None or cell * brightness.binning > _CLEARLY_SMALLER * scales.cell_size:
        return scales
    return scales._replace(cell_size=float(round(cell * brightness.binning)), has_cells=True)


def report_scales(scales: Scales, settings: SurfaceSettings) -> None:
    """Report the scales that have been measured."""
    if settings.pattern is None and scales.pattern:
        evidence = "a layer shows cells, so what is evenly bright, such as yolk, has no say"
        decide("Search", "by the pattern of the cells", evidence, "pattern=False")
    elif settings.pattern is None:
        decide("Search", "by plain brightness", "no layer shows a pattern of cells", "pattern=True")
    if settings.layer_thickness is None:
        evidence = "that is the width along z of the bright parts of the layer"
        decide(
            "Layer's thickness", f"{scales.layer_thickness:g} slices", evidence, "layer_thickness"
        )
    if settings.cell_size is None:
        evidence = "that is the width of the dark gaps in the layer"
        if not scales.has_cells:
            evidence = "the layer shows no cells, so a usual size is taken"
        decide("Cell size", f"{scales.cell_size:g} px", evidence, "cell_size")
